"""What a document is, by its content: a table, JSON or XML."""

import io
import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from pydantic_core import from_json

from controller.inputs import limits
from controller.inputs.documents import Document
from controller.inputs.hints import Hints
from controller.inputs.tables.delimited import read_delimited
from controller.inputs.tables.json_lists import Json, json_table
from controller.inputs.tables.reshape import reshaped
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import ADVICE, decode
from controller.inputs.tables.workbook import read_workbook
from controller.model.errors import InputError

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
    return reshaped(table)


def read_table(document: Document, hints: Hints) -> Table:
    return as_table(document.name, parse(document, hints), hints)


def as_table(name: str, content: Table | Json | Element, hints: Hints) -> Table:
    if isinstance(content, Element):
        raise InputError(f"{name}: is XML, which is read only for prices; use CSV, xlsx or JSON")
    if isinstance(content, Table):
        return content
    return reshaped(json_table(name, content, hints))


def check_json_extent(name: str, text: str, most_values: int | None = None) -> None:
    """Call this before parsing: parsed JSON can take thirty times the memory of its text."""
    most_values = most_values or limits.JSON_VALUES
    if text.count("[") + text.count("{") > limits.ROWS or text.count(",") > most_values:
        raise InputError(
            f"{name}: has more than {limits.ROWS:,} lists and objects or {most_values:,} values "
            "of JSON; split it into parts"
        )


def _json(name: str, text: str) -> Json:
    check_json_extent(name, text)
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
