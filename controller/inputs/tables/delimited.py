"""CSV and its relatives, whatever stands between the cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

from controller.inputs.hints import Hints
from controller.inputs.tables.layout import HEAD_ROWS, check_extent, is_value, lay_out
from controller.inputs.tables.table import Row, Table
from controller.model.errors import InputError

_DECLARED = re.compile(r'\s*"?sep=([^\w\n"])"?[,;]*\n', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\s*(-?\d+)(,\d+)?\s*")
_HEAD_CHARACTERS = 200_000
_MOST_LINES_IN_A_CELL = 60


def read_delimited(name: str, text: str, hints: Hints) -> Table | None:
    if declared := _DECLARED.match(text):
        separator = declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = _separator(text.lstrip()[:_HEAD_CHARACTERS])
    check_extent(name, text.count("\n"), 1, text.count(separator))
    return lay_out(name, _rows(name, text, separator), hints, "," if separator == ";" else ".")


def _rows(name: str, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    has_odd_quote = text.count('"') % 2
    try:
        for cells in reader:
            if reader.line_num - line > _MOST_LINES_IN_A_CELL or (
                reader.line_num > line and has_odd_quote
            ):
                raise csv.Error("a quotation mark is never closed")
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}: row {line}: is not valid CSV ({error})") from None


def _separator(head: str) -> str:
    """The separator that yields the most times and numbers. A comma loses a tie."""
    lines = list(islice((line for line in head.split("\n") if line.strip()), HEAD_ROWS))
    if _is_list_with_decimal_commas(lines):
        return ";"
    scores = {each: _values_in_even_rows(lines, each) for each in "\t;|," if each in head}
    best = max(scores, key=scores.__getitem__, default=",")
    return best if scores.get(best) else ","


def _values_in_even_rows(lines: list[str], separator: str) -> int:
    """Counts the values in rows of the best width; 0 if unsplit rows hold more."""
    values_by_width: Counter[int] = Counter()
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            values_by_width[len(cells)] += sum(is_value(cell.strip()) for cell in cells)
    except csv.Error:
        return 0
    unsplit = values_by_width.pop(1, 0)
    best = max(values_by_width.values(), default=0)
    return best if best > unsplit else 0


def _is_list_with_decimal_commas(lines: list[str]) -> bool:
    """Whether each line is one number such as '0,036', and not an hour and a value."""
    body = lines if not lines or "," in lines[0] else lines[1:]
    matches = list(filter(None, map(_DECIMAL_COMMA.fullmatch, body)))
    if len(matches) < len(body) or not any(match[2] for match in matches):
        return False
    return not all(float(one[1]) < float(other[1]) for one, other in pairwise(matches))
