"""The tables as they are today. Every change to them needs a migration."""

import json
from datetime import UTC, datetime

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    column,
    table,
)

_ESCAPED = "\x1b"


class AnyText(TypeDecorator[str]):
    """Text from outside. PostgreSQL refuses NUL, and one such name must not block every write."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value if value is None or value.isprintable() else _ESCAPED + json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return str(json.loads(value[1:])) if value and value[0] == _ESCAPED else value


class Moment(TypeDecorator[datetime]):
    """SQLite keeps no offset, so everything is stored in UTC."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


_Serial = BigInteger().with_variant(Integer, "sqlite")

metadata = MetaData()

stays = Table(
    "stays",
    metadata,
    Column("transformer_id", AnyText, primary_key=True),
    Column("charger_id", AnyText, primary_key=True),
    Column("record", Text, nullable=False),
)

ended_sessions = Table(
    "ended_sessions",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("transformer_id", AnyText, nullable=False),
    Column("charger_id", AnyText, nullable=False),
    Column("session", AnyText, nullable=False),
    UniqueConstraint("transformer_id", "charger_id", "session", name="ended_once"),
)

receipts = Table(
    "receipts",
    metadata,
    Column("transformer_id", AnyText, primary_key=True),
    Column("charger_id", AnyText, primary_key=True),
    Column("session", AnyText, primary_key=True),
    Column("arrival", Moment, primary_key=True),
    Column("departure", Moment, nullable=False),
    Column("driver", AnyText),
    Column("wanted_kwh", Double, nullable=False),
    Column("energy_kwh", Double, nullable=False),
    Column("shortfall_kwh", Double, nullable=False),
    Column("cost", Double, nullable=False),
    Column("unregulated_cost", Double, nullable=False),
    Column("currency", AnyText),
    Column("energy_estimated", Boolean, nullable=False),
    Column("price_estimated", Boolean, nullable=False),
    Column("pauses", Integer, nullable=False),
    Column("published", Boolean, nullable=False),
    Column("driver_id", Text),
    # Set when a month is closed, so that no receipt is billed twice or never.
    Column("billed_month", Text),
    Column("shortfall_reason", Text),
    Index("receipts_by_departure", "departure"),
    Index("receipts_by_driver", "driver_id", "departure"),
    Index("receipts_to_bill", "billed_month", "departure"),
    Index("receipts_to_publish", "published", "transformer_id"),
)

settlements = Table(
    "settlements",
    metadata,
    Column("transformer_id", AnyText, primary_key=True),
    Column("start", Moment, primary_key=True),
    Column("end", Moment, nullable=False),
    Column("up_kw", Double, nullable=False),
    Column("down_kw", Double, nullable=False),
    Column("called_kwh", Double, nullable=False),
    Column("delivered_kwh", Double, nullable=False),
    Column("precision", Double, nullable=False),
    Column("earned", Double, nullable=False),
    Column("broken", Boolean, nullable=False),
    Column("published", Boolean, nullable=False),
)

memories = Table(
    "memories",
    metadata,
    Column("transformer_id", AnyText, primary_key=True),
    Column("memory", Text, nullable=False),
)

daemons = Table(
    "daemons",
    metadata,
    Column("id", Text, primary_key=True),
    Column("site", Text, nullable=False),
    Column("expires", Moment, nullable=False),
)

claims = Table(
    "claims",
    metadata,
    Column("transformer_id", AnyText, primary_key=True),
    Column("daemon_id", Text),
    Column("expires", Moment),
)

edge_values = Table(
    "edge_values",
    metadata,
    Column("key", AnyText, primary_key=True),
    Column("value", AnyText, nullable=False),
)

load_samples = Table(
    "load_samples",
    metadata,
    Column("transformer_id", AnyText, primary_key=True),
    Column("start_s", BigInteger, primary_key=True, autoincrement=False),
    Column("recorded_s", Double, nullable=False),
    Column("metered_s", Double, nullable=False),
    Column("load_kw", Double),
    Column("peak_kw", Double),
    Column("cars_kw", Double, nullable=False),
    Column("cars", Integer, nullable=False),
    Column("limit_kw", Double, nullable=False),
    Column("price_per_kwh", Double, nullable=False),
)

monthly_loads = Table(
    "monthly_loads",
    metadata,
    Column("transformer_id", AnyText, primary_key=True),
    Column("month", Text, primary_key=True),
    Column("peak_kw", Double),
    Column("peak_start_s", BigInteger),
    Column("site_kwh", Double),
    Column("recorded_h", Double, nullable=False),
)

stay_traces = Table(
    "stay_traces",
    metadata,
    Column("transformer_id", AnyText, primary_key=True),
    Column("arrival_s", BigInteger, primary_key=True, autoincrement=False),
    Column("charger_id", AnyText, primary_key=True),
    Column("session", AnyText, primary_key=True),
    Column("trace", Text, nullable=False),
)

problem_log = Table(
    "problem_log",
    metadata,
    Column("id", Text, primary_key=True),
    Column("scope", AnyText, nullable=False),
    Column("kind", Text, nullable=False),
    Column("charger_id", AnyText),
    Column("circuit_id", AnyText),
    Column("message", AnyText, nullable=False),
    Column("began_s", Double, nullable=False),
    Column("ended_s", Double),
    Column("times", Integer, nullable=False),
    Index("problem_log_by_time", "scope", "began_s"),
)

drivers = Table(
    "drivers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("record", Text, nullable=False),
)

refused_tags = Table(
    "refused_tags",
    metadata,
    Column("key", AnyText, primary_key=True),
    Column("tag", AnyText, nullable=False),
    Column("transformer_id", AnyText, nullable=False),
    Column("charger_id", AnyText, nullable=False),
    Column("time", Moment, nullable=False),
)

audit_log = Table(
    "audit_log",
    metadata,
    Column("id", Text, primary_key=True),
    Column("time", Moment, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("details", Text, nullable=False),
    Column("address", AnyText),
    Column("driver_id", Text),
    Column("transformer_id", AnyText),
    Column("charger_id", AnyText),
    Column("session", AnyText),
    Index("audit_log_by_time", "time"),
    Index("audit_log_by_driver", "driver_id", "time"),
)

closed_months = Table(
    "closed_months",
    metadata,
    Column("month", Text, primary_key=True),
    Column("record", Text, nullable=False),
)

statements = Table(
    "statements",
    metadata,
    Column("month", Text, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("driver_id", Text),
    Column("tag_key", AnyText),
    Column("record", Text, nullable=False),
    Index("statements_by_driver", "driver_id"),
)

OF_THE_SITE = [each for each in metadata.sorted_tables if each not in (daemons, claims)]
"""What a backup holds. Every table is defined above this line."""

# PostgreSQL's own view of its sessions, which is no part of the schema.
postgres_sessions = table(
    "pg_stat_activity", *map(column, ("pid", "application_name", "usename", "xact_start"))
)
