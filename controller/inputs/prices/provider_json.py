"""Providers' JSON replies, as tables of prices."""

from dataclasses import replace

from controller.inputs import content
from controller.inputs.hints import Hints
from controller.inputs.prices.quotes import NotPublished
from controller.inputs.tables.table import Table
from controller.model.errors import InputError


def price_table(name: str, document: content.Json, hints: Hints) -> tuple[str, Table]:
    """The format's name, and its rows. What the reply says once for all becomes the title."""
    match document:
        case {"multiAreaEntries": []} | {"multiIndexEntries": []} | {"results": []} | {"data": []}:
            raise NotPublished(f"{name}: holds no prices")
        case {"multiAreaEntries": [*entries]} | {"multiIndexEntries": [*entries]}:
            records = [record for entry in entries for record in _by_area(name, entry)]
            table = content.table_of(name, records, replace(hints, unit=None, columns={}))
            return "Nord Pool", replace(table, title=f"{_said(document, 'currency')}/MWh")
    table = content.as_table(name, document, hints)
    if table.has("value_inc_vat", "valid_from"):
        return "Octopus", replace(table, title="pence/kWh")
    title = f"{_said(document, 'currency')} {_said(document, 'unit')}"
    return "aWATTar" if table.has("marketprice") else "JSON", replace(table, title=title)


def _said(document: content.Json, key: str) -> str:
    value = document.get(key) if isinstance(document, dict) else None
    return value if isinstance(value, str) else ""


def _by_area(name: str, entry: object) -> list[content.Record]:
    match entry:
        case {"deliveryStart": start, "deliveryEnd": end, "entryPerArea": dict(prices)}:
            return [
                {"start": start, "end": end, "zone": area, "price": price}
                for area, price in prices.items()
            ]
    raise InputError(f"{name}: each entry needs deliveryStart, deliveryEnd and entryPerArea")
