"""Prices from a table: NYISO's, a daily profile, or any with times and prices."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath
from zoneinfo import ZoneInfo

from controller.inputs.hints import DateOrder
from controller.inputs.parsing import dates, units
from controller.inputs.parsing.units import PriceUnit
from controller.inputs.prices.quotes import Quotes, ZoneChoice
from controller.inputs.skipped import Skipped
from controller.inputs.tables import timeline
from controller.inputs.tables.table import Table, name_key, words
from controller.inputs.tables.text import quoted
from controller.inputs.tables.timeline import Timeline
from controller.model.errors import InputError

_PRICES = """energyperkwh energyprice valueincvat marketprice price spotprice dayaheadprice
    electricityprice lbmp lmp unitrate rate tariff preis strompreis pris spotpris prix prijs precio
    hinta"""
_REGULATION = "regulationperkwh regulationpriceperkwh regulationprice"
_ZONES = "zone area pricearea biddingzone deliveryarea region mapcode node"
_UNITS = ("EUR/MWh", "EUR/kWh", "ct/kWh")

NEW_YORK = ZoneInfo("America/New_York")
_NYISO_UNIT = PriceUnit("USD/MWh", 1000, "USD")
# Until June 2016 damasp had a row an hour and columns by region.
_NYISO_REGULATION = "nycaregulationcapacity eastregulation westregulation"
_NYISO_WEST = {"west", "genese", "centrl", "north", "mhkvl"}


def read_price_table(
    table: Table, kind: str, timezone: ZoneInfo | None, zones: ZoneChoice, skipped: Skipped
) -> Iterator[Quotes]:
    table.check_roles(*timeline.ROLES, "price", "regulation", "zone")
    skipped.add_overlong(table)
    if table.has("timestamp", "name", "ptid", "lbmp"):
        return _nyiso_energy(table, zones, skipped)
    if table.has("timestamp") and any(map(table.has, _NYISO_REGULATION.split())):
        return _nyiso_regulation(table, skipped)
    return _ordinary(table, kind, timezone, zones, skipped)


def _ordinary(
    table: Table, kind: str, timezone: ZoneInfo | None, zones: ZoneChoice, skipped: Skipped
) -> Iterator[Quotes]:
    zone_column = table.find("zone", _ZONES)
    if zone_column is not None and any(table.texts(zone_column)):
        chosen = _of_zone(table, zone_column, zones, skipped)
        if chosen is None:
            return
        table = chosen
    times = Timeline.of(table)
    regulation = table.find("regulation", _REGULATION)
    price = _price_column(table, [*times.columns, regulation, zone_column], zones)
    unit = _unit(table, price)
    columns = [(price, unit)]
    if regulation is not None:
        columns.append((regulation, units.price_unit(table.headers[regulation]) or unit))
    for column, unit in columns:
        values = [unit.per_kwh(value) for value in table.numbers(column)]
        # A row is counted once, for its energy price.
        counted = skipped if column == price else Skipped()
        if times.is_daily:
            profile = times.profile(values, timezone or ZoneInfo("UTC"), counted)
            yield Quotes("daily profile", unit, profile, column != price)
        else:
            yield Quotes(kind, unit, times.steps(values, timezone, counted), column != price)


def _of_zone(table: Table, column: int, zones: ZoneChoice, skipped: Skipped) -> Table | None:
    skipped.add("no zone", table.texts(column).count(""))
    zone = zones.pick(table.name, filter(None, dict.fromkeys(table.texts(column))))
    return None if zone is None else table.having(column, zone, name_key)


def _price_column(table: Table, besides: list[int | None], zones: ZoneChoice) -> int:
    numeric = table.numeric_columns(besides)
    if table.hints.zone is not None and "price" not in table.hints.columns:
        wanted = " ".join(words(table.hints.zone))
        of_zone = [i for i in numeric if f" {wanted} " in f" {' '.join(words(table.headers[i]))} "]
        if len(of_zone) == 1:
            zones.pick(table.name, [table.hints.zone])
            return of_zone[0]
    with_unit = [column for column in numeric if units.price_unit(table.headers[column])]
    return table.require("price", _PRICES, with_unit or numeric)


def _unit(table: Table, column: int) -> PriceUnit:
    setting = table.hints.setting("unit", *_UNITS)
    texts = units.unit_texts(table, column)
    unit = next(filter(None, map(units.price_unit, texts)), None)
    if table.hints.unit is not None:
        stated = units.price_unit(f"price {table.hints.unit}")
        if stated is None:
            raise InputError(f"{quoted(table.hints.unit)} is no unit of price; use {setting}")
        # A bare 'kWh' completes a header such as 'Price (ct)'.
        is_bare = stated.name.startswith("per ") and unit is None
        unit = (
            units.price_unit(f"{table.headers[column]} per {table.hints.unit}")
            if is_bare
            else stated
        )
    if unit is None:
        raise table.error(
            f"{table.label(column)} could be per kWh or per MWh; say which with {setting}"
        )
    for currency_column in table.matching("currency")[:1]:
        texts += sorted(set(table.texts(currency_column)))
    named = (units.price_unit(f"{text} per kWh") for text in texts)
    return replace(
        unit, currency=unit.currency or next((u.currency for u in named if u and u.currency), None)
    )


def _nyiso_energy(table: Table, zones: ZoneChoice, skipped: Skipped) -> Iterator[Quotes]:
    chosen = _of_zone(table, table.matching("name")[0], zones, skipped)
    if chosen is not None:
        yield _nyiso(chosen, table.matching("lbmp")[0], skipped)


def _nyiso_regulation(table: Table, skipped: Skipped) -> Iterator[Quotes]:
    """One price holds for the whole state, also for the border zones that the file leaves out."""
    names = _NYISO_REGULATION.split()
    if name_key(table.hints.zone or "") in _NYISO_WEST:
        names.reverse()
    column = next(column for name in names for column in table.matching(name))
    for zone_column in table.matching("name")[:1]:
        table = table.having(zone_column, table.texts(zone_column)[0])
    yield replace(_nyiso(table, column, skipped), is_regulation=True)


def _nyiso(table: Table, column: int, skipped: Skipped) -> Quotes:
    """New York's clock and month-first dates, whatever the site's own."""
    values = [_NYISO_UNIT.per_kwh(value) for value in table.numbers(column)]
    time = table.matching("timestamp")[0]
    order = DateOrder.MONTH_FIRST
    # A European spreadsheet rewrites the dates, but leaves the file's name as it was.
    named_day = re.match(r"\d{8}", PurePath(table.name).name)
    first = dates.parse_date(table.texts(time)[0], DateOrder.DAY_FIRST)
    if named_day and first and f"{first:%Y%m%d}" == named_day[0]:
        order = DateOrder.DAY_FIRST
    steps = Timeline(table, time, None, None).steps(values, NEW_YORK, skipped, order)
    return Quotes("NYISO", _NYISO_UNIT, steps)
