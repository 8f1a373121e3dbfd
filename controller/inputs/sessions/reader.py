"""Charges from files, in order of arrival."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.inputs import content
from controller.inputs.documents import Document, documents
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.sessions import columns
from controller.inputs.skipped import Skipped, require_most_rows
from controller.inputs.tables import moments, zones
from controller.inputs.tables.json_lists import Record, json_table
from controller.inputs.tables.table import NoSuchRows, Row, Table
from controller.model.fields import MAX_ENERGY_KWH
from controller.model.time import DAY_S

_LONG_STAY_DAYS = 14


@dataclass(frozen=True, slots=True)
class ChargeRecord:
    session: str
    """Unique among the records read together."""
    charger_id: str | None
    driver: str | None
    arrival_s: float
    departure_s: float
    energy_kwh: float
    stated_departure_s: float | None = None
    stated_energy_kwh: float | None = None


@dataclass(frozen=True)
class Sessions:
    records: list[ChargeRecord]
    """By time of arrival."""
    skipped: Skipped
    """Rows that were asked for and cannot be used."""
    notes: list[str] = field(default_factory=list)


def read_sessions(
    path: Path,
    *,
    timezone: ZoneInfo,
    where: Mapping[str, str] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    hints: Hints = NO_HINTS,
) -> Sessions:
    """The charges with these values in these columns that arrive from start until before end."""
    window_s = (-math.inf if start_s is None else start_s, math.inf if end_s is None else end_s)
    skipped = Skipped()
    found: dict[ChargeRecord, None] = {}
    unmatched: list[NoSuchRows | None] = []
    hints = replace(hints, where={**hints.where, **(where or {})})
    for document in documents(path):
        try:
            table = _table(document, hints).chosen(hints.where)
        except NoSuchRows as problem:
            unmatched.append(problem)
            continue
        unmatched.append(None)
        skipped.add_unread(table)
        for record in _records(table, timezone, window_s, skipped):
            if record.session and record in found:
                skipped.add("repeats another row")
            found[record if record.session else replace(record, session=f"#{len(found) + 1}")] = (
                None
            )
    if unmatched and all(unmatched):
        raise next(filter(None, unmatched))
    records: dict[str, ChargeRecord] = {}
    for record in sorted(found, key=lambda record: (record.arrival_s, record.session)):
        name = record.session
        while name in records:
            name += f"#{len(records) + 1}"
        records[name] = replace(record, session=name)
    return Sessions(list(records.values()), skipped, _doubts(list(records.values())))


def _doubts(records: list[ChargeRecord]) -> list[str]:
    long = sum(each.departure_s - each.arrival_s > _LONG_STAY_DAYS * DAY_S for each in records)
    if 100 * long <= len(records):
        return []
    return [
        f"{long:,} of {len(records):,} stays last more than {_LONG_STAY_DAYS} days; "
        "check whether the file has day and month swapped"
    ]


def _table(document: Document, hints: Hints) -> Table:
    parsed = content.parse(document, hints)
    if not isinstance(parsed, dict | list):
        return content.as_table(document.name, parsed, hints)
    return json_table(document.name, parsed, hints, _with_first_request)


def _with_first_request(record: Record) -> Record:
    """ACN-Data lists each version of a driver's request; the first was made at plug-in."""
    match record.get("userInputs"):
        case [dict() as request, *_]:
            return {**request, **record}
    return record


def _records(
    table: Table, timezone: ZoneInfo, window_s: tuple[float, float], skipped: Skipped
) -> Iterator[ChargeRecord]:
    table.check_roles(*columns.ROLES)
    arrivals_s, departures_s, stated_s = _times_s(table, timezone)
    energies_kwh, stated_kwh = columns.energies_kwh(table), columns.stated_energies_kwh(table)
    sessions, chargers, drivers = (columns.names(table, role) for role in columns.NAME_ROLES)
    # For a charge that no driver claimed, SustainGym fills in the request from what happened.
    claims = [table.texts(column) for column in table.matching("claimed")]
    lost: list[tuple[Row, str]] = []
    for i, arrival_s in enumerate(arrivals_s):
        problem = _problem(arrival_s, departures_s[i], energies_kwh[i])
        if problem:
            lost.append((table.rows[i], problem))
        if arrival_s < window_s[0] or arrival_s >= window_s[1]:
            continue
        if problem:
            skipped.add(problem)
            continue
        claimed = all(claim[i].lower() not in ("false", "0", "no") for claim in claims)
        yield ChargeRecord(
            sessions[i],
            chargers[i] or None,
            drivers[i] or None,
            arrival_s,
            departures_s[i],
            energies_kwh[i],
            stated_s[i] if claimed and stated_s[i] > arrival_s else None,
            stated_kwh[i] if claimed and 0 <= stated_kwh[i] <= MAX_ENERGY_KWH else None,
        )
    require_most_rows(table, len(table.rows) - len(lost), lost)


def _problem(arrival_s: float, departure_s: float, energy_kwh: float) -> str | None:
    if math.isnan(arrival_s):
        return "no time of arrival"
    if math.isnan(departure_s):
        return "no time of departure"
    if departure_s <= arrival_s:
        return "does not leave after it arrives"
    if math.isnan(energy_kwh):
        return "no energy"
    if not 0 <= energy_kwh <= MAX_ENERGY_KWH:
        return f"energy outside 0 to {MAX_ENERGY_KWH:,.0f} kWh"
    return None


def _times_s(table: Table, timezone: ZoneInfo) -> tuple[list[float], list[float], list[float]]:
    """Each row's arrival, departure and stated departure; NaN where it has none."""
    arrival, departure, stated = columns.times(table)
    order = moments.date_order(table, [i for i in (arrival, departure, stated) if i is not None])
    zone = zones.clock_zone(table, arrival, timezone)
    arrivals = moments.read_moments(table, arrival, order)
    if table.rows and not any(arrivals):
        raise moments.no_dates(table, arrival, "arrival")
    arrivals = zones.with_row_zones(table, arrival, arrivals, zone)
    arrivals_s = [moments.readings_s(each, zone)[0] if each else math.nan for each in arrivals]

    def later_s(column: int | None) -> list[float]:
        if column is None:
            return [math.nan] * len(table.rows)
        own_zone = zones.clock_zone(table, column, zone)
        day, clock = moments.day_and_clock(table, column)
        shares_date = clock is not None and day == moments.day_and_clock(table, arrival)[0]
        ends = moments.read_moments(table, column, order)
        found_s = []
        for end, after_s in zip(
            zones.with_row_zones(table, column, ends, own_zone), arrivals_s, strict=True
        ):
            if end and shares_date and moments.first_after(end, own_zone, after_s) < after_s:
                end += timedelta(days=1)
            found_s.append(moments.first_after(end, own_zone, after_s) if end else math.nan)
        return found_s

    if departure is not None:
        return arrivals_s, later_s(departure), later_s(stated)
    stays = zip(arrivals_s, columns.durations_s(table, arrival), strict=True)
    return arrivals_s, [at_s + stay_s for at_s, stay_s in stays], later_s(stated)
