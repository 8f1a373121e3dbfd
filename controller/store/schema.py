"""Which format a store has, and bringing it up to this release's."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from controller.model.errors import ServiceError
from controller.store.database import Database

_MIGRATIONS = Path(__file__).with_name("migrations")
FORMATS = sorted(script.name[:4] for script in _MIGRATIONS.glob("versions/[0-9]*.py"))
"""Oldest first. A migration's file name starts with its revision."""


def stored_format(database: Database) -> str | None:
    """None for an empty store. One that a newer release has written is refused."""
    if database.config.file is not None and not database.config.file.exists():
        return None
    with database.reading() as connection:
        if not inspect(connection).has_table("alembic_version"):
            return None
        found: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if found is not None and found not in FORMATS:
        raise ServiceError(
            f"the store {database.name} has schema {found}, which is newer than this release's "
            f"{FORMATS[-1]}; upgrade Ampherd, or restore a backup made by this release"
        )
    return found


def upgrade(database: Database, revision: str = "head") -> None:
    """All or nothing. A store that is up to date is only read."""
    if stored_format(database) == FORMATS[-1]:
        return
    from alembic import command
    from alembic.config import Config

    settings = Config()
    settings.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    with database.writing() as connection:
        _lock_schema(connection)
        settings.attributes["connection"] = connection
        command.upgrade(settings, revision)


def _lock_schema(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        connection.execute(text("SET LOCAL lock_timeout = '60s'"))
        connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = '60s'"))
        connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('ampherd schema'))"))
