"""A consistent copy of a folder, which may be in use."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from occamlab.errors import OccamlabError
from occamlab.store import queries
from occamlab.store.database import FILE_NAME, Store
from occamlab.store.states import CampaignState

# The database is copied by SQLite itself; the rest belong to a running process, or are secret.
_LEFT_BEHIND = (f"{FILE_NAME}*", "occamlab.lock", "occamlab.token", "*.part")


def copy_folder(store: Store, target: Path) -> None:
    """Copy the folder to ``target``, which appears whole or not at all."""
    if target.exists():
        raise OccamlabError(f"{target} already exists; name a new folder")
    if target.resolve().is_relative_to(store.folder.resolve()):
        raise OccamlabError(f"{target} is inside the folder to be copied; name one outside it")
    draft = target.with_name(f"{target.name}.part")
    draft.mkdir(parents=True)
    try:
        # The database goes first, so that every file that it names is there to be copied after.
        with (
            closing(sqlite3.connect(store.path)) as source,
            closing(sqlite3.connect(draft / FILE_NAME)) as copy,
        ):
            source.backup(copy)
        ignore = shutil.ignore_patterns(*_LEFT_BEHIND)
        shutil.copytree(store.folder, draft, ignore=ignore, dirs_exist_ok=True)
        with Store(draft) as copied:
            _pause_campaigns(copied)
        draft.rename(target)
    except sqlite3.Error as error:
        raise OccamlabError(f"cannot copy {store.path} to {target}: {error}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _pause_campaigns(copy: Store) -> None:
    """The original goes on, so a plate that the copy knows as undosed may be dosed by then."""
    with copy.writing() as db:
        for row in queries.campaigns(db):
            if row.state == CampaignState.ACTIVE:
                row.state = CampaignState.PAUSED
                message = (
                    f"{row.name} is paused in this backup. Before you resume it, check that no "
                    "plate has been dosed since the backup was made."
                )
                db.note(row, "paused", message)
