"""A reader's export: matched to its plate, kept, and never counted twice."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

from sqlmodel import select

from occamlab.bench.clock import spoken
from occamlab.errors import OccamlabError
from occamlab.lab.schema import Assay
from occamlab.rounds.reads import accept_read, digest
from occamlab.store import queries
from occamlab.store.database import Store, StoreError, Transaction
from occamlab.store.states import Mode, PlateState
from occamlab.store.tables import ExportRow, FolderRow, PlateRow, ReadRow
from occamlab_drivers.exports import Export, ExportError, read_export, well_signals
from occamlab_protocols.plates import FORMATS

_REPEAT = "{file} is a repeat of what {plate} already has, and is ignored."
_AWAITED = (PlateState.AWAITING_EXPORT, PlateState.UNREAD, PlateState.FAILED_QC)
# A person may read a plate before confirming the moves that lead up to it.
_IN_HAND = (PlateState.INCUBATING, PlateState.MOUNTING)


@dataclass(frozen=True)
class Offer:
    """A file, and what is said of it. ``block`` picks one of the plates that the file holds.

    An ``unattended`` file, which no person has vouched for, must name its plate, cover all of its
    wells and not be early.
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


def ingest(store: Store, offer: Offer, by: str) -> list[str]:
    """Take the file's readings, and say what became of it. Raises OccamlabError to refuse it."""
    sha256 = hashlib.sha256(offer.data).hexdigest()
    with store.reading() as db:
        lab, mode = queries.last_lab(db), db.get_one(FolderRow, 1).mode
        taken = select(PlateRow.name).join(ExportRow).where(ExportRow.sha256 == sha256)
        owner = db.exec(taken).first()
    if owner and not (offer.plate or offer.block or offer.channel or offer.reference):
        return [_REPEAT.format(file=offer.name, plate=owner)]
    if lab is None or mode != Mode.REAL:
        raise OccamlabError(f"{store.folder} has no real plates, so it takes no reader's export")
    assay = Assay.model_validate(lab.settings.get("assay", {}))
    try:
        export = read_export(offer.data, decimal=offer.decimal or assay.decimal, sheet=offer.sheet)
        with store.writing() as db:
            said = [
                _take(db, store, offer, sha256, assay, plate, part, by)
                for plate, part in _matches(db, offer, export)
            ]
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
        awaited = any(plate.state in _AWAITED for plate in queries.open_plates(db))
        ours = bool(_named(queries.plate_names(db), [offer.name]))
        db.note(None, "set_aside", f"Set aside as {kept}: {refusal}", alert=awaited or ours)


def _matches(db: Transaction, offer: Offer, export: Export) -> Iterator[tuple[PlateRow, Export]]:
    """Each plate that the file is for, with its part of the file."""
    known = queries.plate_names(db)
    parts = [export.on_plate(name) for name in ([offer.block] if offer.block else export.plates)]
    inside = [_named(known, (n for block in part.blocks for n in block.names)) for part in parts]
    in_title = _named(known, [offer.name])
    if len(parts) > 1:
        chosen = [
            (names.pop(), part)
            for names, part in zip(inside, parts, strict=True)
            if len(names) == 1 and (offer.plate is None or offer.plate in names)
        ]
        if not chosen or len({name for name, _ in chosen}) < len(chosen):
            raise ExportError(
                f"it holds several plates ({', '.join(export.plates)}); `ingest` it with --block "
                "for the one to take, and --plate for the plate that it is"
            )
        yield from ((queries.plate_named(db, name), part) for name, part in chosen)
        return
    named = {offer.plate} if offer.plate else inside[0] | in_title
    awaited = [plate.name for plate in queries.open_plates(db) if plate.state in _AWAITED]
    if not named and not offer.unattended and len(awaited) == 1:
        named = set(awaited)
    if len(named) != 1:
        cause = f"it names {' and '.join(sorted(named))}" if named else "it names no plate of ours"
        raise ExportError(
            f"{cause}; put the plate's name in the file's name, or `ingest` it with --plate "
            f"(waiting for an export: {', '.join(awaited) or 'none'})"
        )
    yield queries.plate_named(db, named.pop()), parts[0]


