"""Transactions on SQLite or PostgreSQL, with failures raised as `ServiceError`."""

import secrets
import socket
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import (
    URL,
    Connection,
    Engine,
    QueuePool,
    Table,
    create_engine,
    event,
    make_url,
    text,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from controller.config.store import StoreConfig
from controller.model.errors import InputError, ServiceError

_LOCK_WAIT_S = 2
_POSTGRES_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "1",
    "tcp_user_timeout": "5000",
}


class Database:
    """Connects on first use. Safe to use from any thread."""

    def __init__(self, config: StoreConfig) -> None:
        self.config = config
        host = socket.gethostname().encode("ascii", "ignore").decode()[:40]
        self.client = f"ampherd {host} {secrets.token_hex(4)}"
        """This process's `application_name` in PostgreSQL, and its id in `claims`."""
        self.engine = _postgres(config, self.client) if config.is_postgres else _sqlite(config)
        # Without the query, which may hold a password too.
        address = self.engine.url.set(drivername="postgresql", query={})
        self.name = str(address) if config.is_postgres else str(config.file or "in memory")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A consistent snapshot, which waits for no writer."""
        with self.failures_explained(), self.engine.connect() as connection:
            if self.config.is_postgres:
                connection.execution_options(isolation_level="REPEATABLE READ")
            else:
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        with self.failures_explained(), self.engine.begin() as connection:
            if not self.config.is_postgres:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def exclusively(self) -> Iterator[Connection]:
        """For the operator's changes: one such transaction at a time, and it may take a while."""
        with self.writing() as connection:
            allow_pauses(connection)
            if self.config.is_postgres:
                connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('ampherd edits'))"))
            yield connection

    @contextmanager
    def autocommitting(self) -> Iterator[Connection]:
        """Commits each statement at once, so a process that freezes here holds no lock."""
        with self.failures_explained(), self.engine.connect() as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def failures_explained(self) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, OSError) as error:
            # The driver's own first line: SQLAlchemy would add the statement and its values.
            cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
            raise ServiceError(f"cannot use the store {self.name}: {cause}") from None

    def empty_journal(self) -> None:
        """Removes old versions of rows from SQLite's journal, unless a long read is under way."""
        if self.config.file is not None:
            with self.autocommitting() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        self.engine.dispose()


def allow_pauses(connection: Connection) -> None:
    """For a transaction that computes between its statements."""
    if connection.dialect.name == "postgresql":
        connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = '60s'"))


def put_rows(
    connection: Connection, table: Table, rows: list[dict[str, Any]], *, replace: bool | str
) -> None:
    """Inserts. A row that is already there is replaced or kept, so a repeat does no harm.

    With the name of a column, only that column is replaced.
    """
    if not rows:
        return
    dialect: Any = postgresql if connection.dialect.name == "postgresql" else sqlite
    insert = dialect.insert(table)
    if replace:
        names = [each.name for each in table.c if not each.primary_key]
        values = {name: insert.excluded[name] for name in names if replace in (True, name)}
        insert = insert.on_conflict_do_update(index_elements=table.primary_key, set_=values)
    else:
        insert = insert.on_conflict_do_nothing()
    connection.execute(insert, rows)


def _sqlite(config: StoreConfig) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(config.file) if config.file else None),
        connect_args={"timeout": _LOCK_WAIT_S, "check_same_thread": False, "isolation_level": None},
        poolclass=QueuePool,
        # A store in memory lives in its one connection, so threads take turns with that.
        pool_size=2 if config.file else 1,
        max_overflow=8 if config.file else 0,
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        # Bytes that are not UTF-8 then damage one row, and not the whole query.
        connection.text_factory = lambda data: data.decode(errors="backslashreplace")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        # What is erased of a driver must not stay behind in free pages.
        connection.execute("PRAGMA secure_delete = ON")
        connection.execute("PRAGMA journal_size_limit = 8000000")

    return engine


def _postgres(config: StoreConfig, client: str) -> Engine:
    try:
        url = make_url(config.url.get_secret_value()).set(drivername="postgresql+psycopg")
        engine = create_engine(
            url.set(query={**_POSTGRES_DEFAULTS, **url.query, "application_name": client}),
            pool_pre_ping=True,
        )
    except (ArgumentError, ValueError):
        raise InputError(
            'store.url: should look like "postgresql://user:password@host:5432/database"'
        ) from None
    except ImportError:
        raise ServiceError("PostgreSQL needs its driver: pip install 'psycopg[binary]'") from None

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        connection.execute(f"SET lock_timeout = '{_LOCK_WAIT_S}s'")
        # A daemon that freezes inside a transaction must not keep its locks.
        connection.execute("SET idle_in_transaction_session_timeout = '3s'")
        connection.commit()

    return engine
