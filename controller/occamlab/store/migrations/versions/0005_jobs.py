"""Computations under way, what a cancelled campaign leaves unanalysed, and messages' actions."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    """Add the table and the columns. Nothing is left to compute for a cancelled campaign."""
    op.create_table(
        "job",
        sa.Column("campaign_id", sa.Integer(), sa.ForeignKey("campaign.id"), primary_key=True),
        sa.Column("step", sa.String(), nullable=False),
        sa.Column("waiting", sa.Boolean(), nullable=False),
        sa.Column("doing", sa.String(), nullable=False),
        sa.Column("since", sa.DateTime(), nullable=False),
        sa.Column("written_at", sa.DateTime(), nullable=False),
    )
    op.add_column(
        "campaign",
        sa.Column("abandoned_version", sa.Integer(), nullable=False, server_default="-1"),
    )
    op.execute("UPDATE campaign SET abandoned_version = edition WHERE state = 'cancelled'")
    for table in ("campaign", "plate", "task", "event"):
        op.add_column(table, sa.Column("actions", sa.JSON(), nullable=False, server_default="{}"))
