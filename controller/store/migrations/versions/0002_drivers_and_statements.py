"""Drivers, the log of changes, and closed months."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "drivers",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("record", sa.Text(), nullable=False),
    )
    op.create_table(
        "refused_tags",
        sa.Column("key", sa.Text(), primary_key=True),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("tag", "transformer_id")),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_table(
        "audit_log",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("actor", "action", "details")),
        *(sa.Column(name, sa.Text()) for name in ("address", "driver_id")),
        *(sa.Column(name, sa.Text()) for name in ("transformer_id", "charger_id", "session")),
    )
    op.create_index("audit_log_by_time", "audit_log", ["time"])
    op.create_index("audit_log_by_driver", "audit_log", ["driver_id", "time"])
    op.create_table(
        "closed_months",
        sa.Column("month", sa.Text(), primary_key=True),
        sa.Column("record", sa.Text(), nullable=False),
    )
    op.create_table(
        "statements",
        sa.Column("month", sa.Text(), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
        sa.Column("driver_id", sa.Text()),
        sa.Column("tag_key", sa.Text()),
        sa.Column("record", sa.Text(), nullable=False),
    )
    op.create_index("statements_by_driver", "statements", ["driver_id"])
    op.add_column("receipts", sa.Column("driver_id", sa.Text()))
    op.add_column("receipts", sa.Column("billed_month", sa.Text()))
    op.create_index("receipts_by_driver", "receipts", ["driver_id", "departure"])
    op.create_index("receipts_to_bill", "receipts", ["billed_month", "departure"])
