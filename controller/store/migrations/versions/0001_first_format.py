"""The first format."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table("stays", *_key("transformer_id", "charger_id"), *_required(sa.Text(), "record"))
    op.create_table(
        "ended_sessions",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        *_required(sa.Text(), "transformer_id", "charger_id", "session"),
        sa.UniqueConstraint("transformer_id", "charger_id", "session", name="ended_once"),
    )
    op.create_table(
        "receipts",
        *_key("transformer_id", "charger_id", "session"),
        sa.Column("arrival", sa.DateTime(timezone=True), primary_key=True),
        *_required(sa.DateTime(timezone=True), "departure"),
        sa.Column("driver", sa.Text()),
        *_required(sa.Double(), "wanted_kwh", "energy_kwh", "shortfall_kwh"),
        *_required(sa.Double(), "cost", "unregulated_cost"),
        sa.Column("currency", sa.Text()),
        *_required(sa.Boolean(), "energy_estimated", "price_estimated"),
        *_required(sa.Integer(), "pauses"),
        *_required(sa.Boolean(), "published"),
    )
    op.create_index("receipts_by_departure", "receipts", ["departure"])
    op.create_index("receipts_to_publish", "receipts", ["published", "transformer_id"])
    op.create_table(
        "settlements",
        *_key("transformer_id"),
        sa.Column("start", sa.DateTime(timezone=True), primary_key=True),
        *_required(sa.DateTime(timezone=True), "end"),
        *_required(sa.Double(), "up_kw", "down_kw", "called_kwh", "delivered_kwh"),
        *_required(sa.Double(), "precision", "earned"),
        *_required(sa.Boolean(), "broken", "published"),
    )
    op.create_table("memories", *_key("transformer_id"), *_required(sa.Text(), "memory"))
    op.create_table(
        "daemons",
        *_key("id"),
        *_required(sa.Text(), "site"),
        *_required(sa.DateTime(timezone=True), "expires"),
    )
    op.create_table(
        "claims",
        *_key("transformer_id"),
        sa.Column("daemon_id", sa.Text()),
        sa.Column("expires", sa.DateTime(timezone=True)),
    )
    op.create_table("edge_values", *_key("key"), *_required(sa.Text(), "value"))


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text(), primary_key=True) for name in names]


def _required(kind: sa.types.TypeEngine[Any], *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]
