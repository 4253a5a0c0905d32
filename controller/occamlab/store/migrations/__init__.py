"""Alembic migrations. Every folder is brought up to date when it is opened."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from occamlab.errors import OccamlabError


def configuration(connection: Connection | None = None) -> Config:
    """Alembic's settings for the scripts in this package."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def upgrade(connection: Connection, current: str | None, path: Path) -> None:
    """Run the missing migrations inside the connection's transaction."""
    config = configuration(connection)
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    if current is not None and current not in known:
        raise OccamlabError(f"{path} was written by a newer Occamlab; upgrade this one to open it")
    command.upgrade(config, "head")
