"""The history's tables. Every call may block, and may raise `ServiceError`."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any
from zoneinfo import ZoneInfo

import structlog
from pydantic import TypeAdapter, ValidationError
from sqlalchemy import ColumnElement, Connection, Table, case, func, or_, select

from controller.model.commands import Receipt
from controller.model.past import (
    DAEMON_SCOPE,
    SAMPLE_S,
    LoadSample,
    LoggedProblem,
    MonthlyCharging,
    MonthlyLoad,
    Span,
    StayFilter,
    StayKey,
    Trace,
)
from controller.model.peaks import month_end_s, month_of
from controller.model.time import HOUR_S, to_datetime
from controller.store import tables
from controller.store.database import Database, allow_pauses, put_rows

log = structlog.get_logger()

TRACE = TypeAdapter(Trace)
MOST_PROBLEMS = 20_000
"""For each transformer."""
_PEAK_NEEDS_SHARE = 1 / 3


class HistoryStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def write(
        self,
        transformer_id: str,
        samples: Iterable[LoadSample] = (),
        traces: Mapping[StayKey, Trace] = {},
        problems: Iterable[LoggedProblem] = (),
    ) -> None:
        """Each replaces its earlier version."""
        site = {"transformer_id": transformer_id}
        rows = {
            tables.load_samples: [site | asdict(each) for each in samples],
            tables.stay_traces: [
                site | key._asdict() | {"trace": TRACE.dump_json(trace).decode()}
                for key, trace in traces.items()
            ],
            tables.problem_log: [asdict(each) for each in problems],
        }
        if any(rows.values()):
            with self._database.writing() as connection:
                for table, some in rows.items():
                    put_rows(connection, table, some, replace=True)

    def samples(self, transformer_id: str, since_s: float, until_s: float) -> list[LoadSample]:
        table = tables.load_samples
        query = _fields(table, LoadSample).where(*_samples_in(transformer_id, since_s, until_s))
        with self._database.reading() as connection:
            return [LoadSample(*row) for row in connection.execute(query.order_by(table.c.start_s))]

    def traces(self, transformer_id: str, keys: Collection[StayKey]) -> dict[StayKey, Trace]:
        if not keys:
            return {}
        columns, arrivals_s = tables.stay_traces.c, [key.arrival_s for key in keys]
        query = select(columns.arrival_s, columns.charger_id, columns.session, columns.trace).where(
            columns.transformer_id == transformer_id,
            columns.arrival_s.between(min(arrivals_s), max(arrivals_s)),
        )
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        found, wanted = {}, set(keys)
        for *names, text in rows:
            try:
                if (key := StayKey(*names)) in wanted:
                    found[key] = TRACE.validate_json(text)
            except ValidationError:
                log.warning("a damaged trace is left out", transformer=transformer_id)
        return found

    def stays(self, transformer_id: str, span: Span, only: StayFilter) -> list[Receipt]:
        """By departure, the latest first."""
        columns, (since_s, until_s, limit) = tables.receipts.c, span
        charger_id, session, only_short = only
        wanted = [
            _by_departure(transformer_id)
            if charger_id is None
            else columns.transformer_id == transformer_id
        ]
        wanted += [columns.departure >= to_datetime(since_s)] if since_s is not None else []
        wanted += [columns.departure < to_datetime(until_s)] if until_s is not None else []
        wanted += [columns.charger_id == charger_id] if charger_id is not None else []
        wanted += [columns.session == session] if session is not None else []
        wanted += [columns.shortfall_kwh > 0] if only_short else []
        query = _fields(tables.receipts, Receipt).where(*wanted).order_by(columns.departure.desc())
        with self._database.reading() as connection:
            return [Receipt(*row) for row in connection.execute(query.limit(limit))]

    def problems(
        self, scope: str, span: Span, *, charger_id: str | None = None, with_daemons: bool = False
    ) -> list[LoggedProblem]:
        """Those that reach into the span, the latest first. Other chargers' can be left out."""
        columns, (since_s, until_s, limit) = tables.problem_log.c, span
        ours: ColumnElement[bool] = columns.scope == scope
        wanted = [ours | columns.scope.startswith(DAEMON_SCOPE) if with_daemons else ours]
        if since_s is not None:
            wanted.append(or_(columns.ended_s.is_(None), columns.ended_s >= since_s))
        if until_s is not None:
            wanted.append(columns.began_s < until_s)
        if charger_id is not None:
            wanted.append(or_(columns.charger_id.is_(None), columns.charger_id == charger_id))
        query = _fields(tables.problem_log, LoggedProblem).where(*wanted)
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(columns.began_s.desc()).limit(limit))
            return [LoggedProblem(*row) for row in rows]

    def months(
        self, transformer_id: str, timezone: ZoneInfo, peak_interval_s: float
    ) -> tuple[list[MonthlyLoad], list[MonthlyCharging]]:
        with self._database.reading() as connection:
            allow_pauses(connection)
            loads = _summarised(connection, transformer_id)
            for span in _sampled_months(connection, transformer_id, timezone):
                if (month := month_of(span[0], timezone)) not in loads:
                    loads[month] = _monthly_load(
                        connection, transformer_id, span, timezone, peak_interval_s
                    )
            return list(loads.values()), list(_charging(connection, transformer_id, timezone))

    def summarise_months(
        self, transformer_id: str, before_s: float, timezone: ZoneInfo, peak_interval_s: float
    ) -> None:
        """Keeps the figures of each month that has ended by then, so that its samples can go."""
        with self._database.reading() as connection:
            done = _summarised(connection, transformer_id)
            loads = [
                _monthly_load(connection, transformer_id, span, timezone, peak_interval_s)
                for span in _sampled_months(connection, transformer_id, timezone)
                if span[1] <= before_s and month_of(span[0], timezone) not in done
            ]
        if rows := [{"transformer_id": transformer_id, **asdict(each)} for each in loads]:
            with self._database.writing() as connection:
                put_rows(connection, tables.monthly_loads, rows, replace=False)

    def prune_load(self, transformer_id: str, before_s: float, timezone: ZoneInfo) -> None:
        """Deletes the samples of the months that have ended by then. Summarise them first."""
        with self._database.reading() as connection:
            spans = list(_sampled_months(connection, transformer_id, timezone))
        for span in (each for each in spans if each[1] <= before_s):
            with self._database.writing() as connection:
                old = _samples_in(transformer_id, *span)
                connection.execute(tables.load_samples.delete().where(*old))

    def prune_records(self, scope: str, traces_before_s: float, problems_before_s: float) -> None:
        traces, problems = tables.stay_traces, tables.problem_log
        newest = select(problems.c.began_s).where(problems.c.scope == scope)
        last_kept = newest.order_by(problems.c.began_s.desc()).offset(MOST_PROBLEMS - 1).limit(1)
        is_old = problems.c.ended_s < problems_before_s
        is_surplus = problems.c.began_s < last_kept.scalar_subquery()
        with self._database.writing() as connection:
            ours = traces.c.transformer_id == scope
            connection.execute(traces.delete().where(ours, traces.c.arrival_s < traces_before_s))
            ours = problems.c.scope == scope
            connection.execute(problems.delete().where(ours, is_old | is_surplus))


