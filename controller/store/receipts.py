"""Reading receipts and settlements."""

from dataclasses import fields
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Connection, func, select

from controller.model.commands import Receipt, Settlement
from controller.model.drivers import Directory, tag_key
from controller.model.receipts import ReceiptFilter, ReceiptTotals
from controller.model.time import to_datetime
from controller.store import tables
from controller.store.changes import TABLES, Statement

Kind = TypeVar("Kind", bound=Statement)
TIME: dict[type, ColumnElement[Any]] = {
    Receipt: tables.receipts.c.departure,
    Settlement: tables.settlements.c.start,
}


def read_rows(
    connection: Connection,
    kind: type[Kind],
    wanted: list[ColumnElement[bool]],
    limit: int | None = None,
) -> list[tuple[str, Kind]]:
    """Each with its transformer, newest first."""
    table = TABLES[kind]
    query = select(table.c.transformer_id, *(table.c[each.name] for each in fields(kind)))
    query = query.where(*wanted).order_by(TIME[kind].desc(), *table.primary_key).limit(limit)
    make: Any = kind
    return [(name, make(*values)) for name, *values in connection.execute(query)]


def read_totals(connection: Connection, wanted: list[ColumnElement[bool]]) -> list[ReceiptTotals]:
    """One for each currency."""
    columns = tables.receipts.c
    amounts = (columns.energy_kwh, columns.shortfall_kwh, columns.cost, columns.unregulated_cost)
    counts = func.count(), func.count().filter(columns.shortfall_kwh > 0)
    query = select(columns.currency, *counts, *map(func.sum, amounts)).where(*wanted)
    return [
        ReceiptTotals(currency, stays, short, *(round(each, 4) for each in sums))
        for currency, stays, short, *sums in connection.execute(query.group_by(columns.currency))
    ]


def conditions(
    connection: Connection, wanted: ReceiptFilter, directory: Directory
) -> list[ColumnElement[bool]]:
    columns = tables.receipts.c
    exact = {
        columns.transformer_id: wanted.transformer_id,
        columns.charger_id: wanted.charger_id,
        columns.driver_id: wanted.driver_id,
    }
    found = [column == value for column, value in exact.items() if value is not None]
    if wanted.since_s is not None:
        found.append(columns.departure >= to_datetime(wanted.since_s))
    if wanted.until_s is not None:
        found.append(columns.departure < to_datetime(wanted.until_s))
    if wanted.driver is not None:
        key, accounts = tag_key(wanted.driver), directory.all.values()
        ids = [each.id for each in accounts if key in (each.id, each.name.casefold())]
        tags = connection.scalars(select(columns.driver).where(*found).distinct())
        spellings = [tag for tag in tags if tag and tag_key(tag) == key]
        found.append(columns.driver_id.in_(ids) | columns.driver.in_(spellings))
    return found
