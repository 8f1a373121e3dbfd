"""The column of a table that holds the price, and its unit."""

from collections.abc import Iterable
from dataclasses import replace

from controller.inputs.parsing import headers, units
from controller.inputs.parsing.units import PriceUnit
from controller.inputs.prices.auctions import NotPublished
from controller.inputs.prices.quotes import ZoneChoice
from controller.inputs.tables.column_units import unit_texts
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import quoted
from controller.model.errors import InputError

_NAMES = """energyperkwh energyprice valueincvat marketprice price spotprice dayaheadprice
    electricityprice lbmp lmp unitrate rate tariff preis strompreis pris spotpris prix prijs precio
    hinta"""
_PRICE = headers.terms("price preis pris prix prijs precio preco prezzo hinta cena lbmp lmp rrp")


def price_column(table: Table, besides: Iterable[int | None], zones: ZoneChoice | None) -> int:
    """By the user's choice of column, zone or currency; else by name, unit and content.

    `zones` is None where the zone has already chosen the rows.
    """
    given = table.given("price")
    if given is not None:
        return given
    others = table.free(sorted(set(table.columns) - set(besides)))
    named = table.usual(_NAMES, others)
    numeric = [column for column in table.numeric_columns() if column in others]
    if currency := units.currency_in(table.hints.unit or ""):
        numeric = [i for i in numeric if units.currency_in(table.headers[i]) == currency] or numeric
    with_unit = [column for column in numeric if units.price_unit(table.headers[column])]
    likely = table.usual(_NAMES, numeric) or with_unit or table.saying(_PRICE, numeric)
    if zones is not None and table.hints.zone is not None:
        wanted = f" {' '.join(headers.words(table.hints.zone))} "
        of_zone = [i for i in others if wanted in f" {' '.join(headers.words(table.headers[i]))} "]
        if of_zone:
            zones.pick(table.name, [table.hints.zone])
            filled = [column for column in of_zone if column in numeric] or of_zone
            return table.only("price", [i for i in filled if i in likely] or filled)
    if not likely and named:
        return named[0]
    identifiers = table.saying(headers.IDENTIFIER, numeric)
    candidates = likely or [column for column in numeric if column not in identifiers] or numeric
    if not candidates and any(not table.sample(column) for column in others):
        raise NotPublished(f"{table.name}: holds no prices; they may be not published yet")
    return table.only("price", candidates)


def price_unit(table: Table, column: int) -> PriceUnit:
    texts = unit_texts(table, column)
    unit = next(filter(None, map(units.price_unit, texts)), None)
    for currency_column in table.matching("currency")[:1]:
        texts += sorted(set(table.texts(currency_column)))
    currency = next(filter(None, map(units.currency_in, texts)), None)
    if table.hints.unit is not None:
        stated = units.price_unit(f"price {table.hints.unit}")
        if stated is None:
            advice = _unit_choices(table, column, currency)
            raise InputError(f"{quoted(table.hints.unit)} is no unit of price; use {advice}")
        # A bare 'kWh' completes a header such as 'Price (ct)'.
        is_bare = stated.name.startswith("per ") and unit is None
        completed = units.price_unit(f"{table.headers[column]} per {table.hints.unit}")
        unit = completed if is_bare else stated
    if unit is None:
        raise table.error(
            f"{table.label(column)} could be per kWh or per MWh; "
            f"say which with {_unit_choices(table, column, currency)}"
        )
    return replace(unit, currency=unit.currency or currency)


def _unit_choices(table: Table, column: int, currency: str | None) -> str:
    """With the file's own currency, and with none where it states none."""
    as_kwh = units.price_unit(f"{table.headers[column]} per kWh")
    if as_kwh is not None and as_kwh.divisor == 100:
        return table.hints.setting("unit", "kWh", "MWh")
    if currency is not None:
        return table.hints.setting("unit", f"{currency}/MWh", f"{currency}/kWh", "ct/kWh")
    choices = table.hints.setting("unit", "MWh", "kWh", "ct/kWh")
    return f"{choices}; a currency may go first, as in {table.hints.setting('unit', 'EUR/MWh')}"
