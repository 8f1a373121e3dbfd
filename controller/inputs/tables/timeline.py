"""The span of time that each row of a table stands for."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.hints import DateOrder, Edge
from controller.inputs.parsing import dates, headers
from controller.inputs.skipped import Remarks, require_most_rows
from controller.inputs.steps import OPEN_END_S, implied_lengths_s
from controller.inputs.tables import moments, zones
from controller.inputs.tables.moments import Moments
from controller.inputs.tables.spans import Spans, conflict
from controller.inputs.tables.stamps import edge_by_shape
from controller.inputs.tables.table import Table
from controller.inputs.tables.time_roles import TimeRoles
from controller.inputs.tables.utc import LOST_HOUR, end_in_utc, in_utc, with_late_midnights
from controller.model.curves import DailyProfile
from controller.model.time import DAY_S, Floats

_ANY_DAY = datetime.fromisoformat("2000-01-01")
_MIDNIGHT = re.compile(r"(?<![\d:+-])(24|0?0):00")


@dataclass(frozen=True)
class Timeline:
    """The optional fields are what the caller knows of the format or of the values."""

    roles: TimeRoles
    timezone: ZoneInfo | None
    usual_order: DateOrder | None = None
    known_edge: Edge | None = None
    is_export: bool = True
    """False for a reply that may begin at any time of day."""
    are_levels: bool = False
    """A power or price holds until it changes, unlike the energy of an interval."""
    may_be_open: bool = False
    """Whether the last row may have no end."""

    @property
    def table(self) -> Table:
        return self.roles.table

    def profile(self, values: Sequence[float], remarks: Remarks) -> DailyProfile:
        table, clocks_s = self.table, self._clocks_s()
        known_s = {index: at_s for index, at_s in enumerate(clocks_s) if at_s is not None}
        lost = [(row, "no time of day") for i, row in enumerate(table.rows) if i not in known_s]
        require_most_rows(table, len(known_s), lost)
        remarks.skipped.add("no time of day", len(lost))
        rows: dict[float, int] = {}
        for index, clock_s in known_s.items():
            if math.isnan(values[index]):
                # Skipping it would stretch the value before over its span, every day.
                problem = "has no usable number; a daily profile needs one in each row"
                raise table.error(problem, table.rows[index])
            if clock_s == DAY_S and 0 in known_s.values():
                remarks.skipped.add("24:00, which is the next day's 00:00")
            elif values[other := rows.setdefault(clock_s % DAY_S, index)] != values[index]:
                problem = "has two values for the same time of day"
                raise conflict(table, problem, known_s, (other, index))
            elif other != index:
                remarks.skipped.add("repeats another row")
        if not rows:
            raise moments.no_dates(table, self.roles.leading, "time")
        starts_s = sorted(rows)
        ordered = [values[rows[start_s]] for start_s in starts_s]
        in_order_s = list(known_s.values())
        if in_order_s[-1] == 0 and in_order_s == [*sorted(in_order_s[:-1]), 0]:
            in_order_s[-1] = DAY_S
        if self._edge([_ANY_DAY + timedelta(seconds=s) for s in in_order_s], remarks) is Edge.END:
            ordered = ordered[1:] + ordered[:1]
        zone = table.hints.file_timezone or self.timezone
        said = zones.clock_zone(table, self.roles.leading, zone)
        zone = ZoneInfo("UTC") if said is UTC else said if isinstance(said, ZoneInfo) else zone
        if zone is None:
            raise self._no_zone()
        return DailyProfile(tuple(starts_s), tuple(ordered), zone)

    def spans(self, remarks: Remarks) -> Spans:
        table, written = self.table, self._written
        is_end = self._edge(list(filter(None, written)), remarks) is Edge.END
        stamps_s, problems = in_utc(written, self._zone, is_end)
        if LOST_HOUR in problems.values() and table.hints.file_timezone is None:
            remarks.note(
                "it has rows for the hour that the clocks skip in spring; if it keeps standard "
                f"time or UTC, name that zone with {table.hints.setting('file_timezone', 'ZONE')}"
            )
        if is_end:
            starts_s, ends_s = stamps_s - implied_lengths_s(-stamps_s), stamps_s
        else:
            starts_s, ends_s = stamps_s, self._ends_s(stamps_s)
        for index in np.flatnonzero(np.isnan(ends_s - starts_s) & ~np.isnan(stamps_s))[:1]:
            problem = "one time alone does not say how long it lasts; add an end"
            raise table.error(problem, table.rows[index])
        backwards = np.flatnonzero(ends_s <= starts_s).tolist()
        problems |= dict.fromkeys(backwards, "ends before it starts")
        return Spans(table, starts_s, ends_s, problems)

    def order_in_time(self) -> list[int]:
        """The positions of the rows that have a time, oldest first on the clock as written."""
        known = {i: each.replace(tzinfo=None) for i, each in enumerate(self._written) if each}
        return sorted(known, key=known.__getitem__)

    def instants(self) -> Spans:
        """For readings of a counter, which belong to a row's only time, or else to its end."""
        if not self.roles.has_one_time:
            spans = self.spans(Remarks())
            return Spans(self.table, spans.ends_s, spans.ends_s, spans.problems)
        stamps_s, problems = in_utc(self._written, self._zone, is_end=False)
        return Spans(self.table, stamps_s, stamps_s, problems)

    @cached_property
    def _order(self) -> DateOrder | None:
        columns = [column for column in (self.roles.start, self.roles.end) if column is not None]
        return moments.date_order(self.table, columns, self.usual_order)

    @cached_property
    def _zone(self) -> tzinfo | None:
        return zones.clock_zone(self.table, self.roles.leading, self.timezone)

    @cached_property
    def _written(self) -> Moments:
        table, column = self.table, self.roles.leading
        written = moments.read_moments(table, column, self._order)
        if table.rows and not any(written):
            raise moments.no_dates(table, column, "time")
        written = zones.with_row_zones(table, column, with_late_midnights(written), self._zone)
        if self._zone is None and any(moment and moment.tzinfo is None for moment in written):
            raise self._no_zone()
        numbering = self.roles.numbering
        return written if numbering is None else numbering.starts(written, self._zone)

    def _edge(self, written: Sequence[datetime], remarks: Remarks) -> Edge:
        """What the leading time is: as the user says, or else the header, format or times."""
        table, roles = self.table, self.roles
        if not roles.has_one_time:
            return Edge.START
        said = Edge.END if roles.start is None else moments.edge_of(table, roles.start)
        if said := table.hints.stamps or said or self.known_edge:
            return said
        if roles.has_empty_end or self._names_changes:
            return Edge.START
        clock = moments.day_and_clock(table, roles.leading)[1]
        texts = table.texts(roles.leading if clock is None else clock)
        edge = edge_by_shape(written, self.timezone, self.is_export)
        if edge is not Edge.START and set(_MIDNIGHT.findall("\n".join(texts))) == {"24"}:
            edge = Edge.END
        if edge is None:
            clocks = [moment.replace(tzinfo=None) for moment in written]
            first, last = min(clocks), max(clocks)
            form = "%H:%M" if roles.is_daily else "%Y-%m-%d %H:%M"
            raise table.error(
                f"its times run from {first:{form}} to {last:{form}}, so each could "
                f"start or end its interval; say which with {table.hints.setting('stamps', *Edge)}"
            )
        if edge is Edge.END:
            remarks.note("each time is read as the end of its interval, as they run up to midnight")
        return edge

    @property
    def _names_changes(self) -> bool:
        return headers.says(self.table.headers[self.roles.leading], headers.CHANGE)

    def _ends_s(self, starts_s: Floats) -> Floats:
        table, roles = self.table, self.roles
        if roles.numbering is not None:
            return starts_s + roles.numbering.length_s
        column = roles.leading if roles.end is None else roles.end
        is_range = column == roles.leading
        zone = zones.clock_zone(table, column, self._zone)
        ends = moments.read_moments(table, column, self._order, range_end=is_range)
        ends = zones.with_row_zones(table, column, ends, zone)
        stated_s = np.array(
            [
                end_in_utc(start, at_s, end, zone) if start and end else math.nan
                for start, at_s, end in zip(self._written, starts_s.tolist(), ends, strict=True)
            ]
        )
        lengths_s = implied_lengths_s(starts_s, has_gaps=False)
        known_s = lengths_s[~np.isnan(lengths_s)]
        usual_s = np.median(known_s) if len(known_s) else math.inf
        # A tariff's rate lasts until it is replaced, and a log has a row only for each change.
        is_tariff = self.may_be_open and (not is_range or roles.has_empty_end) and usual_s > DAY_S
        is_log = self.are_levels and (self._names_changes or usual_s < 60)
        if is_tariff:
            is_last = starts_s == np.nanmax(starts_s, initial=0)
            lengths_s = np.where(is_last, OPEN_END_S - starts_s, lengths_s)
        elif not is_log:
            lengths_s = implied_lengths_s(starts_s)
        return np.where(np.isnan(stated_s), starts_s + lengths_s, stated_s)

    def _no_zone(self) -> Exception:
        setting = self.table.hints.setting("timezone", "Area/City")
        return self.table.error(f"its times have no UTC offset; name their zone with {setting}")

    def _clocks_s(self) -> list[float | None]:
        if self.roles.numbering is not None:
            return self.roles.numbering.clocks_s()
        texts = self.table.texts(self.roles.leading)
        return [dates.parse_clock(dates.split_range(text)[0]) for text in texts]
