"""Restoring a backup: what the store lacks is added, and nothing that has happened is undone.

So it is one transaction beside a running daemon, and repeating it does no harm.
"""

import secrets
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, UniqueConstraint, func, select
from sqlalchemy.dialects import postgresql, sqlite

from controller.model.audit import Origin
from controller.model.drivers import Account, Directory
from controller.model.errors import InputError, ServiceError
from controller.model.stored_keys import LINK_KEYS, LINK_SECRET, SIGNED_OUT_BEFORE
from controller.store import schema, tables
from controller.store.audit import write_entries
from controller.store.backup import ROWS_AT_ONCE, is_sqlite, sqlite_file
from controller.store.database import Database, put_rows
from controller.store.drivers import REVISION_KEY, DriverStore, read_accounts, save_accounts
from controller.store.locks import locked
from controller.store.personal_data import remove_traces

_Row = dict[str, Any]
_DAMAGE = ("file is not a database", "malformed")
# Stations' transactions would bring back cars that have left, and links may have been revoked.
_STALE_VALUES = ("ocpp/", "web.link", "web.signed-out", REVISION_KEY)


@dataclass
class Restored:
    rows: dict[str, int] = field(default_factory=dict)
    """Added, by table."""
    open_stays_left_out: int = 0
    new_own_links: int = 0
    needs_new_bay_codes: bool = False


@contextmanager
def opened_backup(file: Path) -> Iterator[Database]:
    """A checked copy in this release's format. The file itself is only read."""
    with tempfile.TemporaryDirectory(prefix="ampherd-") as folder:
        try:
            if not is_sqlite(file):
                raise InputError(f"{file}: is no backup; name a file that `ampherd backup` wrote")
            if Path(f"{file}-wal").exists():
                raise InputError(f"{file}: is a store in use; copy it with `ampherd backup` first")
            shutil.copyfile(file, copy := Path(folder) / "backup.db")
        except OSError as error:
            raise InputError(f"{file}: cannot be read ({error.strerror}); check the path") from None
        with sqlite_file(copy) as backup:
            try:
                with backup.reading() as connection:
                    verdict = connection.exec_driver_sql("PRAGMA quick_check").scalar()
                if verdict != "ok":
                    raise InputError(f"{file}: is damaged, so nothing was restored; try another")
                if schema.stored_format(backup) is None:
                    raise InputError(f"{file}: is a database, but no backup of Ampherd")
                schema.upgrade(backup)
            except ServiceError as error:
                raise InputError(str(error).replace(str(copy), str(file))) from None
            yield backup


