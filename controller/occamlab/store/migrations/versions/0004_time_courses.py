"""A plate's schedule of reads, and each read's time since dosing and its readouts' channels."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    """Add the columns. A stored plate has no schedule, and so is read once."""
    for table, name, kind, default in (
        ("plate", "schedule_s", sa.JSON(), "[]"),
        ("plate", "next_read", sa.Integer(), "0"),
        ("read", "first_read_s", sa.Float(), None),
        ("read", "readouts", sa.JSON(), "{}"),
    ):
        op.add_column(
            table, sa.Column(name, kind, nullable=default is None, server_default=default)
        )
