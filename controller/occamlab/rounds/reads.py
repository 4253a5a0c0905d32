"""Putting a plate's raw readings in the record, and withdrawing them. No read is ever deleted."""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from occamlab.bench.clock import spoken
from occamlab.rounds import checks, likeness
from occamlab.rounds.transitions import data_changed, enter
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.states import PlateState
from occamlab.store.tables import CampaignRow, LabRow, PlateRow, ReadRow, ResultRow
from occamlab_protocols.readings import Reading


def digest(readings: Iterable[Reading]) -> str:
    """A checksum of the numbers and their wells, which is the same however they were saved."""
    cells = sorted(f"{r.well} {r.value!r} {r.marker}" for r in readings)
    return hashlib.sha256("\n".join(cells).encode()).hexdigest()


def new_read(plate: PlateRow, readings: Sequence[Reading], at: datetime, source: str) -> ReadRow:
    """A row for these readings. It is not yet in the record."""
    return ReadRow(
        plate_id=plate.id,
        at=at,
        source=source,
        digest=digest(readings),
        readings=[reading.model_dump(mode="json") for reading in readings],
    )


def set_reads(db: Transaction, plate: PlateRow, reads: Sequence[ReadRow]) -> None:
    """Make these the plate's reads in place of any others, and leave the plate to be checked.

    With none, the plate waits to be read again.
    """
    if plate.state == PlateState.DONE:
        data_changed(db.get_one(CampaignRow, plate.campaign_id))
    for earlier in queries.reads(db, plate):
        earlier.withdrawn_at = db.now
    for read in reads:
        read.withdrawn_at = None
        db.add(read)
    lab = queries.last_lab(db)
    assert lab and plate.dosed_at, "only a dosed plate is read"
    plate.due_at = plate.due_at or plate.dosed_at + _incubation(db, plate)
    plate.read_at, plate.trouble, plate.slot = reads[-1].at if reads else None, "", None
    stale = ("read ", checks.KEPT, checks.POOLED)
    plate.flags = [flag for flag in plate.flags if not flag.startswith(stale)]
    if plate.read_at is None:
        if result := db.get(ResultRow, plate.id):
            db.delete(result)
        # Other plates may have been in the reader since, so this one queues for it afresh.
        enter(db, plate, PlateState.INCUBATING, "")
        return
    enter(db, plate, PlateState.CHECKING, "")
    count = sum(len(read.readings) for read in reads)
    db.note(plate, "read", f"{plate.name} is read: {count} readings ({reads[-1].source}).")
    delay = plate.read_at - plate.due_at
    if abs(delay) > timedelta(minutes=max(likeness.assay_of(lab).late_minutes, 1)):
        flag = f"read {spoken(delay)} {'late' if delay > timedelta(0) else 'early'}"
        plate.flags = [*plate.flags, flag]
        db.note(plate, "late", f"{plate.name} was {flag}.", alert=True)


def _incubation(db: Transaction, plate: PlateRow) -> timedelta:
    planned = likeness.assay_of(db.get_one(LabRow, plate.lab_id)).incubation_hours
    return timedelta(hours=plate.assay.get("incubation_hours", planned))
