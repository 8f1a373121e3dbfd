"""Copying a store into a SQLite file, as it is at one moment, whatever its format."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pydantic import SecretStr
from sqlalchemy import func, inspect, select

from controller.config.store import StoreConfig
from controller.model.errors import InputError, ServiceError
from controller.store import schema, tables
from controller.store.database import Database, allow_pauses

ROWS_AT_ONCE = 2000


def sqlite_file(file: Path) -> closing[Database]:
    return closing(Database(StoreConfig(url=SecretStr(f"sqlite:///{file.absolute()}"))))


def back_up(database: Database, file: Path) -> dict[str, int]:
    """Replaces `file` only with a whole copy, which its owner alone can read. Counts its rows."""
    if schema.stored_format(database) is None:
        raise InputError(f"no daemon has used the store {database.name} yet; nothing to back up")
    _check_may_replace(file, database)
    try:
        with tempfile.TemporaryDirectory(prefix=".ampherd-", dir=file.parent) as folder:
            copy = Path(folder) / "backup.db"
            _copy(database, copy)
            rows = _checked_rows(copy)
            with copy.open("rb") as written:
                os.fsync(written.fileno())
            copy.replace(file)
    except OSError as error:
        raise InputError(f"{file}: cannot be written ({error.strerror}); check the path") from None
    return rows


@contextmanager
def readable(database: Database) -> Iterator[Database | None]:
    """The store in this release's format, without changing it. None if it is empty.

    An older one is read from a copy, since a daemon of its own release may be running on it.
    """
    found = schema.stored_format(database)
    if found in (None, schema.FORMATS[-1]):
        yield database if found else None
        return
    with tempfile.TemporaryDirectory(prefix="ampherd-") as folder:
        _copy(database, file := Path(folder) / "copy.db")
        with sqlite_file(file) as copy:
            schema.upgrade(copy)
            yield copy


def _check_may_replace(file: Path, database: Database) -> None:
    live = database.config.file
    if live is not None and str(file.resolve()) in (
        f"{live.resolve()}{suffix}" for suffix in ("", "-wal", "-shm")
    ):
        raise InputError(f"{file}: is the store itself; name another file")
    if file.is_dir():
        raise InputError(f"{file}: is a folder; name a file in it")
    if file.exists() and not (file.is_file() and (is_sqlite(file) or not file.stat().st_size)):
        raise InputError(f"{file}: exists and is no backup, so it is kept; name another file")
    if Path(f"{file}-wal").exists():
        raise InputError(f"{file}: is a store that is in use; name another file")


def is_sqlite(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(16) == b"SQLite format 3\0"


def _copy(database: Database, file: Path) -> None:
    file.touch(0o600)
    if not database.config.is_postgres:
        with database.autocommitting() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(file),))
        return
    with sqlite_file(file) as copy:
        schema.upgrade(copy, schema.stored_format(database) or "head")
        with database.reading() as reading, copy.writing() as writing:
            allow_pauses(reading)
            known = inspect(writing)
            for table in filter(lambda each: known.has_table(each.name), tables.OF_THE_SITE):
                columns = [table.c[each["name"]] for each in known.get_columns(table.name)]
                query = select(*columns).execution_options(yield_per=ROWS_AT_ONCE)
                for rows in reading.execute(query).mappings().partitions():
                    writing.execute(table.insert(), [dict(row) for row in rows])


def _checked_rows(file: Path) -> dict[str, int]:
    with sqlite_file(file) as copy, copy.autocommitting() as connection:
        if (verdict := connection.exec_driver_sql("PRAGMA quick_check").scalar()) != "ok":
            raise ServiceError(f"the copy is damaged, so no backup was written: {verdict}")
        names = inspect(connection).get_table_names()
        rows = {
            table.name: connection.execute(select(func.count()).select_from(table)).scalar_one()
            for table in tables.OF_THE_SITE
            if table.name in names
        }
        # One plain file, which also opens on a medium that cannot be written.
        connection.exec_driver_sql("PRAGMA journal_mode = DELETE")
        return rows
