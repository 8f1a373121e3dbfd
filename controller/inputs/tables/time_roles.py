"""Which columns say when a row starts and ends."""

from collections.abc import Sequence
from dataclasses import dataclass

from controller.inputs.hints import DateOrder, Edge
from controller.inputs.parsing import dates, headers
from controller.inputs.tables import moments, zones
from controller.inputs.tables.numbering import Numbering
from controller.inputs.tables.table import Table

ROLES = ("time", "end")

_STARTS = """start starttime startsat intervalstart periodstart deliverystart validfrom from hourutc
    timeutc datetimeutc timestamp datetime mtu time date day datum dato zeitstempel zeit zeitpunkt
    tid tidspunkt period deliveryperiod hour"""
_ENDS = "end endtime endsat intervalend periodend deliveryend validto to until"


@dataclass(frozen=True)
class TimeRoles:
    table: Table
    start: int | None
    end: int | None
    numbering: Numbering | None = None

    @classmethod
    def of(cls, table: Table) -> "TimeRoles":
        start, end = table.given("time"), table.given("end")
        taken = [moments.day_and_clock(table, i) for i in (start, end) if i is not None]
        found = _finest(table, moments.time_columns(table))
        free = [i for i in table.free(found) if moments.day_and_clock(table, i) not in taken]
        ends = [column for column in free if moments.edge_of(table, column) is Edge.END]
        others = [column for column in free if column not in ends]
        numbered = _numbered(table, start, found)
        if numbered is not None:
            return numbered
        if start is None and others:
            stated = [column for column in others if moments.edge_of(table, column)]
            start = best_time(table, "time", stated or others, _STARTS)
        if end is None and start is not None and moments.edge_of(table, start) is Edge.END:
            start, end = None, start
        if end is None and ends:
            end = best_time(table, "end", ends, _ENDS)
        if start is None and end is None:
            # The name is enough to quote a cell that cannot be read.
            start = table.only("time", table.usual(_STARTS, table.columns)[:1])
        return cls(table, start, end)

    @property
    def leading(self) -> int:
        return next(column for column in (self.start, self.end) if column is not None)

    @property
    def columns(self) -> set[int]:
        found = [column for column in (self.start, self.end) if column is not None]
        parts = [part for column in found for part in moments.day_and_clock(self.table, column)]
        parts += [self.numbering.column, self.numbering.part] if self.numbering else []
        return {column for column in parts if column is not None}

    @property
    def is_daily(self) -> bool:
        """Times of day without dates."""
        if self.numbering is not None:
            return self.leading == self.numbering.column
        is_alone = moments.day_and_clock(self.table, self.leading)[1] is None
        return is_alone and moments.holds_clock_times(self.table, self.leading)

    @property
    def has_one_time(self) -> bool:
        """As opposed to a start and an end, in two cells or in one."""
        is_range = self.table.mostly(self.leading, lambda text: dates.split_range(text)[1])
        clock = moments.day_and_clock(self.table, self.leading)[1]
        if clock is not None:
            is_range = self.table.mostly(clock, lambda text: dates.split_range(text)[1])
        return None in (self.start, self.end) and self.numbering is None and not is_range

    @property
    def has_empty_end(self) -> bool:
        """A column is named as the end, and no row fills it."""
        table = self.table
        empty = (table.headers[column] for column in table.columns if not table.sample(column))
        return any(headers.edge(header) is Edge.END for header in empty)


def best_time(table: Table, role: str, candidates: Sequence[int], names: str) -> int:
    """One with a usual name. Where a time is given in several zones, one that says which."""
    if len(candidates) == 1:
        return candidates[0]
    order = moments.date_order(table, candidates, usual=DateOrder.DAY_FIRST)
    firsts = {i: moments.read_moments(table.head(), i, order)[0] for i in candidates}
    instants_s = {
        column: moments.readings_s(first, zones.header_zone(table, column))[0]
        for column, first in firsts.items()
        if first and (first.tzinfo or zones.header_zone(table, column))
    }
    likely = table.usual(names, candidates) or candidates
    placed_s = {instants_s[column] for column in likely if column in instants_s}
    clocks = [first.replace(tzinfo=None) for column in likely if (first := firsts[column])]
    differences_s = [abs((clock - clocks[0]).total_seconds()) for clock in clocks]
    if len(placed_s) == 1 and all(each % 1800 == 0 and each <= 14 * 3600 for each in differences_s):
        # Some providers get one of them wrong in the hour that clocks repeat.
        alike = [i for i in (*likely, *candidates) if instants_s.get(i) in placed_s]
        return max(alike, key=lambda column: _variety(table, column))
    return table.only(role, likely)


def _variety(table: Table, column: int) -> int:
    parts = (table.texts(i) for i in moments.day_and_clock(table, column) if i is not None)
    return len(set(zip(*parts, strict=True)))


def _finest(table: Table, columns: Sequence[int]) -> list[int]:
    """Without times that many rows share or lack, such as the day of delivery or of the export."""
    if len(columns) < 2:
        return list(columns)
    varieties = {column: _variety(table, column) for column in columns}

    def is_coarse(column: int) -> bool:
        if 2 * varieties[column] > max(varieties.values()):
            return False
        is_sparse = 2 * table.texts(column).count("") > len(table.rows)
        return varieties[column] == 1 or is_sparse or moments.holds_days(table, column)

    return [column for column in columns if not is_coarse(column)]


def _numbered(table: Table, given: int | None, found: Sequence[int]) -> TimeRoles | None:
    """Numbers give the time of day only where no column does so itself."""
    if given is not None and moments.holds_dates(table, given):
        found = [given]
    if not all(moments.holds_days(table, column) for column in found):
        return None
    if any(moments.day_and_clock(table, column)[1] is not None for column in found):
        return None
    numbering = Numbering.of(table, next(iter(found), None))
    if numbering is None:
        return None
    day = best_time(table, "time", found, _STARTS) if found else numbering.column
    return TimeRoles(table, day, None, numbering)
