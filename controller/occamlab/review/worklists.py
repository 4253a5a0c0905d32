"""The sheet and the worklists that were written for a plate."""

from pathlib import Path

from sqlmodel import Session, col, select

from occamlab.errors import OccamlabError
from occamlab.store import queries
from occamlab.store.states import TaskKind
from occamlab.store.tables import TaskRow


def worklist_files(db: Session, folder: Path, plate_name: str) -> dict[str, Path]:
    """Find the files that were last handed out for dosing a plate, by their names.

    A plate that is to be planned again has none, so that an outdated worklist is never offered.
    """
    plate = queries.plate_named(db, plate_name)
    dosing = select(TaskRow).where(TaskRow.plate_id == plate.id, TaskRow.kind == TaskKind.DISPENSE)
    tasks = db.exec(dosing.order_by(col(TaskRow.id).desc())).all() if plate.dosing_begun else ()
    for task in tasks:
        found = sorted((folder / "worklists" / plate.name).rglob("*"))
        if named := {p.name: p for p in found if p.is_file() and p.name in task.instructions}:
            return named
    return {}


def read_worklist(db: Session, folder: Path, plate_name: str, name: str) -> bytes:
    """Read one of a plate's files. ``name`` is looked up among them, and never used as a path."""
    if (path := worklist_files(db, folder, plate_name).get(name)) is None:
        raise OccamlabError(f"{plate_name} has no file {name!r}")
    try:
        return path.read_bytes()
    except OSError as error:
        raise OccamlabError(f"cannot read {name}: {error.strerror}") from None
