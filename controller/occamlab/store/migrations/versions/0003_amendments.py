"""Versions of a campaign's text, corrections, withdrawn reads, and each plate's assay settings."""

import re

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_WORKLIST = re.compile(r"(?m)^- .*[\\/]worklists[\\/]([^\\/\n]+)[\\/]([^\\/\n]+)$")
_INBOX = re.compile(r"save the export in .*[\\/]inbox with ")


def upgrade() -> None:
    """Add the tables and columns, and fill them from what the folder already holds."""
    _add_tables()
    for table, name, kind, default in (
        ("campaign", "code", sa.JSON(), "{}"),
        ("campaign", "text_version", sa.Integer(), "1"),
        ("campaign", "truth_version", sa.Integer(), "1"),
        ("campaign", "priors_accepted", sa.Integer(), None),
        ("plate", "text_version", sa.Integer(), "1"),
        ("plate", "counted_version", sa.Integer(), None),
        ("plate", "day", sa.String(), None),
        ("plate", "lots", sa.JSON(), "{}"),
        ("plate", "assay", sa.JSON(), "{}"),
        ("read", "number", sa.Integer(), "0"),
        ("read", "withdrawn_at", sa.DateTime(), None),
        ("result", "mixup", sa.JSON(), None),
        ("revision", "text_version", sa.Integer(), "1"),
        ("revision", "warnings", sa.JSON(), "[]"),
        ("revision", "later", sa.JSON(), None),
    ):
        op.add_column(
            table, sa.Column(name, kind, nullable=default is None, server_default=default)
        )
    op.execute(
        "INSERT INTO text SELECT id, 1, text, '{}', submitted_at, coalesce((SELECT \"by\" FROM "
        "event WHERE campaign_id = campaign.id AND kind = 'submitted'), 'unknown'), '', '[]', "
        "'[]', '[]', '{}' FROM campaign"
    )
    op.execute(
        "UPDATE read SET withdrawn_at = (SELECT min(at) FROM read AS next "
        "WHERE next.plate_id = read.plate_id AND next.id > read.id)"
    )
    op.execute(
        "UPDATE plate SET counted_version = coalesce((SELECT min(edition) FROM revision "
        "WHERE campaign_id = plate.campaign_id AND revision.round >= plate.round), "
        "(SELECT edition FROM campaign WHERE id = plate.campaign_id)) "
        "WHERE state = 'done' AND round > 0"
    )
    op.execute(
        "UPDATE revision SET warnings = coalesce((SELECT json_extract(summary, '$.warnings') "
        "FROM posterior WHERE revision_id = revision.id), '[]')"
    )
    _make_paths_relative()


def _add_tables() -> None:
    op.create_table(
        "text",
        sa.Column("campaign_id", sa.Integer(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("text", sa.String(), nullable=False),
        sa.Column("code", sa.JSON(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("by", sa.String(), nullable=False),
        sa.Column("reason", sa.String(), nullable=False),
        sa.Column("changes", sa.JSON(), nullable=False),
        sa.Column("changed_models", sa.JSON(), nullable=False),
        sa.Column("plates_seen", sa.JSON(), nullable=False),
        sa.Column("dose_scales", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["campaign_id"], ["campaign.id"]),
        sa.PrimaryKeyConstraint("campaign_id", "version"),
    )
    op.create_table(
        "correction",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("plate_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("summary", sa.String(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("reason", sa.String(), nullable=False),
        sa.Column("by", sa.String(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("undone_by", sa.String(), nullable=True),
        sa.Column("undone_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(["plate_id"], ["plate.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_correction_plate_id", "correction", ["plate_id"])


def _make_paths_relative() -> None:
    """Tasks name files inside the folder by their place in it, so that the folder can move."""
    connection = op.get_bind()
    tasks = connection.exec_driver_sql(
        "SELECT task.id, instructions, (SELECT json_extract(settings, '$.reader.path') FROM lab "
        "ORDER BY lab.id DESC LIMIT 1) FROM task"
    )
    for number, text, watched_elsewhere in tasks.all():
        text = _WORKLIST.sub(r"- worklists/\1/\2", text)
        if watched_elsewhere is None:
            text = _INBOX.sub("save the export in inbox/ with ", text)
        connection.exec_driver_sql("UPDATE task SET instructions = ? WHERE id = ?", (text, number))
