"""The stored drivers, and the copy of them that the daemon reads without waiting."""

import secrets
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict

import structlog
from pydantic import ValidationError
from sqlalchemy import Connection, select

from controller.model.audit import AuditEntry, Origin, RefusedTag
from controller.model.drivers import (
    NO_DRIVERS,
    Account,
    Directory,
    DriverDetails,
    check_distinct,
    tag_key,
)
from controller.model.time import DAY_S, to_datetime
from controller.store import tables
from controller.store.audit import log_entry, write_entries
from controller.store.database import Database, put_rows

log = structlog.get_logger()

REVISION_KEY = "drivers.revision"
"""Its value changes with every driver, so that other daemons need to watch only this."""
MOST_REFUSED_TAGS = 50
_REFUSED_TAGS_KEPT_S = 7 * DAY_S


class DriverStore:
    """`directory` and `note_refusal` never block. The rest may, and may raise `ServiceError`."""

    def __init__(self, database: Database) -> None:
        self.directory = NO_DRIVERS
        self._database = database
        self._revision: str | None = None
        self._reading = threading.Lock()
        self._refusals: deque[RefusedTag] = deque(maxlen=MOST_REFUSED_TAGS)

    def refresh(self) -> Directory:
        """Takes up the changes that another process has made."""
        with self._database.reading() as connection, self._reading:
            return self._read(connection)

    @contextmanager
    def changing(self) -> Iterator[tuple[Connection, Directory]]:
        """A transaction in which nobody else changes a driver, and the drivers at its start."""
        with self._database.exclusively() as connection:
            with self._reading:
                directory = self._read(connection)
            yield connection, directory
        self.refresh()

    def change(
        self,
        edit: Callable[[Directory], Sequence[Account]],
        origin: Origin,
        *,
        earlier_stays: bool = True,
    ) -> Sequence[Account]:
        """Stores the drivers that `edit` returns, all or none. `Refused` if two then share a tag.

        With `earlier_stays`, a new tag brings its stays that are nobody's and not yet billed.
        """
        with self.changing() as (connection, before):
            accounts = edit(before)
            changed = [each for each in accounts if each != before.all.get(each.id)]
            check_distinct(before, changed)
            save_accounts(connection, changed)
            owners = {
                tag_key(tag): each.id
                for each in changed
                for tag in each.tags
                if (holder := before.with_tag(tag)) is None or holder.id != each.id
            }
            forget_refusals(connection, owners)
            if earlier_stays and owners:
                _assign_earlier_stays(connection, owners)
            entries = [_entry(before.all.get(each.id), each, origin) for each in changed]
            write_entries(connection, entries)
        for entry in entries:
            log_entry(entry)
        return accounts

    def note_refusal(self, refusal: RefusedTag) -> None:
        self._refusals.append(refusal)

    def flush(self) -> None:
        waiting = self._refusals.copy()
        if not waiting:
            return
        table, latest = tables.refused_tags, {tag_key(each.tag): each for each in waiting}
        newest = select(table.c.key).order_by(table.c.time.desc()).limit(MOST_REFUSED_TAGS)
        with self._database.writing() as connection:
            rows = [{"key": key, **asdict(each)} for key, each in latest.items()]
            put_rows(connection, table, rows, replace=True)
            connection.execute(table.delete().where(table.c.key.not_in(newest)))
        for each in waiting:
            with suppress(ValueError):
                self._refusals.remove(each)

    def refused_tags(self) -> list[RefusedTag]:
        """Newest first."""
        self.flush()
        columns = tables.refused_tags.c
        query = select(columns.tag, columns.transformer_id, columns.charger_id, columns.time)
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(columns.time.desc()))
            return [RefusedTag(*row) for row in rows]

    def prune(self, utc_s: float) -> None:
        too_old = tables.refused_tags.c.time < to_datetime(utc_s - _REFUSED_TAGS_KEPT_S)
        with self._database.writing() as connection:
            connection.execute(tables.refused_tags.delete().where(too_old))

    def _read(self, connection: Connection) -> Directory:
        values = tables.edge_values.c
        revision = connection.scalar(select(values.value).where(values.key == REVISION_KEY))
        if revision != self._revision:
            before, accounts = self.directory, read_accounts(connection)
            gone = (before.get(each.id) for each in accounts if each.erased_s is not None)
            erased_tags = [tag for each in gone if each is not None for tag in each.tags]
            self.directory = Directory(accounts, [*before.erased_tags, *erased_tags])
            self._revision = revision
        return self.directory


def read_accounts(connection: Connection) -> list[Account]:
    accounts = []
    for name, record in connection.execute(select(tables.drivers)):
        try:
            accounts.append(Account.model_validate_json(record))
        except ValidationError:
            log.error("a damaged row of the table drivers is left out", driver_id=name)
    return accounts


def save_accounts(connection: Connection, accounts: Sequence[Account]) -> None:
    if accounts:
        rows = [{"id": each.id, "record": each.model_dump_json()} for each in accounts]
        put_rows(connection, tables.drivers, rows, replace=True)
        revision = {"key": REVISION_KEY, "value": secrets.token_hex(8)}
        put_rows(connection, tables.edge_values, [revision], replace=True)


def forget_refusals(connection: Connection, keys: Collection[str]) -> None:
    table = tables.refused_tags
    found = [key for key in connection.scalars(select(table.c.key)) if key in keys]
    connection.execute(table.delete().where(table.c.key.in_(found)))


def unowned_tags(connection: Connection, keys: Collection[str]) -> list[str]:
    """Every spelling of these tags on receipts that are no stored driver's."""
    receipts = tables.receipts.c
    query = select(receipts.driver).where(receipts.driver_id.is_(None)).distinct()
    return [tag for tag in connection.scalars(query) if tag and tag_key(tag) in keys]


def _assign_earlier_stays(connection: Connection, owners: dict[str, str]) -> None:
    receipts = tables.receipts
    free = receipts.c.driver_id.is_(None), receipts.c.billed_month.is_(None)
    for tag in unowned_tags(connection, owners):
        theirs = receipts.update().where(*free, receipts.c.driver == tag)
        connection.execute(theirs.values(driver_id=owners[tag_key(tag)]))


def _entry(before: Account | None, after: Account, origin: Origin) -> AuditEntry:
    shown = {*DriverDetails.model_fields, "schedule", "wants_mail"}
    if before is None:
        details = after.model_dump(mode="json", include=shown, exclude_defaults=True)
        return origin.did("driver-added", driver_id=after.id, details=details)
    if after.link_secret != before.link_secret:
        action = "own-link-issued" if after.link_secret else "own-link-revoked"
        return origin.did(action, driver_id=after.id)
    changed = {name for name in shown if getattr(before, name) != getattr(after, name)}
    details = after.model_dump(mode="json", include=changed)
    return origin.did("driver-changed", driver_id=after.id, details=details)
