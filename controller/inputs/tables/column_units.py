"""Where a table states the unit of a column."""

import re
import unicodedata

from controller.inputs.parsing import units
from controller.inputs.parsing.numbers import is_blank, unit_after_number
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError

_UNIT_COLUMNS = """unit units uom unitofmeasure unitofmeasurement einheit masseinheit enhet enhed
    eenheid unite unidad unidade unita yksikko jednostka"""


def column_watt_unit(table: Table, column: int, choices: str) -> units.WattUnit | None:
    """As the user says, or else the file."""
    if table.hints.unit is None:
        *near, title = unit_texts(table, column)
        unit = next(filter(None, map(units.watt_unit, near)), None)
        return unit or _only(units.watt_units(title)) or _in_descriptions(table)
    unit = units.watt_unit(table.hints.unit)
    if unit is None:
        raise InputError(
            f"{quoted(table.hints.unit)} is no unit here; "
            f"use {table.hints.setting('unit', *choices.split())}"
        )
    return unit


def unit_texts(table: Table, column: int) -> list[str]:
    """The texts that may state a column's unit: its cells, header, a unit column, the title."""
    in_cells = {unit_after_number(text) for text in set(table.texts(column))} - {""}
    stated = {_unit_key(text): text for text in in_cells}
    advice = "keep to one"
    for unit_column in table.usual(_UNIT_COLUMNS, table.columns):
        texts = {_unit_key(t): t for t in set(table.texts(unit_column)) if not is_blank(t)}
        stated |= texts
        if len(texts) > 1:
            advice = table.choice_of_rows(unit_column)
    if len(stated) > 1:
        raise table.error(f"mixes the units {listed(sorted(stated.values()))}; {advice}")
    # In a title, '44 kW' describes the site and not the values.
    title = re.sub(r"\d ?[kM]?Wh?\b", "", table.title)
    return [*in_cells, table.headers[column], *stated.values(), title]


def _unit_key(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).casefold().strip(".").split())


def _in_descriptions(table: Table) -> units.WattUnit | None:
    """From a column that describes each row, as 'kWh' and 'Active import (kWh)' do."""

    def describes(text: str) -> bool:
        return re.search(r"(?i)^[km]?wh?$|[(\[][km]?wh?[)\]]$", text) is not None

    columns = [column for column in table.columns if table.mostly(column, describes)]
    texts = {text for column in columns for text in table.texts(column)}
    return _only([unit for text in texts for unit in units.watt_units(text)])


def _only(found: list[units.WattUnit]) -> units.WattUnit | None:
    return found[0] if len(set(found)) == 1 else None
