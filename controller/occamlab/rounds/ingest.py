"""A reader's export: matched to its plate, kept, and never counted twice."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

from sqlmodel import col, select

from occamlab.bench.clock import spoken
from occamlab.errors import OccamlabError
from occamlab.lab.schema import Assay
from occamlab.rounds import checks, corrections, likeness
from occamlab.rounds.matching import match_plates, named
from occamlab.rounds.reads import digest, new_read, set_reads
from occamlab.store import queries
from occamlab.store.database import Store, StoreError, Transaction
from occamlab.store.states import (
    ACCEPTED,
    AWAITING_READ,
    CampaignState,
    CorrectionKind,
    Mode,
    PlateState,
)
from occamlab.store.tables import CampaignRow, ExportRow, FolderRow, PlateRow, ReadRow
from occamlab_drivers.exports import Export, ExportError, read_export, well_signals
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.readings import Reading

_REPEAT = "{file} is a repeat of what {plate} already has, and is ignored."
_IN_FORCE = col(ReadRow.withdrawn_at).is_(None)


@dataclass(frozen=True)
class Offer:
    """A file, and what is said of it. ``block`` picks one of the plates that the file holds.

    An ``unattended`` file, which no person has vouched for, must name its plate, cover all of its
    wells and not be early. With ``insist``, it is taken for ``plate`` though it names another. With
    ``replace``, it takes the place of the readings of a finished plate, for the ``reason`` given.
    """

    name: str
    data: bytes
    saved_at: datetime | None = None
    unattended: bool = False
    plate: str | None = None
    block: str | None = None
    channel: str | None = None
    reference: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    insist: bool = False
    replace: bool = False
    reason: str = ""

    @property
    def chooses_channel(self) -> bool:
        """Whether a channel is named in place of the lab file's."""
        return bool(self.channel or self.reference)


class NotYet(OccamlabError):
    """The file's plate is known, and may be able to take it later."""


def ingest(store: Store, offer: Offer, by: str) -> list[str]:
    """Take the file's readings, and say what became of it. Raises OccamlabError to refuse it."""
    sha256 = hashlib.sha256(offer.data).hexdigest()
    with store.reading() as db:
        lab, mode = queries.last_lab(db), db.get_one(FolderRow, 1).mode
        taken = (
            select(PlateRow.name)
            .join(ReadRow)
            .join(ExportRow, col(ExportRow.kept) == ReadRow.source)
            .where(ExportRow.sha256 == sha256)
        )
        # A file whose readings were withdrawn still lies in the watched folder.
        owner = db.exec(taken if offer.unattended else taken.where(_IN_FORCE)).first()
    if owner and not (offer.plate or offer.block or offer.chooses_channel or offer.replace):
        return [_REPEAT.format(file=offer.name, plate=owner)]
    if lab is None or mode != Mode.REAL:
        raise OccamlabError(f"{store.folder} has no real plates, so it takes no reader's export")
    assay = likeness.assay_of(lab)
    try:
        export = read_export(offer.data, decimal=offer.decimal or assay.decimal, sheet=offer.sheet)
        with store.writing() as db:
            matches = match_plates(
                db,
                export,
                offer.name,
                plate=offer.plate,
                block=offer.block,
                unattended=offer.unattended,
                insist=offer.insist,
            )
            said = [_take(db, store, offer, sha256, assay, *match, by) for match in matches]
    except ExportError as error:
        raise OccamlabError(f"{offer.name}: {error}") from None
    return [*said, *export.notes]


def set_aside(store: Store, offer: Offer, refusal: str) -> None:
    """Keep a copy of a file that cannot be used, beside the reason."""
    sha256 = hashlib.sha256(offer.data).hexdigest()
    with store.writing() as db:
        same = select(ExportRow).where(ExportRow.sha256 == sha256, ExportRow.name == offer.name)
        if db.exec(same).first():
            return
        kept = _keep(store, "set-aside", offer.name, sha256, offer.data)
        _keep(store, "set-aside", f"{offer.name}.reason.txt", sha256, f"{refusal}\n".encode())
        db.add(ExportRow(at=db.now, name=offer.name, sha256=sha256, kept=kept, refusal=refusal))
        awaited = any(plate.state in AWAITING_READ for plate in queries.open_plates(db))
        ours = bool(named(queries.plate_names(db), [offer.name]))
        db.note(None, "set_aside", f"Set aside as {kept}: {refusal}", alert=awaited or ours)


