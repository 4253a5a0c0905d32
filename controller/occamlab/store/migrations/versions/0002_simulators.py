"""Where a campaign's simulators are, and what likelihood-free engines keep between rounds."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    """Add the campaign's folder, and the table of checkpoints."""
    op.add_column("campaign", sa.Column("folder", sa.String(), nullable=True))
    op.create_table(
        "memory",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("model", sa.String(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaign.id"]),
        sa.PrimaryKeyConstraint("campaign_id", "model"),
    )
