"""Reading the store, and the writes that do not go through the `Writer`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select

from controller.control.memory import SiteMemory
from controller.control.stays.record import StayRecord
from controller.control.stays.registry import REMEMBERED_SESSIONS
from controller.model.commands import Receipt, Settlement
from controller.model.drivers import NO_DRIVERS
from controller.model.receipts import ReceiptFilter, ReceiptTotals
from controller.model.time import DAY_S, to_datetime
from controller.store import tables
from controller.store.audit import AuditLog
from controller.store.changes import MEMORY, RECORD, TABLES, Change, Changes, Statement
from controller.store.damaged import DamagedRow, kept_copies, parse_row
from controller.store.database import Database, put_rows
from controller.store.drivers import DriverStore
from controller.store.history import HistoryStore
from controller.store.months import MonthStore
from controller.store.personal_data import PersonalData
from controller.store.receipts import TIME, conditions, read_rows, read_totals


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
        self.months = MonthStore(database, self.drivers)
        self.personal_data = PersonalData(database, self.drivers, self.audit)

    def receipts(
        self,
        transformer_id: str | None = None,
        since_s: float | None = None,
        until_s: float | None = None,
        limit: int | None = None,
    ) -> list[tuple[str, Receipt]]:
        return self.find_receipts(ReceiptFilter(transformer_id, since_s, until_s), limit)

    def find_receipts(
        self, wanted: ReceiptFilter, limit: int | None = None
    ) -> list[tuple[str, Receipt]]:
        directory = self.drivers.refresh() if wanted.driver else NO_DRIVERS
        with self.database.reading() as connection:
            return read_rows(connection, Receipt, conditions(connection, wanted, directory), limit)

    def receipt_totals(self, wanted: ReceiptFilter) -> list[ReceiptTotals]:
        directory = self.drivers.refresh() if wanted.driver else NO_DRIVERS
        with self.database.reading() as connection:
            return read_totals(connection, conditions(connection, wanted, directory))

    def settlements(
        self, transformer_id: str | None = None, since_s: float | None = None
    ) -> list[tuple[str, Settlement]]:
        columns, wanted = tables.settlements.c, []
        if transformer_id is not None:
            wanted.append(columns.transformer_id == transformer_id)
        if since_s is not None:
            wanted.append(columns.start >= to_datetime(since_s))
        with self.database.reading() as connection:
            return read_rows(connection, Settlement, wanted)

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

    def forget_expired(self, prefix: str, utc_s: float) -> None:
        """Removes the values under `prefix`, each of which is a time, that have passed."""
        values = tables.edge_values
        with self.database.writing() as connection:
            rows = connection.execute(select(values).where(values.c.key.startswith(prefix))).all()
            expired = [key for key, value in rows if value.isdecimal() and int(value) < utc_s]
            connection.execute(values.delete().where(values.c.key.in_(expired)))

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
                found: list[tuple[str, Statement]] = read_rows(connection, kind, wanted)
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
                old = TIME[kind] < to_datetime(utc_s - keep_days * DAY_S)
                done = table.c.published, table.c.transformer_id == transformer_id
                connection.execute(table.delete().where(old, *done))