def _take(
    db: Transaction,
    store: Store,
    offer: Offer,
    sha256: str,
    assay: Assay,
    plate: PlateRow,
    part: Export,
    by: str,
) -> str:
    channel, reference = offer.channel or assay.channel, offer.reference or assay.reference_channel
    readings = part.readings(channel, reference)
    if _is_repeat(db, offer, plate, readings):
        return _REPEAT.format(file=offer.name, plate=plate.name)
    _check_ready(db, plate, offer)
    at = _time_of_read(db, plate, offer, assay)
    _check_wells(db, plate, offer, readings, channel, reference)

    kept = _keep(store, "exports", offer.name, sha256, offer.data)
    db.add(ExportRow(at=db.now, name=offer.name, sha256=sha256, kept=kept, plate_id=plate.id))
    db.note(plate, "ingested", message := f"{offer.name} is taken for {plate.name}.", by=by)
    for note in part.notes:
        db.note(plate, "ingested", f"{offer.name}: {note}")
    read = new_read(plate, readings, at, kept)
    if offer.chooses_channel:
        read.channel, read.reference = channel, reference
    if offer.replace and queries.reads(db, plate):
        summary = f"The readings of {plate.name} are replaced by those of {offer.name}."
        kind = CorrectionKind.REPLACE
        message = corrections.change_reads(db, {plate.id: [read]}, kind, summary, offer.reason, by)
    else:
        set_reads(db, plate, [read])
        checks.check(db, plate)
    return f"{message} {corrections.standing(db, plate)}"


def _is_repeat(db: Transaction, offer: Offer, plate: PlateRow, readings: Sequence[Reading]) -> bool:
    """Whether the plate has these readings already. Raises ExportError if another plate has."""
    same = select(PlateRow).join(ReadRow).where(ReadRow.digest == digest(readings), _IN_FORCE)
    for owner in db.exec(same).all():
        if owner.id == plate.id:
            return not (offer.chooses_channel and (offer.replace or plate.state in AWAITING_READ))
        cancelled = db.get_one(CampaignRow, owner.campaign_id).state == CampaignState.CANCELLED
        given_up = cancelled or owner.state == PlateState.DISCARDED
        if not (given_up and offer.insist):
            mend = "add --insist" if given_up else f"use `correct swap {owner.name} {plate.name}`"
            raise ExportError(
                f"its readings are those already taken for {owner.name}; if they are really those "
                f"of {plate.name}, {mend}"
            )
    return False


def _check_ready(db: Transaction, plate: PlateRow, offer: Offer) -> None:
    if offer.replace:
        corrections.correctable(db, plate.name, offer.reason)
    if not plate.round:
        raise ExportError(f"{plate.name} came as a table, and takes no export")
    if plate.state == PlateState.DISCARDED:
        raise NotYet(f"{offer.name}: {plate.name} was discarded; `correct restore` undoes that")
    if not corrections.can_take_readings(plate):
        raise NotYet(f"{offer.name}: {plate.name} is still {plate.state}; confirm its tasks first")
    if plate.state == PlateState.FAILED_QC and offer.unattended:
        raise NotYet(f"{offer.name}: {plate.name} has readings; `ingest` this file to replace them")
    if plate.state in ACCEPTED and not offer.replace:
        raise ExportError(
            f"{plate.name} already has other readings; to use these in their place, `ingest` the "
            "file with --replace and --reason"
        )


def _time_of_read(db: Transaction, plate: PlateRow, offer: Offer, assay: Assay) -> datetime:
    # A file that replaces another is most often the same read, exported or copied again later.
    at = (plate.read_at if offer.replace else None) or offer.saved_at or db.now
    if not (plate.dosed_at or at) <= at <= db.now:
        if offer.unattended and plate.dosed_at and at < plate.dosed_at - timedelta(minutes=10):
            raise ExportError(f"it was saved before {plate.name} was dosed; `ingest` it to insist")
        at = db.now
    early = (plate.due_at or at) - at
    if offer.unattended and early > timedelta(minutes=max(assay.late_minutes, 1)):
        raise ExportError(f"it was saved {spoken(early)} before it was due; `ingest` it to insist")
    return at


def _check_wells(
    db: Transaction,
    plate: PlateRow,
    offer: Offer,
    readings: Sequence[Reading],
    channel: str | None,
    reference: str | None,
) -> None:
    """Raise ExportError unless the file has the plate's wells."""
    layout = queries.plan_of(db, plate).layout
    signals = well_signals(readings, channel, reference)
    if not {reading.well for reading in readings} <= set(FORMATS[layout.size].wells()):
        raise ExportError(f"it has more wells than {plate.name}, a {layout.size}-well plate")
    used = well_signals(readings, channel, reference, wells=[w.well for w in layout.wells])
    absent = sum(signal.reason.startswith("was not read") for signal in used.values())
    if absent == len(used) or (absent and offer.unattended):
        mend = "check the file" if absent == len(used) else "if it is whole, `ingest` it"
        mixup = checks.mixup_in(db, plate, layout, signals.items())
        raise ExportError(
            f"it lacks {absent} of the {len(used)} wells of {plate.name}; {mend}"
            + (f". {mixup}" if mixup else "")
        )


def _keep(store: Store, place: str, name: str, sha256: str, data: bytes) -> str:
    """Copy into the folder, whole or not at all, under a name that any system accepts."""
    plain = re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)[-100:].rstrip(".")
    kept = Path(place, f"{sha256[:12]}-{plain}")
    draft = store.folder / f"{kept}.part"
    try:
        draft.parent.mkdir(exist_ok=True)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(store.folder / kept)
    except OSError as error:
        raise StoreError(
            f"cannot keep a copy of {name} in {draft.parent}: {error.strerror}"
        ) from None
    return kept.as_posix()
