"""The times in a table's columns, and their place in UTC."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

from controller.inputs.hints import DateOrder, Edge
from controller.inputs.parsing import dates, headers, numbers, units
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError
from controller.model.time import DAY_S, HOUR_S

Moments = list[datetime | None]

_TIGHT_RANGE = re.compile(r" (\d\d?:\d\d)[-–](\d\d?:\d\d)$")
_DAY_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?")


def holds_dates(table: Table, column: int) -> bool:
    """A bare number could be anything, so its header must allow it to be a time."""
    header = table.headers[column]

    def fits(text: str) -> bool:
        if _DAY_NUMBER.fullmatch(text):
            is_measured = units.watt_unit(header) or headers.says(header, headers.IDENTIFIER)
            is_named = headers.names_time(header) or (headers.edge(header) and not is_measured)
            return "3" <= text[0] <= "7" and bool(is_named)
        if text.isdecimal() and not headers.names_time(header):
            is_varied = text != table.sample(column)[0] or text != table.sample(column)[-1]
            if not is_varied or headers.says(header, headers.IDENTIFIER):
                return False
        return dates.is_date(dates.split_range(text)[0])

    return table.mostly(column, fits)


def holds_days(table: Table, column: int) -> bool:
    return holds_dates(table, column) and table.mostly(column, dates.is_day)


def holds_clock_times(table: Table, column: int) -> bool:
    return not headers.says(table.headers[column], headers.DURATION) and table.mostly(
        column, lambda text: dates.parse_clock(dates.split_range(text)[0]) is not None
    )


def time_columns(table: Table) -> list[int]:
    """One column for each time in a row; where date and time of day stand apart, the latter."""
    dated = [column for column in table.columns if holds_dates(table, column)]
    spelled = [column for column in dated if not table.mostly(column, numbers.is_number)]
    if spelled:
        dated = [i for i in dated if i in spelled or headers.names_time(table.headers[i])]
    days = _days_of_clocks(table)
    paired = [clock for clock, day in days.items() if day is not None]
    return sorted({*dated, *paired} - {*days.values()}) or list(days)


def day_and_clock(table: Table, column: int) -> tuple[int, int | None]:
    """The column with the date, and another with the time of day where the two stand apart."""
    days = _days_of_clocks(table)
    if column in days:
        day = days[column]
        return (column, None) if day is None else (day, column)
    clocks = [clock for clock, day in days.items() if day == column]
    starts = [clock for clock in clocks if headers.edge(table.headers[clock]) is not Edge.END]
    return column, next(iter(starts or clocks), None)


def edge_of(table: Table, column: int) -> Edge | None:
    """What the headers say of a time: whether it is a start or an end."""
    day, clock = day_and_clock(table, column)
    said = None if clock is None else headers.edge(table.headers[clock])
    return said or headers.edge(table.headers[day])


def no_dates(table: Table, column: int, role: str) -> InputError:
    """The error for a column in which no time could be read."""
    day, clock = day_and_clock(table, column)
    cells = (table.rows[0].cells[i] for i in (day, clock) if i is not None)
    example = " ".join(map(numbers.as_text, cells))
    others = [
        table.label(other)
        for other in table.free(time_columns(table))
        if day_and_clock(table, other)[0] != day and table.mostly(other, _is_usable_date)
    ]
    choice = f", or choose with {table.hints.column_setting(role)} from: {listed(others)}"
    problem = dates.why_no_date(dates.split_range(example)[0])
    return table.error(f"{quoted(example)} {problem}{choice if others else ''}", table.rows[0])


def _is_usable_date(text: str) -> bool:
    return any(dates.parse_date(text, order) for order in DateOrder)


def _days_of_clocks(table: Table) -> dict[int, int | None]:
    """For each column with times of day, the column with their dates."""
    return table.derived(_pair_clocks)


def _pair_clocks(table: Table) -> dict[int, int | None]:
    clocks = [column for column in table.columns if holds_clock_times(table, column)]
    days = [column for column in table.columns if holds_days(table, column)] if clocks else []

    def day_of(clock: int) -> int | None:
        side = headers.edge(table.headers[clock])
        alike = [day for day in days if headers.edge(table.headers[day]) == side]
        return min(alike or days, key=lambda day: (day > clock, abs(day - clock)), default=None)

    return {clock: day_of(clock) for clock in clocks}


def read_moments(
    table: Table, column: int, order: DateOrder | None, *, range_end: bool = False
) -> Moments:
    """Each row's time as written. From a range in one cell, its start or its end."""
    day, clock = day_and_clock(table, column)
    if clock is not None:
        days = _parsed(table.texts(day), order)
        clocks = (dates.split_range(text)[range_end] for text in table.texts(clock))
        return [_at(*pair) for pair in zip(days, clocks, strict=True)]
    texts = table.texts(day)
    if table.mostly(day, _is_tight_range):
        texts = [_TIGHT_RANGE.sub(r" \1 - \2", text) for text in texts]
    ranges = [dates.split_range(text) for text in texts]
    if range_end and not any(end for _, end in ranges):
        return [None] * len(ranges)
    starts = _parsed([start for start, _ in ranges], order)
    if not range_end:
        return starts
    return [
        (dates.parse_date(end, order) or _at(start, end)) if end else None
        for start, (_, end) in zip(starts, ranges, strict=True)
    ]


