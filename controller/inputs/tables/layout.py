"""Finding the table in a grid of cells: its title, its headers and its rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import Literal

from controller.inputs import limits
from controller.inputs.hints import Hints
from controller.inputs.parsing import dates, numbers, units
from controller.inputs.parsing.headers import words
from controller.inputs.parsing.numbers import Cell
from controller.inputs.tables.table import Row, Table
from controller.model.errors import InputError

HEAD_ROWS = 200

_Kind = Literal["blank", "word", "number", "day", "moment", "clock"]
_Kinds = Sequence[_Kind]
_TIMES = ("day", "moment", "clock")


def lay_out(name: str, grid: Iterable[Row], hints: Hints, usual_mark: str = ".") -> Table | None:
    """None if there are no rows of values."""
    rows = _filled_rows(name, grid)
    head = [[_kind(cell) for cell in row.cells] for row in rows[:HEAD_ROWS]]
    typical = _typical_rows(head)
    if not typical:
        return None
    width = Counter(len(head[index]) for index in typical).most_common(1)[0][0]
    at = _header_position(rows, head, typical)
    below = 0 if at is None else at + 1
    first = next(index for index in range(below, len(head)) if _has_values(head[index]))
    if at is None:
        above, body, headers = rows[:first], rows[first:], [""] * width
    else:
        # A second row of headers most often holds the units.
        lines = [rows[at].cells, *(row.cells for row in rows[below:first] if len(row.cells) > 1)]
        above = [*rows[:at], *(row for row in rows[below:first] if len(row.cells) == 1)]
        body = [row for row in rows[first:] if row.cells not in lines]
        columns = zip_longest(*lines, fillvalue="")
        headers = [_header(*map(numbers.as_text, column)) for column in columns]
        if len(headers) == 1:
            headers += [""] * (width - 1)
    title = " ".join(str(cell) for row in above for cell in row.cells)
    width = len(headers)
    check_extent(name, len(body), width)
    fitting = [_padded(row, width) for row in body if len(row.cells) <= width]
    overlong = [row for row in body if len(row.cells) > width]
    if len(overlong) > len(fitting):
        raise InputError(
            f"{name}: row {overlong[0].line}: has more cells than there are headers; name every "
            "column, and with decimal commas put semicolons between the cells"
        )
    return Table(name, headers, fitting, hints, title, usual_mark, overlong)


def _filled_rows(name: str, grid: Iterable[Row]) -> list[Row]:
    """Without empty rows, stray spaces and empty cells at the end."""
    rows: list[Row] = []
    widest = 0
    for line, raw in grid:
        cells = [_trimmed(cell) if isinstance(cell, str) else cell for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        widest = max(widest, len(cells))
        check_extent(name, line, widest)
        if cells:
            rows.append(Row(line, cells))
    return rows


def check_extent(name: str, rows: int, columns: int, cells: int | None = None) -> None:
    cells = rows * columns if cells is None else cells
    if rows > limits.ROWS or columns > limits.COLUMNS or cells > limits.CELLS:
        raise InputError(
            f"{name}: has more than {limits.ROWS:,} rows, {limits.COLUMNS:,} columns or "
            f"{limits.CELLS:,} cells; split it into parts"
        )


def is_value(cell: Cell) -> bool:
    return _kind(cell) not in ("blank", "word")


@lru_cache(maxsize=4096)
def _kind(cell: Cell) -> _Kind:
    if isinstance(cell, float) or numbers.is_number(cell):
        return "number"
    if numbers.is_blank(cell):
        return "blank"
    start, end = dates.split_range(cell)
    if end and dates.parse_clock(end) is None and not dates.is_date(end):
        return "word"
    if dates.parse_clock(start) is not None:
        return "clock"
    if dates.is_date(start):
        return "moment" if ":" in start else "day"
    return "word"


def _has_values(kinds: _Kinds) -> bool:
    return any(kind not in ("blank", "word") for kind in kinds)


def _places(kinds: _Kinds, *wanted: str) -> frozenset[int]:
    return frozenset(place for place, kind in enumerate(kinds) if kind in wanted)


def _typical_rows(head: Sequence[_Kinds]) -> list[int]:
    """The largest group of rows with times in the same places, or else with numbers in them."""
    groups: dict[object, list[int]] = {}
    for index, kinds in enumerate(head):
        if _has_values(kinds):
            times = tuple((place, kinds[place]) for place in sorted(_places(kinds, *_TIMES)))
            shape = (times, "number" in kinds) if times else _places(kinds, "number")
            groups.setdefault(shape, []).append(index)

    def rank(group: list[int]) -> tuple[bool, int, int]:
        kinds = head[group[0]]
        is_series = len(group) > 1 and "number" in kinds and bool(_places(kinds, *_TIMES))
        return is_series, len(group), group[0]

    return max(groups.values(), key=rank, default=[])


def _header(first: str, *below: str) -> str:
    more = " ".join(below).strip().strip("()[]")
    return f"{first} ({more})" if first and more else first or more


def _trimmed(text: str) -> str:
    text = text.strip().strip("\u200b")
    # ="007" is how exports keep a spreadsheet from reading text as a number.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _header_position(rows: Sequence[Row], head: Sequence[_Kinds], typical: list[int]) -> int | None:
    """The row above the typical ones that names most of their columns; of equals, the nearest."""
    usual = head[typical[len(typical) // 2]]
    times, filled = _places(usual, *_TIMES), _places(usual, "word", "number", *_TIMES)

    def names(index: int) -> int:
        kinds = head[index]
        if not _has_values(kinds):
            return len(_places(kinds, "word") & filled) + ("word" in kinds)
        # Where each interval has a column, the headers are times of day or numbers.
        if times and times <= _places(kinds, "word") and len(kinds) >= len(usual):
            return len(_places(kinds, "word", "clock") & filled)
        return 0

    # A line of the preamble can look like a row of the table, but two in a row rarely do.
    first = next((i for i in typical[:2] if i + 1 in typical), typical[0])
    best = max(range(first), key=lambda index: (names(index), index), default=None)
    if best is None or not names(best):
        return None
    # Joined files repeat their headers, and a row of units belongs to the names above it.
    best = [row.cells for row in rows[: best + 1]].index(rows[best].cells)
    if best and names(best - 1) == names(best) and _holds_units(rows[best]):
        return best - 1
    return best


def _holds_units(row: Row) -> bool:
    """Like 'hh:mm, kW', as opposed to 'Time, Power (kW)'."""
    with_unit = [
        words(text)
        for text in map(str, row.cells)
        if units.watt_unit(text) or units.price_unit(text)
    ]
    return bool(with_unit) and all(len(word) <= 4 for found in with_unit for word in found)


def _padded(row: Row, width: int) -> Row:
    missing = width - len(row.cells)
    return Row(row.line, [*row.cells, *[""] * missing]) if missing else row
