"""Prices from a table: NYISO's, a daily profile, or any with times and prices."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.hints import DateOrder, Edge
from controller.inputs.parsing import dates, headers, numbers, units
from controller.inputs.parsing.headers import name_key
from controller.inputs.parsing.units import PriceUnit
from controller.inputs.prices.auctions import INTRADAY, Auction, NotPublished
from controller.inputs.prices.price_columns import price_column, price_unit
from controller.inputs.prices.quotes import Quotes, ZoneChoice
from controller.inputs.skipped import Remarks, Skipped
from controller.inputs.tables import time_roles
from controller.inputs.tables.spans import Spans
from controller.inputs.tables.table import Table
from controller.inputs.tables.time_roles import TimeRoles
from controller.inputs.tables.timeline import Timeline

_REGULATION = "regulationperkwh regulationpriceperkwh regulationprice"
_ZONES = "zone area pricearea biddingzone deliveryarea region mapcode node"
_AUCTION = headers.terms("sequence auction")
_MOST_AUCTIONS = 10

NEW_YORK = ZoneInfo("America/New_York")
_NYISO_UNIT = PriceUnit("USD/MWh", 1000, "USD")
# Until June 2016 damasp had a row an hour and columns by region.
_NYISO_REGULATION = "nycaregulationcapacity eastregulation westregulation"
_NYISO_WEST = {"west", "genese", "centrl", "north", "mhkvl"}


def read_price_table(
    table: Table, kind: str, timezone: ZoneInfo | None, zones: ZoneChoice, remarks: Remarks
) -> Iterator[Quotes]:
    table.check_roles(*time_roles.ROLES, "price", "regulation", "zone")
    remarks.skipped.add_unread(table)
    table = table.chosen(table.hints.where)
    if table.has("timestamp", "name", "ptid", "lbmp"):
        return _nyiso_energy(table, zones, remarks)
    if table.has("timestamp") and any(map(table.has, _NYISO_REGULATION.split())):
        return _nyiso_regulation(table, remarks)
    return _ordinary(table, kind, timezone, zones, remarks)


def _ordinary(
    table: Table, kind: str, timezone: ZoneInfo | None, zones: ZoneChoice, remarks: Remarks
) -> Iterator[Quotes]:
    zone_column = _zone_column(table)
    if zone_column is not None:
        chosen = _of_zone(table, zone_column, zones, remarks.skipped)
        if chosen is None:
            return
        table = chosen
    roles = TimeRoles.of(table)
    regulation = table.find("regulation", _REGULATION)
    auction_column = _auction_column(table)
    besides = [*roles.columns, regulation, zone_column, auction_column]
    price = price_column(table, besides, zones if zone_column is None else None)
    if all(numbers.is_blank(row.cells[price]) for row in table.rows):
        raise NotPublished(f"{table.name}: {table.label(price)} is empty, or not published yet")
    unit = price_unit(table, price)
    columns = [(price, unit)]
    if regulation is not None:
        columns.append((regulation, units.price_unit(table.headers[regulation]) or unit))
    for auction, rows in _by_auction(table, auction_column, price):
        timeline = Timeline(
            replace(roles, table=rows),
            timezone or (ZoneInfo("UTC") if roles.is_daily else None),
            is_export=kind == "table",
            are_levels=True,
            may_be_open=True,
        )
        spans = None if roles.is_daily else timeline.spans(remarks)
        for column, unit in columns:
            values = [unit.per_kwh(value) for value in rows.numbers(column)]
            is_regulation = column != price
            # A row is counted once, for its energy price.
            counted = Remarks() if is_regulation else remarks
            if spans is None:
                yield Quotes(
                    "daily profile", unit, timeline.profile(values, counted), is_regulation
                )
            else:
                excused = set(range(len(values))) if is_regulation else _unpublished(spans, column)
                steps = spans.steps(values, counted.skipped, excused)
                yield Quotes(kind, unit, steps, is_regulation, auction)


def _unpublished(spans: Spans, column: int) -> set[int]:
    """The empty rows after the last price, as in an export of the current year."""
    cells = [row.cells[column] for row in spans.table.rows]
    filled_s = spans.starts_s[[not numbers.is_blank(cell) for cell in cells]]
    return set(np.flatnonzero(spans.starts_s > np.nanmax(filled_s, initial=0)).tolist())


def _zone_column(table: Table) -> int | None:
    """By its name, or else because it holds the zone that the user chose."""
    column = table.find("zone", _ZONES)
    if column is not None or table.hints.zone is None:
        return column if column is not None and table.sample(column) else None
    wanted, numeric = name_key(table.hints.zone), table.numeric_columns()
    texts = (column for column in table.columns if column not in numeric)
    return next((i for i in texts if wanted in map(name_key, set(table.texts(i)))), None)


def _of_zone(table: Table, column: int, zones: ZoneChoice, skipped: Skipped) -> Table | None:
    skipped.add("no zone", table.texts(column).count(""))
    zone = zones.pick(table.name, filter(None, dict.fromkeys(table.texts(column))))
    return None if zone is None else table.having(column, zone, name_key)


def _auction_column(table: Table) -> int | None:
    named = table.free(i for i in table.columns if headers.says(table.headers[i], _AUCTION))
    few = (i for i in named if len(set(table.texts(i))) <= _MOST_AUCTIONS)
    # A header such as 'Auction price' or 'Auction date' is not about which auction it is.
    return next((i for i in few if len(headers.words(table.headers[i])) == 1), None)


def _by_auction(table: Table, column: int | None, price: int) -> Iterator[tuple[Auction, Table]]:
    contract = INTRADAY if "intraday" in name_key(table.headers[price]) else ""
    texts = [""] * len(table.rows) if column is None else table.texts(column)
    auctions = {text: Auction.named(f"{contract} {text}") for text in set(texts)}
    for auction in sorted(set(auctions.values())):
        yield auction, table.keeping(auctions[text] == auction for text in texts)


def _nyiso_energy(table: Table, zones: ZoneChoice, remarks: Remarks) -> Iterator[Quotes]:
    chosen = _of_zone(table, table.matching("name")[0], zones, remarks.skipped)
    if chosen is not None:
        yield _nyiso(chosen, table.matching("lbmp")[0], remarks)


def _nyiso_regulation(table: Table, remarks: Remarks) -> Iterator[Quotes]:
    """One price holds for the whole state, also for the border zones that the file leaves out."""
    names = _NYISO_REGULATION.split()
    if name_key(table.hints.zone or "") in _NYISO_WEST:
        names.reverse()
    column = next(column for name in names for column in table.matching(name))
    for zone_column in table.matching("name")[:1]:
        table = table.having(zone_column, table.texts(zone_column)[0])
    yield replace(_nyiso(table, column, remarks), is_regulation=True)


def _nyiso(table: Table, column: int, remarks: Remarks) -> Quotes:
    """New York's clock and month-first dates, whatever the site's own."""
    values = [_NYISO_UNIT.per_kwh(value) for value in table.numbers(column)]
    time = table.matching("timestamp")[0]
    order = DateOrder.MONTH_FIRST
    # A European spreadsheet rewrites the dates, but leaves the file's name as it was.
    named_day = re.match(r"\d{8}", PurePath(table.name).name)
    first = dates.parse_date(table.texts(time)[0], DateOrder.DAY_FIRST)
    if named_day and first and f"{first:%Y%m%d}" == named_day[0]:
        order = DateOrder.DAY_FIRST
    # Hourly files stamp the start of each hour, and real-time files the end of each interval.
    is_hourly = table.mostly(time, lambda text: not re.search(r"\s\d\d?:(?!00)", text))
    edge = Edge.START if is_hourly else Edge.END
    spans = Timeline(TimeRoles(table, time, None), NEW_YORK, order, edge).spans(remarks)
    steps = spans.steps(values, remarks.skipped)
    return Quotes("NYISO", _NYISO_UNIT, steps)
