"""Copying one store into another, which is how a site moves from SQLite to PostgreSQL."""

from sqlalchemy import Connection, select

from controller.model.drivers import Directory
from controller.model.errors import InputError
from controller.store import schema, tables
from controller.store.backup import readable
from controller.store.database import Database
from controller.store.drivers import read_accounts, save_accounts
from controller.store.locks import locked
from controller.store.restore import add_missing, count_rows, without_taken

_BY_TRANSFORMER = (
    tables.stays,
    tables.receipts,
    tables.settlements,
    tables.ended_sessions,
    tables.memories,
)


def copy_store(source: Database, target: Database) -> dict[str, int]:
    """All or nothing, and only while no daemon runs on either. Returns the new rows by table."""
    if schema.stored_format(source) is None:
        raise InputError(f"{source.name}: is no store that `ampherd run` has written")
    with source.reading() as reading:
        names = sorted(_transformers(reading))
    with locked(source, names), locked(target, names), readable(source) as current:
        schema.upgrade(target)
        with (current or source).reading() as reading, target.exclusively() as writing:
            if known := sorted(_transformers(writing).intersection(names)):
                raise InputError(
                    f"the store {target.name} already holds transformer {known[0]!r}; "
                    "nothing was copied. Import into a store on which it has not run"
                )
            months = select(tables.closed_months.c.month)
            if both := sorted(set(reading.scalars(months)).intersection(writing.scalars(months))):
                raise InputError(
                    f"both stores have closed {both[0]}, and a store has one set of statements; "
                    "nothing was copied. Import into a database of its own"
                )
            return _copy(reading, writing)


def _transformers(connection: Connection) -> set[str]:
    columns = (table.c.transformer_id for table in _BY_TRANSFORMER)
    return {name for each in columns for name in connection.scalars(select(each).distinct())}


def _copy(reading: Connection, writing: Connection) -> dict[str, int]:
    before = {table: count_rows(writing, table) for table in tables.OF_THE_SITE}
    present = Directory(read_accounts(writing))
    save_accounts(writing, [without_taken(each, present) for each in read_accounts(reading)])
    for table in tables.OF_THE_SITE:
        add_missing(reading, writing, table)
    return {table.name: count_rows(writing, table) - size for table, size in before.items()}
