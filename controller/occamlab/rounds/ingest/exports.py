"""A reader's export: matched to its plate, kept, and never counted twice."""

import hashlib
import os
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from sqlmodel import col, select

from occamlab.bench.clock import spoken
from occamlab.data.readings.channels import ChannelNames, chosen_readouts
from occamlab.data.readings.times import check_time_options
from occamlab.errors import OccamlabError
from occamlab.lab.schema import Assay
from occamlab.rounds import comparability, timetable
from occamlab.rounds.corrections import read_corrections
from occamlab.rounds.ingest import checks, signals
from occamlab.rounds.ingest.export_times import place_export
from occamlab.rounds.ingest.matching import match_plates, named
from occamlab.rounds.ingest.offers import NotYet, Offer
from occamlab.rounds.ingest.reads import continues, digest, new_read, overlap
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
from occamlab_drivers.exports import Export, read_export
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError

_REPEAT = "{file} is a repeat of what {plate} already has, and is ignored."
_INSIST = compose(Action.INGEST, " it to insist")
_IN_FORCE = col(ReadRow.withdrawn_at).is_(None)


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
    if owner and not (offer.plate or offer.block or offer.reinterprets or offer.replace):
        return [_REPEAT.format(file=offer.name, plate=owner)]
    if lab is None or mode != Mode.REAL:
        raise OccamlabError(f"{store.folder} has no real plates, so it takes no reader's export")
    assay = comparability.assay_of(lab)
    try:
        decimal, unit = offer.decimal or assay.decimal, offer.time_unit
        export = read_export(offer.data, decimal=decimal, sheet=offer.sheet, time_unit=unit)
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
        raise OccamlabError(compose(f"{offer.name}: ", error)) from None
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
        message = compose(f"Set aside as {kept}: ", refusal)
        db.note(None, "set_aside", message, alert=awaited or ours)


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
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    channel, reference = offer.channel or assay.channel, offer.reference or assay.reference_channel
    named = [*(assay.readouts | dict(offer.readouts)).values()] if campaign.readouts else []
    readings = part.readings(channel, reference, *named)
    if _is_repeat(db, offer, plate, readings):
        return _REPEAT.format(file=offer.name, plate=plate.name)
    _check_ready(db, plate, offer)
    check_time_options(campaign, offer.first_read_s, offer.interval_s)
    read = new_read(plate, readings, _time_of_read(db, plate, offer, assay), offer.name)
    if offer.chooses_channel:
        read.channel, read.reference = channel, reference
        chosen = ChannelNames(offer.channel, reference, offer.readouts)
        known = (reading.channel for reading in readings)
        read.readouts = chosen_readouts(campaign.readouts, chosen, known, assay.readouts)
    earlier, schedule = queries.reads(db, plate), timetable.schedule_of(db, plate)
    if plate.schedule_s and not plate.read_at:
        # A reader that saves after every cycle has at first a file that looks like a single read.
        earlier = [other for other in earlier if not continues(read, other)]
    timing = [place_export(db, plate, offer, read, earlier)] if campaign.time else []
    kept = [other for other in earlier if not overlap(plate, schedule, read, other)]
    if replaces := len(kept) < len(earlier):
        _check_replaceable(plate, offer)
    _check_wells(db, plate, offer, read)

    read.source = copy = _keep(store, "exports", offer.name, sha256, offer.data)
    db.add(ExportRow(at=db.now, name=offer.name, sha256=sha256, kept=copy, plate_id=plate.id))
    message = " ".join([f"{offer.name} is taken for {plate.name}.", *timing])
    db.note(plate, "ingested", message, by=by)
    for note in part.notes:
        db.note(plate, "ingested", compose(f"{offer.name}: ", note))
    if offer.replace and replaces:
        summary = f"The readings of {plate.name} are replaced by those of {offer.name}."
        summary, reads = " ".join([summary, *timing]), {plate.id: [*kept, read]}
        message = read_corrections.change_reads(
            db, reads, CorrectionKind.REPLACE, summary, offer.reason, by
        )
    else:
        read_corrections.set_and_check(db, plate, [*kept, read])
    return compose(message, " ", read_corrections.standing(db, plate))


