"""Drivers as a table in CSV: reading one as a spreadsheet saves it, and writing one."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from controller.inputs.tables.text import decode
from controller.model.drivers import Account, Directory, DriverDetails
from controller.model.errors import InputError, Refused, describe_problems
from controller.spreadsheet import write_csv

MOST_ROWS = 10_000
_HEAD_ROWS = 20
_HEADERS = {
    "id": "id",
    "name": "name fullname driver resident fahrer bewohner navn sjåfør beboer",
    "tags": "tags tag rfid rfidtag rfidtags idtag card cards karte karten brikke brikker",
    "bay": "bay charger stellplatz parkplatz plass parkeringsplass",
    "email": "email emailaddress mail emailadresse epost epostadresse",
    "language": "language sprache språk",
    "priority": "priority priorität prioritet",
    "car_phases": "carphases",
    "monthly_fee": "monthlyfee",
    "blocked": "blocked gesperrt sperret",
}
_FIELDS = {name: field for field, names in _HEADERS.items() for name in names.split()}
_TRUTHS = {"ja": True, "wahr": True, "sann": True, "x": True}
_TRUTHS |= {"nein": False, "nei": False, "falsch": False, "usann": False}
_SUMS = ("total", "sum", "summe", "gesamt", "totalt")
_ROUNDED_NUMBER = re.compile(r"\d[.,]\d+E\+\d+", re.IGNORECASE)
_SPACED_TAGS = re.compile(r"[0-9a-f]{6,}(\s+[0-9a-f]{6,})+", re.IGNORECASE)


@dataclass(frozen=True)
class DriverRow:
    line: int
    values: dict[str, Any]
    """Only of the columns that the file has. An empty cell is the field's default."""


@dataclass(frozen=True)
class DriverTable:
    rows: list[DriverRow]
    ignored_columns: list[str]

    def accounts(self, directory: Directory, now_s: float) -> list[Account]:
        """A row changes the driver with its id, or else with its name, or else adds one."""
        by_name: dict[str, list[Account]] = {}
        for each in directory.accounts:
            by_name.setdefault(each.name.casefold(), []).append(each)
        accounts = []
        for row in self.rows:
            values = dict(row.values)
            found = by_name.get(values["name"].casefold(), [])
            if known := directory.get(values.pop("id", None)):
                found = [known]
            if len(found) > 1:
                raise Refused(
                    f"row {row.line}: name: {len(found)} drivers have it; add the column id, as "
                    "in the export"
                )
            details = _checked(row.line, values)
            if found:
                accounts.append(found[0].changed(now_s, **{n: getattr(details, n) for n in values}))
            else:
                accounts.append(Account.new(details, now_s))
        if len({each.id for each in accounts}) < len(accounts):
            raise Refused("file: has two rows for one driver; give both their id, or remove one")
        return accounts