def _fields(table: Table, kind: type) -> Any:
    return select(*(table.c[each.name] for each in fields(kind)))


def _samples_in(transformer_id: str, since_s: float, until_s: float) -> list[ColumnElement[bool]]:
    columns = tables.load_samples.c
    ours = columns.transformer_id == transformer_id
    return [ours, columns.start_s >= int(since_s), columns.start_s < int(until_s)]


def _summarised(connection: Connection, transformer_id: str) -> dict[str, MonthlyLoad]:
    table = tables.monthly_loads
    query = _fields(table, MonthlyLoad).where(table.c.transformer_id == transformer_id)
    return {row.month: MonthlyLoad(*row) for row in connection.execute(query)}


def _sampled_months(
    connection: Connection, transformer_id: str, timezone: ZoneInfo
) -> Iterator[tuple[int, int]]:
    """Each month that has samples, from its first one to its end."""
    columns, from_s = tables.load_samples.c, 0
    first = select(func.min(columns.start_s)).where(columns.transformer_id == transformer_id)
    while (start_s := connection.scalar(first.where(columns.start_s >= from_s))) is not None:
        from_s = int(month_end_s(start_s, timezone))
        yield start_s, from_s


def _monthly_load(
    connection: Connection,
    transformer_id: str,
    span: tuple[int, int],
    timezone: ZoneInfo,
    peak_interval_s: float,
) -> MonthlyLoad:
    columns, within = tables.load_samples.c, _samples_in(transformer_id, *span)
    imported = func.sum(case((columns.load_kw > 0, columns.load_kw * columns.metered_s), else_=0.0))
    metered = func.sum(columns.metered_s)
    totals = select(imported, metered, func.sum(columns.recorded_s)).where(*within)
    imported_kw_s, metered_s, recorded_s = connection.execute(totals).one()

    interval_s = max(int(peak_interval_s // SAMPLE_S), 1) * SAMPLE_S
    offset = to_datetime(span[0]).astimezone(timezone).utcoffset()
    shift_s = int(offset.total_seconds()) % interval_s if offset else 0
    number = ((columns.start_s + shift_s) // interval_s).label("number")
    means = select(number, (imported / metered).label("mean_kw")).where(*within).group_by("number")
    means = means.having(metered >= _PEAK_NEEDS_SHARE * interval_s)
    peak = connection.execute(
        means.order_by(means.selected_columns.mean_kw.desc()).limit(1)
    ).first()
    return MonthlyLoad(
        month=month_of(span[0], timezone),
        peak_kw=round(peak.mean_kw, 3) if peak else None,
        peak_start_s=peak.number * interval_s - shift_s if peak else None,
        site_kwh=round(imported_kw_s / HOUR_S, 3) if metered_s else None,
        recorded_h=round(recorded_s / HOUR_S, 2),
    )


def _by_departure(transformer_id: str) -> ColumnElement[bool]:
    """A transformer's receipts. The expression makes SQLite use the index of departures."""
    return tables.receipts.c.transformer_id.concat("") == transformer_id


def _charging(
    connection: Connection, transformer_id: str, timezone: ZoneInfo
) -> Iterator[MonthlyCharging]:
    columns, ours = tables.receipts.c, _by_departure(transformer_id)
    amounts = (columns.energy_kwh, columns.cost, columns.unregulated_cost)
    short = func.sum(case((columns.shortfall_kwh > 0, 1), else_=0))
    totals = select(columns.currency, func.count(), short, *map(func.sum, amounts))
    earliest, since = select(columns.departure).order_by(columns.departure).limit(1), to_datetime(0)
    while (
        first := connection.scalar(earliest.where(ours, columns.departure >= since))
    ) is not None:
        since = to_datetime(month_end_s(first.timestamp(), timezone))
        query = totals.where(ours, columns.departure >= first, columns.departure < since)
        for currency, stays, short_stays, *sums in connection.execute(query.group_by("currency")):
            month = month_of(first.timestamp(), timezone)
            yield MonthlyCharging(month, currency, stays, short_stays, *(round(x, 4) for x in sums))
