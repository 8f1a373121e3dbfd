"""Copying one store into another, which is how a site moves from SQLite to PostgreSQL."""

from sqlalchemy import Connection, func, select, text

from controller.model.errors import InputError
from controller.store import schema, tables
from controller.store.database import Database, put_rows
from controller.store.locks import locked

_BY_TRANSFORMER = (
    tables.stays,
    tables.receipts,
    tables.settlements,
    tables.ended_sessions,
    tables.memories,
)
_OF_DAEMONS = (tables.daemons, tables.claims)
_ROWS_AT_ONCE = 2000


def copy_store(source: Database, target: Database) -> dict[str, int]:
    """All or nothing, and only while no daemon runs on either. Returns the new rows by table."""
    if not schema.has_data(source):
        raise InputError(f"{source.name}: is no store that `ampherd run` has written")
    with source.reading() as reading:
        names = sorted(_transformers(reading))
    with locked(source, names), locked(target, names):
        schema.upgrade(target)
        with source.reading() as reading, target.writing() as writing:
            if target.config.is_postgres:
                writing.execute(text("SET LOCAL idle_in_transaction_session_timeout = '60s'"))
            if known := sorted(_transformers(writing).intersection(names)):
                raise InputError(
                    f"the store {target.name} already holds transformer {known[0]!r}; "
                    "nothing was copied. Import into a store on which it has not run"
                )
            return _copy(reading, writing)


def _transformers(connection: Connection) -> set[str]:
    columns = (table.c.transformer_id for table in _BY_TRANSFORMER)
    return {name for each in columns for name in connection.scalars(select(each).distinct())}


def _copy(reading: Connection, writing: Connection) -> dict[str, int]:
    copied = {}
    for table in (each for each in tables.metadata.sorted_tables if each not in _OF_DAEMONS):
        size = select(func.count()).select_from(table)
        before = writing.execute(size).scalar_one()
        columns = [each for each in table.c if each is not table.autoincrement_column]
        rows = reading.execute(select(*columns).order_by(*table.primary_key)).mappings()
        for some in rows.partitions(_ROWS_AT_ONCE):
            put_rows(writing, table, [dict(row) for row in some], replace=False)
        copied[table.name] = writing.execute(size).scalar_one() - before
    return copied
