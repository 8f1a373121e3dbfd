"""What a document is, by its content: a table, JSON or XML."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from pydantic_core import from_json

from controller.inputs import limits
from controller.inputs.documents import Document
from controller.inputs.hints import Hints
from controller.inputs.parsing.numbers import Cell
from controller.inputs.tables.delimited import read_delimited
from controller.inputs.tables.layout import check_extent
from controller.inputs.tables.table import Row, Table
from controller.inputs.tables.text import ADVICE, decode
from controller.inputs.tables.workbook import read_workbook
from controller.model.errors import InputError

Json = dict[str, Any] | list[Any]
Record = Mapping[str, Any]

_JSON_START = re.compile(r'\{|\[\s*[\[\]{"\d-]')
_HTML_START = re.compile(r"<!doctype html|<html", re.IGNORECASE)


def parse(document: Document, hints: Hints) -> Table | Json | Element:
    name = document.name
    if document.is_workbook:
        table = read_workbook(document, hints)
    else:
        advice = f"{ADVICE}, or name its code page, as in {hints.setting('encoding', 'cp1251')}"
        text = decode(document.data, name, hints.encoding, advice)
        start = text.lstrip()
        if _HTML_START.match(start):
            raise InputError(f"{name}: is a web page, not data; download the file that it links to")
        if start.startswith("<"):
            return _xml(name, start)
        if _JSON_START.match(start):
            return _json(name, text)
        table = read_delimited(name, text, hints)
    if table is None:
        raise InputError(f"{name}: has no rows with times or numbers")
    return table


def read_table(document: Document, hints: Hints) -> Table:
    return as_table(document.name, parse(document, hints), hints)


def as_table(name: str, content: Table | Json | Element, hints: Hints) -> Table:
    if isinstance(content, Element):
        raise InputError(f"{name}: is XML, which is read only for prices; use CSV, xlsx or JSON")
    if isinstance(content, Table):
        return content
    return table_of(name, records_in(name, content), hints)


def records_in(name: str, content: Json) -> list[Record]:
    """The longest list of objects at any depth, or else lists side by side as columns."""
    lists: list[list[Record]] = []
    pending: list[Any] = [content]
    while pending:
        value = pending.pop()
        if isinstance(value, dict):
            pending += value.values()
        elif isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            lists.append(value)
    if not lists and isinstance(content, dict):
        columns = {
            key: value for key, value in content.items() if isinstance(value, list) and value
        }
        if len({len(column) for column in columns.values()}) == 1:
            rows = zip(*columns.values(), strict=True)
            return [dict(zip(columns, row, strict=True)) for row in rows]
    if not lists:
        raise InputError(f"{name}: holds no list of JSON objects with times and values")
    return max(lists, key=len)


def table_of(name: str, records: Sequence[Record], hints: Hints) -> Table:
    headers = list(dict.fromkeys(key for record in records for key in record))
    check_extent(name, len(records), len(headers))
    rows = [
        Row(line, [_cell(record.get(header)) for header in headers])
        for line, record in enumerate(records, 1)
    ]
    return Table(name, headers, rows, hints)


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return value
    return str(value).strip() if isinstance(value, str | int) else ""


def _json(name: str, text: str) -> Json:
    try:
        content: Json = from_json(text)
    except ValueError as error:
        try:
            # One object on each line is JSON too, as logs and exports write it.
            content = [from_json(line) for line in text.split("\n") if line.strip()]
        except ValueError:
            raise InputError(f"{name}: is not valid JSON: {error}") from None
    return content


def _xml(name: str, text: str) -> Element:
    """Tags lose their namespaces, which change with every version of a format."""
    depth = 0
    events = iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=True)
    element: Element
    try:
        for count, (event, element) in enumerate(events):
            depth += 1 if event == "start" else -1
            if depth > limits.XML_DEPTH or count > 2 * limits.ROWS:
                raise InputError(
                    f"{name}: has more than {limits.XML_DEPTH} levels or "
                    f"{limits.ROWS:,} elements of XML"
                )
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError(
            f"{name}: has a DOCTYPE, whose entities are never expanded; remove it"
        ) from None
    except ParseError as error:
        raise InputError(f"{name}: is not valid XML: {error}") from None
    return element
