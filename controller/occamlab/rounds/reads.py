"""Putting a plate's raw readings in the record."""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from occamlab.bench.clock import spoken
from occamlab.lab.schema import Assay
from occamlab.rounds.context import enter
from occamlab.store.database import Transaction
from occamlab.store.states import PlateState
from occamlab.store.tables import PlateRow, ReadRow
from occamlab_protocols.readings import Reading


def digest(readings: Iterable[Reading]) -> str:
    """The same for the same numbers in the same wells, however the file was saved."""
    cells = sorted(f"{r.well} {r.value!r} {r.marker}" for r in readings)
    return hashlib.sha256("\n".join(cells).encode()).hexdigest()


def accept_read(
    db: Transaction,
    plate: PlateRow,
    readings: Sequence[Reading],
    at: datetime,
    source: str,
    assay: Assay,
) -> ReadRow:
    row = ReadRow(
        plate_id=plate.id,
        at=at,
        source=source,
        digest=digest(readings),
        readings=[reading.model_dump(mode="json") for reading in readings],
    )
    db.add(row)
    plate.read_at, plate.trouble = at, ""
    plate.flags = [flag for flag in plate.flags if not flag.startswith("read ")]
    enter(db, plate, PlateState.CHECKING, "")
    db.note(plate, "read", f"{plate.name} is read: {len(readings)} readings ({source}).")
    delay = at - (plate.due_at or at)
    if abs(delay) > timedelta(minutes=max(assay.late_minutes, 1)):
        flag = f"read {spoken(delay)} {'late' if delay > timedelta(0) else 'early'}"
        plate.flags = [*plate.flags, flag]
        db.note(plate, "late", f"{plate.name} was {flag}.", alert=True)
    return row
