"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from controller.inputs import limits
from controller.inputs.documents import Document
from controller.inputs.hints import Hints
from controller.inputs.parsing.headers import name_key
from controller.inputs.parsing.numbers import Cell
from controller.inputs.tables.layout import check_extent, lay_out
from controller.inputs.tables.table import Row, Table
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError


def read_workbook(document: Document, hints: Hints) -> Table | None:
    """The chosen sheet, or the only visible one with a table. Formulas give their saved values."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which do not affect the values.
            warnings.simplefilter("ignore")
            tables = _tables(document, hints)
    except InputError:
        raise
    except Exception as error:
        # openpyxl passes on whatever its zip, XML and number parsers raise.
        raise InputError(
            f"{document.name}: is not a readable .xlsx workbook ({type(error).__name__}); "
            "save it again, or as .csv"
        ) from None
    if len(tables) > 1:
        raise InputError(
            f"{document.name}: several sheets hold a table; "
            f"choose with {hints.setting('sheet', 'NAME')} from: {listed(tables)}"
        )
    return next(iter(tables.values()), None)


def _tables(document: Document, hints: Hints) -> dict[str, Table]:
    from openpyxl import load_workbook

    _check_extent(document)
    book = load_workbook(
        io.BytesIO(document.data), read_only=True, data_only=True, keep_links=False
    )
    if hints.sheet is None:
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    else:
        sheets = [each for each in book.worksheets if name_key(each.title) == name_key(hints.sheet)]
        if not sheets:
            raise InputError(
                f"{document.name}: has no sheet {quoted(hints.sheet)}; "
                f"choose with {hints.setting('sheet', 'NAME')} from: {listed(book.sheetnames)}"
            )
    tables = {s.title: lay_out(document.name, _rows(document.name, s), hints) for s in sheets}
    return {title: table for title, table in tables.items() if table is not None}


def _check_extent(document: Document) -> None:
    """Counting tags in the raw XML takes a second, where parsing it would take minutes."""
    with zipfile.ZipFile(io.BytesIO(document.data)) as archive:
        for member in archive.infolist():
            rows = cells = 0
            with archive.open(member) as part:
                while chunk := part.read(limits.MIB):
                    rows += _count_tags(chunk, b"row")
                    cells += _count_tags(chunk, b"c") + _count_tags(chunk, b"si")
                    check_extent(document.name, rows, 1, cells)


def _count_tags(xml: bytes, name: bytes) -> int:
    """Counts opening tags; those with a namespace prefix only if attributes follow."""
    shapes = (b"<%b ", b"<%b>", b"<%b/", b":%b ")
    return sum(xml.count(shape % name) for shape in shapes)


def _rows(name: str, sheet: Any) -> Iterator[Row]:
    # Many programs write a wrong size into the sheet, which would cut the table short.
    sheet.reset_dimensions()
    cells = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        check_extent(name, line, 1, cells)
        yield Row(line, [_cell(value) for value in values])


def _cell(value: object) -> Cell:
    if isinstance(value, datetime):
        # Times are fractions of a day, and a column filled by dragging drifts off the second.
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return value
    return "" if value is None else str(value)
