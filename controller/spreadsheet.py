"""CSV in which users' text stays text when a spreadsheet opens it."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO

# Where the list separator is a semicolon, a spreadsheet starts a new cell after one, and after a
# line break, even inside quotes. Some also take the full-width signs for the plain ones.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def write_csv(stream: TextIO, headers: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Text that could start a formula gets an apostrophe in front. Numbers are left alone.

    None is an empty cell. Open a file for this with `newline=""`.
    """
    writer = csv.writer(stream)
    writer.writerow(map(_cell, headers))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) else value
