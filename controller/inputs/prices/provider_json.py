"""Providers' JSON replies, as tables of prices."""

from dataclasses import replace

from controller.inputs import content
from controller.inputs.hints import Hints
from controller.inputs.prices.auctions import NotPublished
from controller.inputs.tables.json_lists import Json, NoRecords, Record, other_lists, table_of
from controller.inputs.tables.table import Table
from controller.model.errors import InputError


def price_table(name: str, document: Json, hints: Hints) -> tuple[str, Table]:
    """The format's name, and its rows."""
    unpublished = NotPublished(f"{name}: holds no prices; they may be not published yet")
    match document:
        case {"multiAreaEntries": [*entries]} | {"multiIndexEntries": [*entries]}:
            assert isinstance(document, dict)
            records = [record for entry in entries for record in _by_area(name, entry)]
            if not records:
                raise unpublished
            table = table_of(name, records, replace(hints, unit=None, columns={}))
            others = {
                key: len(value)
                for key, value in document.items()
                if isinstance(value, list) and value != entries and value
                if isinstance(value[0], dict)
            }
            title = f"{document.get('currency') or ''}/MWh"
            return "Nord Pool", replace(table, title=title, left_out=other_lists(others))
        case {"results": []} | {"data": []}:
            raise unpublished
    try:
        table = content.as_table(name, document, hints)
    except NoRecords:
        raise unpublished from None
    if table.has("value_inc_vat", "valid_from"):
        return "Octopus", replace(table, title="pence/kWh")
    return "aWATTar" if table.has("marketprice") else "JSON", table


def _by_area(name: str, entry: object) -> list[Record]:
    match entry:
        case {"deliveryStart": start, "deliveryEnd": end, "entryPerArea": dict(prices)}:
            return [
                {"start": start, "end": end, "zone": area, "price": price}
                for area, price in prices.items()
            ]
    raise InputError(f"{name}: each entry needs deliveryStart, deliveryEnd and entryPerArea")
