"""Reading the store, and the writes that do not go through the `Writer`."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Connection, select

from controller.control.memory import SiteMemory
from controller.control.stays.record import StayRecord
from controller.control.stays.registry import REMEMBERED_SESSIONS
from controller.model.commands import Receipt, Settlement
from controller.model.time import DAY_S, to_datetime
from controller.store import tables
from controller.store.audit import AuditLog
from controller.store.changes import MEMORY, RECORD, TABLES, Change, Changes, Statement
from controller.store.damaged import DamagedRow, kept_copies, parse_row
from controller.store.database import Database, put_rows
from controller.store.drivers import DriverStore
from controller.store.history import HistoryStore

_Kind = TypeVar("_Kind", bound=Statement)
_TIME: dict[type, ColumnElement[Any]] = {
    Receipt: tables.receipts.c.departure,
    Settlement: tables.settlements.c.start,
}


@dataclass(frozen=True)
class Saved:
    """What a transformer resumes from."""

    records: list[StayRecord]
    ended: list[tuple[str, str]]
    memory: SiteMemory | None
    unpublished: list[Statement]
    damaged: list[DamagedRow]
    """Left out of the rest, so that one bad row does not keep the other cars from charging."""


class Store:
    """The daemon's `Archive`. Every call may block, and may raise `ServiceError`."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.drivers = DriverStore(database)
        self.audit = AuditLog(database)
        self.history = HistoryStore(database)

    def receipts(
        self,
        transformer_id: str | None = None,
        since_s: float | None = None,
        until_s: float | None = None,
        limit: int | None = None,
    ) -> list[tuple[str, Receipt]]:
        return self._listed(Receipt, transformer_id, since_s, until_s, limit)

    def settlements(
        self, transformer_id: str | None = None, since_s: float | None = None
    ) -> list[tuple[str, Settlement]]:
        return self._listed(Settlement, transformer_id, since_s, None, None)

    def value(self, key: str) -> str | None:
        values = tables.edge_values
        with self.database.reading() as connection:
            found: str | None = connection.scalar(select(values.c.value).where(values.c.key == key))
        return found

    def set_value(self, key: str, value: str | None) -> None:
        values = tables.edge_values
        with self.database.writing() as connection:
            if value is None:
                connection.execute(values.delete().where(values.c.key == key))
            else:
                put_rows(connection, values, [{"key": key, "value": value}], replace=True)

    def saved(self, transformer_id: str) -> Saved:
        with self.database.reading() as connection:

            def rows(*columns: Any, order: Any = None) -> Any:
                mine = columns[0].table.c.transformer_id == transformer_id
                return connection.execute(select(*columns).where(mine).order_by(order))

            ended, stays = tables.ended_sessions.c, tables.stays.c
            parsed = [
                *(parse_row(RECORD, *row) for row in rows(stays.record, stays.charger_id)),
                *(parse_row(MEMORY, *row) for row in rows(tables.memories.c.memory)),
            ]
            records = [each for each in parsed if isinstance(each, StayRecord)]
            damaged = [each for each in parsed if isinstance(each, DamagedRow)]
            unpublished: list[Statement] = []
            for kind, table in TABLES.items():
                wanted = [~table.c.published, table.c.transformer_id == transformer_id]
                found: list[tuple[str, Statement]] = _read(connection, kind, wanted)
                unpublished += [statement for _, statement in reversed(found)]
            return Saved(
                sorted(records, key=lambda record: record.arrival_s),
                [tuple(row) for row in rows(ended.charger_id, ended.session, order=ended.id)],
                next((each for each in parsed if isinstance(each, SiteMemory)), None),
                unpublished,
                list(dict.fromkeys(damaged + kept_copies(connection, transformer_id))),
            )

    def write(self, transformer_id: str, changes: Iterable[Change]) -> None:
        """In one transaction. A transformer under control writes through the `Writer` instead."""
        batch = Changes()
        for change in changes:
            batch.add(change)
        with self.database.writing() as connection:
            batch.write(connection, transformer_id)

    def prune(self, transformer_id: str, utc_s: float) -> None:
        """Deletes the oldest ended sessions, and published statements past `keep_days`."""
        ended, keep_days = tables.ended_sessions, self.database.config.keep_days
        mine = ended.c.transformer_id == transformer_id
        newest_first = select(ended.c.id).where(mine).order_by(ended.c.id.desc())
        first_forgotten = newest_first.offset(REMEMBERED_SESSIONS).limit(1).scalar_subquery()
        with self.database.writing() as connection:
            connection.execute(ended.delete().where(mine, ended.c.id <= first_forgotten))
            if keep_days is None:
                return
            for kind, table in TABLES.items():
                old = _TIME[kind] < to_datetime(utc_s - keep_days * DAY_S)
                done = table.c.published, table.c.transformer_id == transformer_id
                connection.execute(table.delete().where(old, *done))

    def _listed(
        self,
        kind: type[_Kind],
        transformer_id: str | None,
        since_s: float | None,
        until_s: float | None,
        limit: int | None,
    ) -> list[tuple[str, _Kind]]:
        wanted = []
        if transformer_id is not None:
            wanted.append(TABLES[kind].c.transformer_id == transformer_id)
        if since_s is not None:
            wanted.append(_TIME[kind] >= to_datetime(since_s))
        if until_s is not None:
            wanted.append(_TIME[kind] < to_datetime(until_s))
        with self.database.reading() as connection:
            return _read(connection, kind, wanted, limit)


def _read(
    connection: Connection,
    kind: type[_Kind],
    wanted: list[ColumnElement[bool]],
    limit: int | None = None,
) -> list[tuple[str, _Kind]]:
    table = TABLES[kind]
    query = select(table.c.transformer_id, *(table.c[each.name] for each in fields(kind)))
    query = query.where(*wanted).order_by(_TIME[kind].desc(), *table.primary_key).limit(limit)
    make: Any = kind
    return [(name, make(*values)) for name, *values in connection.execute(query)]