def date_order(
    table: Table, columns: Sequence[int], usual: DateOrder | None = None
) -> DateOrder | None:
    """The order that the user set or the dates show. None where it makes no difference."""
    proofs: dict[DateOrder, str] = {}
    doubtful = None
    for column in columns:
        by_day: dict[str, str] = {}
        for text in table.whole.texts(day_and_clock(table, column)[0]):
            before_minutes, colon, _ = text.partition(":")
            by_day.setdefault(before_minutes[:-2] if colon else text, text)
        for text in by_day.values():
            if text[:4].isdecimal():
                continue
            start = dates.split_range(text)[0]
            orders = dates.orders_that_fit(start)
            if len(orders) == 1:
                proofs.setdefault(orders.pop(), start)
            elif orders:
                doubtful = doubtful or start
    stated = table.hints.date_order
    setting = table.hints.setting("date_order", *DateOrder)
    if stated is not None:
        if proofs and stated not in proofs:
            example = quoted(next(iter(proofs.values())))
            raise table.error(f"{example} cannot be {stated}; correct or remove the date order")
        return stated
    if len(proofs) > 1:
        one, other = map(quoted, proofs.values())
        raise table.error(f"mixes dates such as {one} and {other}; mend them, or give {setting}")
    if proofs or doubtful is None:
        return next(iter(proofs), None)
    if dates.is_dotted(doubtful):
        return DateOrder.DAY_FIRST
    if usual is None:
        raise table.error(
            f"{quoted(doubtful)} could have the day or the month first; say which with {setting}"
        )
    return usual


def readings_s(moment: datetime, zone: tzinfo | None) -> tuple[float, float]:
    """The UTC time by the offset before and after a clock change.

    The two are equal on most days. The second is later in a repeated hour, earlier in a lost one.
    """
    if moment.tzinfo is not None:
        return moment.timestamp(), moment.timestamp()
    return moment.replace(tzinfo=zone).timestamp(), moment.replace(tzinfo=zone, fold=1).timestamp()


def first_after(moment: datetime, zone: tzinfo | None, start_s: float) -> float:
    """The UTC time of a moment. In a repeated hour, the first one after `start_s`."""
    first_s, second_s = readings_s(moment, zone)
    return first_s if first_s > start_s else max(first_s, second_s)


def _is_tight_range(text: str) -> bool:
    """'07:00-08:00' after a date is also a time with an offset; only a whole column can tell."""
    match = _TIGHT_RANGE.search(text)
    start_s, end_s = map(dates.parse_clock, match.groups()) if match else (None, None)
    return start_s is not None and end_s is not None and 0 < (end_s - start_s) % DAY_S <= HOUR_S


def _parsed(texts: Sequence[str], order: DateOrder | None) -> Moments:
    known = {text: dates.parse_date(text, order) for text in set(texts)}
    return [known[text] for text in texts]


def _at(day: datetime | None, clock: str) -> datetime | None:
    clock_s = dates.parse_clock(clock)
    if day is None or clock_s is None:
        return None
    return day.replace(hour=0, minute=0, second=0) + timedelta(seconds=clock_s)
