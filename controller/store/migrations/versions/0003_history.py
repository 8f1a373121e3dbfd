"""The history of load, stays and problems, and the reason for a receipt's shortfall."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "load_samples",
        _key("transformer_id", sa.Text()),
        _key("start_s", sa.BigInteger()),
        *_columns(sa.Double(), "recorded_s", "metered_s"),
        *_columns(sa.Double(), "load_kw", "peak_kw", nullable=True),
        *_columns(sa.Double(), "cars_kw"),
        *_columns(sa.Integer(), "cars"),
        *_columns(sa.Double(), "limit_kw", "price_per_kwh"),
    )
    op.create_table(
        "monthly_loads",
        _key("transformer_id", sa.Text()),
        _key("month", sa.Text()),
        sa.Column("peak_kw", sa.Double()),
        sa.Column("peak_start_s", sa.BigInteger()),
        sa.Column("site_kwh", sa.Double()),
        *_columns(sa.Double(), "recorded_h"),
    )
    op.create_table(
        "stay_traces",
        _key("transformer_id", sa.Text()),
        _key("arrival_s", sa.BigInteger()),
        _key("charger_id", sa.Text()),
        _key("session", sa.Text()),
        *_columns(sa.Text(), "trace"),
    )
    op.create_table(
        "problem_log",
        _key("id", sa.Text()),
        *_columns(sa.Text(), "scope", "kind"),
        *_columns(sa.Text(), "charger_id", "circuit_id", nullable=True),
        *_columns(sa.Text(), "message"),
        *_columns(sa.Double(), "began_s"),
        sa.Column("ended_s", sa.Double()),
        *_columns(sa.Integer(), "times"),
    )
    op.create_index("problem_log_by_time", "problem_log", ["scope", "began_s"])
    op.add_column("receipts", sa.Column("shortfall_reason", sa.Text()))


def _key(name: str, kind: sa.types.TypeEngine[Any]) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _columns(
    kind: sa.types.TypeEngine[Any], *names: str, nullable: bool = False
) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]