def _named(known: Iterable[str], texts: Iterable[str]) -> set[str]:
    """Plates named as whole words: bmp-r1 is not in bmp-r10 or bmp-r1b. The longest wins."""

    def words(text: str) -> str:
        return f"-{re.sub(r'[^a-z0-9]+', '-', text.lower())}-"

    spelt = {name: words(name) for name in known if ":" not in name}
    found = set()
    for text in map(words, set(texts)):
        for name in sorted(spelt, key=len, reverse=True):
            if spelt[name] in text:
                found.add(name)
                text = text.replace(spelt[name], "--")
    return found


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
    # A calculated block counts only when it is asked for by name.
    blocks = dict.fromkeys(
        [*part.raw, *(b for b in part.blocks if b.channel in (channel, reference))]
    )
    readings = [reading for block in blocks for reading in block.readings]
    for earlier in db.exec(select(ReadRow).where(ReadRow.digest == digest(readings))).all():
        owner = db.get_one(PlateRow, earlier.plate_id)
        if owner.id != plate.id:
            raise ExportError(f"its readings are those already taken for {owner.name}")
        if plate.state not in _AWAITED or not (offer.channel or offer.reference):
            return _REPEAT.format(file=offer.name, plate=plate.name)

    _check_ready(plate, offer)
    at = offer.saved_at or db.now
    if not (plate.dosed_at or at) <= at <= db.now:
        if offer.unattended and plate.dosed_at and at < plate.dosed_at - timedelta(minutes=10):
            raise ExportError(f"it was saved before {plate.name} was dosed; `ingest` it to insist")
        at = db.now
    early = (plate.due_at or at) - at
    if offer.unattended and early > timedelta(minutes=max(assay.late_minutes, 1)):
        raise ExportError(f"it was saved {spoken(early)} before it was due; `ingest` it to insist")

    layout = queries.plan_of(db, plate).layout
    wells, read = [placed.well for placed in layout.wells], {reading.well for reading in readings}
    if not read <= set(FORMATS[layout.size].wells()):
        raise ExportError(f"it has more wells than {plate.name}, a {layout.size}-well plate")
    signals = well_signals(readings, channel, reference, wells=wells)
    absent = [well for well, signal in signals.items() if signal.reason.startswith("was not read")]
    if len(absent) == len(wells) or (absent and offer.unattended):
        mend = "check the file" if len(absent) == len(wells) else "if it is whole, `ingest` it"
        raise ExportError(
            f"it lacks {len(absent)} of the {len(wells)} wells of {plate.name}; {mend}"
        )

    kept = _keep(store, "exports", offer.name, sha256, offer.data)
    db.add(ExportRow(at=db.now, name=offer.name, sha256=sha256, kept=kept, plate_id=plate.id))
    db.note(plate, "ingested", message := f"{offer.name} is taken for {plate.name}.", by=by)
    for note in part.notes:
        db.note(plate, "ingested", f"{offer.name}: {note}")
    plate.slot = None
    row = accept_read(db, plate, readings, at, kept, assay)
    if offer.channel or offer.reference:
        row.channel, row.reference = channel, reference
    return message


def _check_ready(plate: PlateRow, offer: Offer) -> None:
    if plate.state == PlateState.FAILED_QC and offer.unattended:
        raise ExportError(f"{plate.name} already has readings; `ingest` this file to replace them")
    in_hand = plate.state == PlateState.MOUNTING or (plate.state in _IN_HAND and plate.slot is None)
    if plate.state in _AWAITED or in_hand:
        return
    if plate.state in (PlateState.DONE, PlateState.CHECKING):
        raise ExportError(
            f"{plate.name} already has other readings; `exclude` them if they are bad"
        )
    if plate.state == PlateState.DISCARDED:
        raise ExportError(f"{plate.name} was discarded")
    raise NotYet(f"{offer.name}: {plate.name} is still {plate.state}; confirm its tasks first")


class NotYet(OccamlabError):
    """The file's plate is known, but has not yet come to its read."""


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