def move_aside_if_damaged(
    target: Database, transformer_ids: Sequence[str], origin: Origin
) -> Path | None:
    """Returns where a SQLite store that cannot be read is kept."""
    if (file := target.config.file) is None or not file.exists():
        return None
    try:
        with target.reading() as connection:
            if connection.exec_driver_sql("PRAGMA quick_check").scalar() == "ok":
                return None
    except ServiceError as error:
        if not any(words in str(error) for words in _DAMAGE):
            raise
    aside = Path(f"{file}.damaged-{origin.time:%Y%m%dT%H%M%S}")
    with locked(target, transformer_ids):
        target.close()
        for suffix in ("", "-wal", "-shm"):
            if (part := Path(f"{file}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
    return aside


def restore(backup: Database, target: Database, origin: Origin, *, keep_links: bool) -> Restored:
    """Both are in this release's format."""
    done = Restored()
    with backup.reading() as reading, DriverStore(target).changing() as (writing, present):
        before = {table: count_rows(writing, table) for table in tables.OF_THE_SITE}
        accounts = read_accounts(reading)
        lacking = [without_taken(each, present) for each in accounts if each.id not in present.all]
        if not keep_links:
            done.new_own_links = sum(each.link_secret is not None for each in lacking)
            lacking = list(map(_with_new_link, lacking))
        save_accounts(writing, lacking)
        _add_months_and_receipts(reading, writing)
        done.needs_new_bay_codes = _add_values(reading, writing, origin, keep_links)
        special = (tables.stays, tables.drivers, tables.edge_values, tables.receipts)
        for table in tables.OF_THE_SITE:
            if table not in (*special, tables.closed_months, tables.statements):
                add_missing(reading, writing, table)
        now = Directory(read_accounts(writing))
        for account in accounts:
            if account.erased_s is None and now.get(account.id) is None:
                remove_traces(writing, account, now)
        done.rows = {each.name: count_rows(writing, each) - size for each, size in before.items()}
        done.open_stays_left_out = count_rows(reading, tables.stays)
        write_entries(writing, [origin.did("backup-restored")])
    target.empty_journal()
    return done


def without_taken(account: Account, present: Directory) -> Account:
    """A tag or a bay that has gone to another driver since stays with that one."""
    tags = tuple(tag for tag in account.tags if present.with_tag(tag) is None)
    transformer, _, charger = (account.bay or "").rpartition("/")
    is_taken = present.with_bay(transformer, charger) is not None
    return account.model_copy(update={"tags": tags, "bay": None if is_taken else account.bay})


def add_missing(reading: Connection, writing: Connection, table: Table) -> None:
    columns = [each for each in table.c if each is not table.autoincrement_column]
    has_key = len(columns) == len(table.c) or any(
        isinstance(each, UniqueConstraint) for each in table.constraints
    )
    there = set() if has_key else set(map(tuple, writing.execute(select(*columns))))
    for rows in _rows(reading, table, columns):
        new = [row for row in rows if has_key or tuple(row.values()) not in there]
        put_rows(writing, table, new, replace=False)


def _with_new_link(account: Account) -> Account:
    """The old one may have been revoked. A new one keeps the bay's code off their stays."""
    secret = account.link_secret and secrets.token_urlsafe(16)
    return account.model_copy(update={"link_secret": secret})


def _add_months_and_receipts(reading: Connection, writing: Connection) -> None:
    """A month that the store has closed keeps its statements, and bills no other receipt."""
    query = select(tables.closed_months)
    ours = {row.month: row.record for row in writing.execute(query)}
    others = {
        month for month, record in reading.execute(query) if ours.get(month, record) != record
    }
    for table in (tables.closed_months, tables.statements):
        for rows in _rows(reading, table, list(table.c)):
            put_rows(
                writing, table, [row for row in rows if row["month"] not in ours], replace=False
            )
    receipts = tables.receipts
    dialect: Any = postgresql if writing.dialect.name == "postgresql" else sqlite
    insert = dialect.insert(receipts)
    marks = {
        name: func.coalesce(receipts.c[name], insert.excluded[name])
        for name in ("billed_month", "driver_id")
    }
    insert = insert.on_conflict_do_update(index_elements=receipts.primary_key, set_=marks)
    for rows in _rows(reading, receipts, list(receipts.c)):
        for row in rows:
            row["billed_month"] = None if row["billed_month"] in others else row["billed_month"]
        writing.execute(insert, rows)


def _add_values(reading: Connection, writing: Connection, origin: Origin, keep_links: bool) -> bool:
    """True if the printed codes of the chargers no longer work."""
    values = tables.edge_values
    rows = [dict(row) for row in reading.execute(select(values)).mappings()]
    secret = select(values.c.value).where(values.c.key == LINK_SECRET)
    kept = [
        row
        for row in rows
        if not row["key"].startswith(_STALE_VALUES)
        or (keep_links and row["key"].startswith(LINK_KEYS))
    ]
    put_rows(writing, values, kept, replace=False)
    # A browser may have signed out since.
    forced = [{"key": SIGNED_OUT_BEFORE, "value": str(origin.time.timestamp())}]
    forced += [row for row in rows if keep_links and row["key"] == LINK_SECRET]
    put_rows(writing, values, forced, replace=True)
    return reading.scalar(secret) not in (None, writing.scalar(secret))


def _rows(connection: Connection, table: Table, columns: Sequence[Any]) -> Iterator[list[_Row]]:
    found = connection.execute(select(*columns).order_by(*table.primary_key)).mappings()
    for rows in found.partitions(ROWS_AT_ONCE):
        yield [dict(row) for row in rows]


def count_rows(connection: Connection, table: Table) -> int:
    return connection.execute(select(func.count()).select_from(table)).scalar_one()
