"""Tables that spread a time over several columns, rewritten with one row and one date a time."""

import re
from dataclasses import replace
from itertools import pairwise, takewhile

from controller.inputs.parsing import dates, numbers
from controller.inputs.tables import moments
from controller.inputs.tables.layout import check_extent
from controller.inputs.tables.table import Row, Table

_DATE_PARTS = (
    "year jahr annee ano anno jaar ar vuosi rok",
    "month monat mois mes mese maand maned manad kuukausi miesiac",
    "day tag jour dia giorno dag paiva dzien",
)
_NUMBERED_HOUR = re.compile(r"(?:h|he|hr|hour|hora|stunde)?[ _]?(\d\d?)", re.IGNORECASE)
_FEWEST_INTERVALS = 23
_INTERVALS_IN_A_DAY = (24, 48, 96, 288)


def reshaped(table: Table) -> Table:
    return _with_row_per_interval(_with_joined_date(_with_named_intervals(table)))


def _with_joined_date(table: Table) -> Table:
    """Adds a column of dates where year, month and day have a column each."""
    found = [table.usual(names, table.columns) for names in _DATE_PARTS]
    if not all(each and table.mostly(each[0], str.isdecimal) for each in found):
        return table
    if any(moments.holds_dates(table, column) for column in table.columns):
        return table
    days = ("-".join(parts) for parts in zip(*(table.texts(i[0]) for i in found), strict=True))
    rows = [Row(row.line, [*row.cells, day]) for row, day in zip(table.rows, days, strict=True)]
    return replace(table, headers=[*table.headers, "date"], rows=rows)


def _with_row_per_interval(table: Table) -> Table:
    """From a row for each day, with a column for each of its intervals."""
    clocks = {
        column: header
        for column, header in enumerate(table.headers)
        if dates.parse_clock(dates.split_range(header)[0]) is not None
    }
    matches = enumerate(map(_NUMBERED_HOUR.fullmatch, table.headers))
    times = clocks or {column: match[1] for column, match in matches if match}
    others = [column for column in table.columns if column not in times]
    if len(times) < _FEWEST_INTERVALS or not any(moments.holds_days(table, i) for i in others):
        return table
    check_extent(table.name, len(table.rows) * len(times), len(others) + 2)
    if dates.parse_clock(times[max(times)]) == 0:
        times[max(times)] = "24:00"
    rows = [
        Row(row.line, [*(row.cells[i] for i in others), time, row.cells[column]])
        for row in table.rows
        for column, time in times.items()
        # The column for a 25th hour is filled on one day of the year.
        if time != "25" or not numbers.is_blank(row.cells[column])
    ]
    headers = [*(table.headers[i] for i in others), "time" if clocks else "hour", "value"]
    return replace(table, headers=headers, rows=rows)


def _with_named_intervals(table: Table) -> Table:
    """Without headers, a whole day's worth of numbers after its date divide it evenly."""
    if any(table.headers) or len(table.headers) <= _FEWEST_INTERVALS:
        return table
    long = [row for row in table.rows if row.cells[_FEWEST_INTERVALS] != ""]
    short = [row for row in table.rows if row.cells[_FEWEST_INTERVALS] == ""]
    days = replace(table, rows=long)
    day = next((i for i in days.columns if moments.holds_days(days, i)), len(days.headers))
    after = days.columns[day + 1 :]
    values = list(takewhile(lambda column: days.mostly(column, numbers.is_number), after))
    if len(values) not in _INTERVALS_IN_A_DAY:
        return table
    minutes = range(0, 1441, 1440 // len(values))
    spans = pairwise(f"{each // 60:02}:{each % 60:02}" for each in minutes)
    names = {column: " - ".join(span) for column, span in zip(values, spans, strict=True)}
    return replace(
        days,
        headers=[names.get(column, "") for column in days.columns],
        title=" ".join(str(cell) for row in short[:10] for cell in row.cells if cell),
        left_out={"not a day's values": len(short)},
    )
