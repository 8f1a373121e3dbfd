"""Finding the table in a grid of cells: its title, its headers and its rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from controller.inputs import limits
from controller.inputs.hints import Hints
from controller.inputs.parsing import dates, numbers
from controller.inputs.parsing.numbers import Cell
from controller.inputs.tables.table import Row, Table
from controller.model.errors import InputError

HEAD_ROWS = 60


def lay_out(name: str, grid: Iterable[Row], hints: Hints, usual_mark: str = ".") -> Table | None:
    """None if there are no rows of values."""
    rows = _filled_rows(name, grid)
    head = rows[:HEAD_ROWS]
    with_values = [any(map(is_value, row.cells)) for row in head]
    if not any(with_values):
        return None
    width = Counter(
        len(row.cells) for row, has in zip(head, with_values, strict=True) if has
    ).most_common(1)[0][0]
    at = _header_position(head, with_values, width)
    first = with_values.index(True, 0 if at is None else at)
    body = rows[first:]
    if at is None:
        headers = [""] * width
    else:
        repeated = head[at].cells
        body = [row for row in body if row.cells != repeated]
        # A second row of headers most often holds the units.
        lines = [row.cells for row in head[at:first] if row is head[at] or len(row.cells) > 1]
        columns = zip_longest(*lines, fillvalue="")
        headers = [_header(*map(str, column)) for column in columns]
        if len(headers) == 1:
            headers += [""] * (width - 1)
    title = " ".join(str(cell) for row in head[: first if at is None else at] for cell in row.cells)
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
    if isinstance(cell, float) or numbers.is_number(cell):
        return True
    start = dates.split_range(cell)[0]
    return dates.parse_clock(start) is not None or dates.is_date(start)


def _header(first: str, *below: str) -> str:
    more = " ".join(below).strip().strip("()[]")
    return f"{first} ({more})" if first and more else first or more


def _trimmed(text: str) -> str:
    text = text.strip().strip("\u200b")
    # ="007" is how exports keep a spreadsheet from reading text as a number.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _header_position(head: Sequence[Row], with_values: Sequence[bool], width: int) -> int | None:
    """The fullest row of words above rows of values; of neighbours as full, the lower."""
    last_values = max(index for index, has in enumerate(with_values) if has)
    best, most = None, 0
    full_rows_above = 0
    for index, row in enumerate(head[:last_values]):
        filled = sum(cell != "" for cell in row.cells)
        if with_values[index]:
            full_rows_above += len(row.cells) >= width and is_value(row.cells[0])
        elif full_rows_above < 2 and (filled > most or (filled == most and best == index - 1)):
            best, most = index, filled
    return best


def _padded(row: Row, width: int) -> Row:
    missing = width - len(row.cells)
    return Row(row.line, [*row.cells, *[""] * missing]) if missing else row
