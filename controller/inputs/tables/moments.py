"""The times in a table's columns, and their place in UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from controller.inputs.hints import DateOrder
from controller.inputs.parsing import dates
from controller.inputs.tables.table import Table, words
from controller.inputs.tables.text import quoted
from controller.model.time import DAY_S, HOUR_S

Moments = list[datetime | None]

_OFFSET_IN_HEADER = re.compile(r"(?:utc|gmt) ?([-+]\d\d?(?::?\d\d)?)", re.IGNORECASE)
_TIGHT_RANGE = re.compile(r" (\d\d?:\d\d)[-–](\d\d?:\d\d)$")


def holds_dates(table: Table, column: int) -> bool:
    """Five digits count only under a header that names a time: they could be any number."""

    def fits(text: str) -> bool:
        is_short_number = text[:5].isdecimal() and text[5:6] in ("", ".", ",")
        return not is_short_number and dates.is_date(dates.split_range(text)[0])

    return table.mostly(column, fits)


def holds_clock_times(table: Table, column: int) -> bool:
    return table.mostly(
        column, lambda text: dates.parse_clock(dates.split_range(text)[0]) is not None
    )


def day_and_clock(table: Table, column: int) -> tuple[int, int | None]:
    """The column with the date, and another with the time of day where the two stand apart."""
    width = len(table.headers)
    if holds_clock_times(table, column):
        nearest_first = [*range(column - 1, -1, -1), *range(column + 1, width)]
        days = (i for i in nearest_first if holds_dates(table, i) and table.mostly(i, dates.is_day))
        day = next(days, None)
        return (column, None) if day is None else (day, column)
    beside = column + 1
    if beside < width and table.mostly(column, dates.is_day) and holds_clock_times(table, beside):
        return column, beside
    return column, None


def read_moments(
    table: Table, column: int, order: DateOrder | None, *, range_end: bool = False
) -> Moments:
    """As written, so most have no offset. Of 'from - to' in one cell, the start or the end."""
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
    """As the user says, or as the file's own dates prove. None where it makes no difference."""
    proofs: dict[DateOrder, str] = {}
    doubtful = None
    for column in columns:
        for text in dict.fromkeys(table.whole.texts(day_and_clock(table, column)[0])):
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


def clock_zone(table: Table, column: int, otherwise: ZoneInfo | None) -> tzinfo | None:
    """The zone of a column's times that have no offset."""
    if table.hints.file_timezone is not None:
        return table.hints.file_timezone
    header = " ".join(table.headers[i] for i in day_and_clock(table, column) if i is not None)
    if offset := _OFFSET_IN_HEADER.search(header):
        example = dates.parse_date(f"2000-01-01 00:00 {offset[1]}", None)
        return example.tzinfo if example else otherwise
    named = set(words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)))
    if named & {"utc", "gmt"} and "bst" not in named:
        return UTC
    for abbreviation, zone in (("cet", "Europe/Brussels"), ("eet", "Europe/Helsinki")):
        if abbreviation in named:
            return ZoneInfo(zone)
    return otherwise


def readings_s(moment: datetime, zone: tzinfo | None) -> tuple[float, float]:
    """The same twice, except as clocks change: rising in a repeated hour, falling in a lost one."""
    if moment.tzinfo is not None:
        return moment.timestamp(), moment.timestamp()
    return moment.replace(tzinfo=zone).timestamp(), moment.replace(tzinfo=zone, fold=1).timestamp()


def first_after(moment: datetime, zone: tzinfo | None, start_s: float) -> float:
    """In a repeated hour, the reading that follows the start."""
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