def _is_repeat(db: Transaction, offer: Offer, plate: PlateRow, readings: Sequence[Reading]) -> bool:
    """Whether the plate has these readings already. Raises ExportError if another plate has."""
    same = select(PlateRow).join(ReadRow).where(ReadRow.digest == digest(readings), _IN_FORCE)
    for owner in db.exec(same).all():
        if owner.id == plate.id:
            return not (offer.reinterprets and (offer.replace or plate.state in AWAITING_READ))
        cancelled = db.get_one(CampaignRow, owner.campaign_id).state == CampaignState.CANCELLED
        given_up = cancelled or owner.state == PlateState.DISCARDED
        if not (given_up and offer.insist):
            swap = compose("use ", Action.SWAP(plate=owner.name, other=plate.name))
            raise ExportError(
                compose(
                    f"its readings are those already taken for {owner.name}; if they are really "
                    f"those of {plate.name}, ",
                    Action.INSIST if given_up else swap,
                )
            )
    return False


def _check_ready(db: Transaction, plate: PlateRow, offer: Offer) -> None:
    if offer.replace:
        read_corrections.correctable(db, plate.name, offer.reason)
    if not plate.round:
        raise ExportError(f"{plate.name} came as a table, and takes no export")
    if plate.state == PlateState.DISCARDED:
        mend = compose(Action.RESTORE, " undoes that")
        raise NotYet(compose(f"{offer.name}: {plate.name} was discarded; ", mend))
    if not read_corrections.can_take_readings(plate):
        raise NotYet(f"{offer.name}: {plate.name} is still {plate.state}; confirm its tasks first")


def _check_replaceable(plate: PlateRow, offer: Offer) -> None:
    if plate.state == PlateState.FAILED_QC and offer.unattended:
        mend = compose(Action.INGEST, " this file to replace them")
        raise NotYet(compose(f"{offer.name}: {plate.name} has readings; ", mend))
    in_part = bool(plate.schedule_s) and plate.state != PlateState.FAILED_QC
    if (in_part or plate.state in ACCEPTED) and not offer.replace:
        cause = f"{plate.name} already has other readings{' at that time' * bool(plate.schedule_s)}"
        mend = compose(Action.INGEST, " the file with ", Action.IN_PLACE, " and ", Action.REASON)
        raise ExportError(compose(cause, "; to use these in their place, ", mend))


def _time_of_read(db: Transaction, plate: PlateRow, offer: Offer, assay: Assay) -> datetime:
    # A file that replaces another is most often the same read, exported or copied again later.
    at = (
        (plate.read_at if offer.replace and not plate.schedule_s else None)
        or offer.saved_at
        or db.now
    )
    if not (plate.dosed_at or at) <= at <= db.now:
        if offer.unattended and plate.dosed_at and at < plate.dosed_at - timedelta(minutes=10):
            raise ExportError(compose(f"it was saved before {plate.name} was dosed; ", _INSIST))
        at = db.now
    early = timedelta(0) if plate.schedule_s else (plate.due_at or at) - at
    if offer.unattended and early > timedelta(minutes=max(assay.late_minutes, 1)):
        raise ExportError(compose(f"it was saved {spoken(early)} before it was due; ", _INSIST))
    return at


def _check_wells(db: Transaction, plate: PlateRow, offer: Offer, read: ReadRow) -> None:
    """Raise ExportError unless the file has the plate's wells, in each of its readouts."""
    layout = queries.plan_of(db, plate).layout
    used = [placed.well for placed in layout.wells]
    values = signals.read_signals(db, plate, read, used)
    if not {reading["well"] for reading in read.readings} <= set(FORMATS[layout.size].wells()):
        raise ExportError(f"it has more wells than {plate.name}, a {layout.size}-well plate")
    absent = max(
        sum(level.reason.startswith("was not read") for level in signals.levels(courses).values())
        for courses in values.values()
    )
    if absent == len(used) or (absent and offer.unattended):
        if_whole = compose("if it is whole, ", Action.INGEST, " it")
        mixup = checks.mixup_in(db, plate, layout, [read])
        raise ExportError(
            compose(
                f"it lacks {absent} of the {len(used)} wells of {plate.name}; ",
                "check the file" if absent == len(used) else if_whole,
                f". {mixup}" if mixup else "",
            )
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
