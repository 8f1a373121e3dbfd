"""The log of changes."""

import json
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import fields

import structlog
from pydantic_core import to_json
from sqlalchemy import Connection, select

from controller.model.audit import AuditEntry
from controller.model.time import DAY_S, to_datetime
from controller.store.database import Database, put_rows
from controller.store.tables import audit_log

log = structlog.get_logger()

KEPT_DAYS = 400
MOST_KEPT = 100_000
"""Of each actor, so that a client that repeats itself cannot push out the others' entries."""
_MOST_WAITING = 10_000


class AuditLog:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: deque[AuditEntry] = deque(maxlen=_MOST_WAITING)
        self._flushing = threading.Lock()

    def note(self, entry: AuditEntry) -> None:
        """Never blocks, so that a stay can be changed while the store is away."""
        log_entry(entry)
        self._waiting.append(entry)

    def flush(self) -> None:
        with self._flushing:
            entries = [self._waiting.popleft() for _ in range(len(self._waiting))]
            if not entries:
                return
            try:
                with self._database.writing() as connection:
                    write_entries(connection, entries)
            except Exception:
                self._waiting.extendleft(reversed(entries))
                raise

    def entries(self, driver_id: str | None = None, limit: int | None = None) -> list[AuditEntry]:
        """Newest first."""
        self.flush()
        with self._database.reading() as connection:
            return read_entries(connection, driver_id, limit)

    def prune(self, utc_s: float) -> None:
        time, actor = audit_log.c.time, audit_log.c.actor
        with self._database.writing() as connection:
            too_old = time < to_datetime(utc_s - KEPT_DAYS * DAY_S)
            connection.execute(audit_log.delete().where(too_old))
            for name in connection.scalars(select(actor).distinct()).all():
                newest = select(time).where(actor == name).order_by(time.desc())
                cut = newest.offset(MOST_KEPT).limit(1).scalar_subquery()
                connection.execute(audit_log.delete().where(actor == name, time <= cut))


def log_entry(entry: AuditEntry) -> None:
    """A driver's details stay out of the daemon's log, which erasing a driver cannot reach."""
    facts = {
        "by": entry.actor,
        "address": entry.address if entry.actor != "driver" else None,
        "driver_id": entry.driver_id,
        "transformer": entry.transformer_id,
        "charger": entry.charger_id,
        "session": entry.session,
        "values": to_json(entry.details).decode() if entry.session and entry.details else None,
    }
    write = log.warning if entry.action.endswith(("refused", "wrong-password")) else log.info
    write(entry.action.replace("-", " "), **{key: text for key, text in facts.items() if text})


def write_entries(connection: Connection, entries: Iterable[AuditEntry]) -> None:
    rows = [
        {each.name: getattr(entry, each.name) for each in fields(entry)}
        | {"details": to_json(entry.details).decode()}
        for entry in entries
    ]
    put_rows(connection, audit_log, rows, replace=False)


def read_entries(
    connection: Connection, driver_id: str | None, limit: int | None
) -> list[AuditEntry]:
    query = select(audit_log).order_by(audit_log.c.time.desc()).limit(limit)
    if driver_id is not None:
        query = query.where(audit_log.c.driver_id == (driver_id if driver_id.isalnum() else ""))
    rows = connection.execute(query).mappings()
    return [AuditEntry(**{**row, "details": json.loads(row["details"])}) for row in rows]
