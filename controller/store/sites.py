"""What each configuration that uses the store had at its last start."""

import hashlib
import json
from collections import Counter

import structlog
from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, func, select, text

from controller.store import tables
from controller.store.database import Database, put_rows

log = structlog.get_logger()

_PREFIX = "daemon.site."


class SiteRecord(BaseModel):
    """Its fields are a stored format. `host`, `file` and `prefix` identify the configuration."""

    host: str
    file: str
    prefix: str
    shared: bool = False
    transformers: frozenset[str] = frozenset()
    removed: frozenset[str] = frozenset()
    """Transformers that it had, and whose stays are not yet closed and published."""
    client_id: str | None = None
    """Used where the configuration gives none."""
    subscriptions: frozenset[str] = frozenset()
    """The topic filters that its broker session may hold."""

    @property
    def key(self) -> str:
        identity = json.dumps([self.host, self.file, self.prefix])
        return _PREFIX + hashlib.sha256(identity.encode()).hexdigest()[:16]


def site_records(database: Database) -> list[SiteRecord]:
    with database.reading() as connection:
        return _read(connection)


def save_site(database: Database, site: SiteRecord) -> None:
    """Takes its transformers and its client id away from the other records.

    Only daemons that share their transformers may list the same ones.
    """
    if site in site_records(database):
        return
    values = tables.edge_values
    with database.writing() as connection:
        if database.config.is_postgres:
            connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('ampherd sites'))"))
        changed = [site]
        for other in _read(connection):
            rest = other.model_copy()
            rest.removed -= site.transformers
            if not (site.shared and other.shared):
                rest.transformers -= site.transformers
            if other.client_id == site.client_id:
                rest.client_id = None
            if other.key == site.key or rest == other:
                continue
            if rest.transformers or rest.removed:
                changed.append(rest)
            else:
                connection.execute(values.delete().where(values.c.key == other.key))
        rows = [{"key": each.key, "value": each.model_dump_json()} for each in changed]
        put_rows(connection, values, rows, replace=True)


def transformers_that_ran(database: Database) -> set[str]:
    columns = (tables.memories.c.transformer_id, tables.stays.c.transformer_id)
    with database.reading() as connection:
        return {name for each in columns for name in connection.scalars(select(each).distinct())}


def unfinished_rows(database: Database) -> dict[str, Counter[str]]:
    """By transformer: how many stays are open, and receipts and settlements unpublished."""
    counts: dict[str, Counter[str]] = {}
    with database.reading() as connection:
        for table in (tables.stays, tables.receipts, tables.settlements):
            query = select(table.c.transformer_id, func.count()).group_by(table.c.transformer_id)
            if "published" in table.c:
                query = query.where(~table.c.published)
            for name, count in connection.execute(query):
                counts.setdefault(name, Counter())[table.name] = count
    return counts


def _read(connection: Connection) -> list[SiteRecord]:
    values, records = tables.edge_values, []
    for key, value in connection.execute(select(values).where(values.c.key.startswith(_PREFIX))):
        try:
            records.append(SiteRecord.model_validate_json(value))
        except ValidationError:
            log.error("a damaged record of a configuration is ignored", key=key)
    return records