def read_table(data: bytes) -> DriverTable:
    """`Refused` names the row and the fix."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Refused("file: is a workbook; save it as CSV")
    try:
        lines, header = _from_header(decode(data, "file"))
        fields = [_field(cell) for cell in header]
        if twice := [
            each for each in fields if each not in (None, "tags") and fields.count(each) > 1
        ]:
            raise Refused(f"file: has two columns for {twice[0]}; remove one")
        rows: dict[str, DriverRow] = {}
        for line, cells in lines:
            if re.search(r"\w", "".join(cells)) and cells != header and not _is_sum(fields, cells):
                _add(rows, _row(line, fields, cells))
    except InputError as error:
        raise Refused(str(error)) from None
    except csv.Error as error:
        raise Refused(f"file: is not valid CSV ({error}); check its quotation marks") from None
    if not rows:
        raise Refused("file: has no driver below its header")
    ignored = [cell.strip() for cell, field in zip(header, fields, strict=True) if field is None]
    return DriverTable(list(rows.values()), list(filter(None, ignored)))


def as_csv(accounts: Sequence[Account]) -> str:
    text = io.StringIO(newline="")
    rows = (
        [", ".join(each.tags) if name == "tags" else getattr(each, name) for name in _HEADERS]
        for each in accounts
    )
    write_csv(text, _HEADERS, rows)
    return text.getvalue()


def _field(header: str) -> str | None:
    """'Tag 2' is a column of tags too."""
    return _FIELDS.get(re.sub(r"[\W\d_]", "", header.casefold()))


def _from_header(text: str) -> tuple[Iterator[tuple[int, list[str]]], list[str]]:
    """The rows below the header, by the separator with which most of its columns are known."""
    found = []
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for _, cells in zip(range(_HEAD_ROWS), reader, strict=False):
            if "name" in (fields := set(map(_field, cells)) - {None}):
                found.append((len(fields), len(cells), reader.line_num, separator, cells))
    if not found:
        raise Refused("file: needs a header row with the column name, such as name,tags,bay,email")
    _, _, header_line, separator, header = max(found, key=lambda each: (*each[:2], -each[2]))
    rest = "\n".join(line.rstrip(" ") for line in text.split("\n")[header_line:])
    if rest.count('"') % 2:
        raise csv.Error("a quotation mark is never closed")
    reader = csv.reader(io.StringIO(rest), delimiter=separator, skipinitialspace=True)
    return ((header_line + reader.line_num, cells) for cells in reader), header


def _is_sum(fields: list[str | None], cells: list[str]) -> bool:
    row = dict(zip(fields, map(str.strip, cells), strict=False))
    is_anyones = any(row.get(each) for each in ("id", "tags", "bay", "email"))
    return row.get("name", "").casefold().rstrip(":") in _SUMS and not is_anyones


def _row(line: int, fields: list[str | None], cells: list[str]) -> DriverRow:
    if any(map(str.strip, cells[len(fields) :])):
        raise Refused(f"row {line}: has more cells than the header; put text with commas in quotes")
    values: dict[str, Any] = {}
    for field, cell in zip(fields, [*cells, *[""] * len(fields)], strict=False):
        # The export puts an apostrophe before what a spreadsheet would run.
        text = re.sub(r"(^|;)'(?=\s*[-=+@])", r"\1", cell.strip())
        if field == "tags":
            values[field] = [*values.get(field, ()), *_tags(line, text)]
        elif field in ("id", "name"):
            values[field] = " ".join(text.split())
        elif field is not None:
            values[field] = _value(field, text)
    _checked(line, {name: value for name, value in values.items() if name != "id"})
    return DriverRow(line, values)


def _value(field: str, text: str) -> Any:
    if not text:
        return DriverDetails.model_fields[field].default
    if field == "blocked":
        return _TRUTHS.get(text.casefold(), text)
    is_number = field in ("monthly_fee", "priority", "car_phases")
    return re.sub(r",(?=\d\d?$)", ".", text) if is_number else text


def _tags(line: int, text: str) -> list[str]:
    if _ROUNDED_NUMBER.search(text):
        raise Refused(
            f"row {line}: tags: a spreadsheet has turned a tag into the number {text[:20]}; "
            "format the column as text, and enter it again"
        )
    pieces = filter(None, map(str.strip, re.split(r"[,;|\n]", text)))
    return [
        tag for each in pieces for tag in (each.split() if _SPACED_TAGS.fullmatch(each) else [each])
    ]


def _add(rows: dict[str, DriverRow], row: DriverRow) -> None:
    """A driver may have one row for each tag."""
    earlier = rows.setdefault(row.values.get("id") or row.values["name"].casefold(), row)
    if len(rows) > MOST_ROWS:
        raise Refused(f"file: has more than {MOST_ROWS} drivers; split it")
    for field, value in row.values.items() if earlier is not row else ():
        if field == "tags":
            earlier.values[field] += value
        elif field != "name" and value and earlier.values[field] not in (value, None):
            raise Refused(
                f"row {row.line}: name: is also in row {earlier.line}, with another {field}; "
                "make the names differ"
            )
        elif value and field != "name":
            earlier.values[field] = value


def _checked(line: int, values: dict[str, Any]) -> DriverDetails:
    try:
        return DriverDetails(**values)
    except ValidationError as error:
        raise Refused(f"row {line}: {describe_problems(error)[0]}") from None
