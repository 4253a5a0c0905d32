"""Mending which readings a plate has, and undoing any correction.

The record keeps both versions: a read that is replaced stays in it, withdrawn, and every correction
is stored with who made it and why. Each function is one transaction, and leaves the evidence to be
recomputed by the daemon or by a ``Refresher``.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from occamlab.errors import OccamlabError
from occamlab.rounds import timetable
from occamlab.rounds.ingest import checks
from occamlab.rounds.ingest.reads import set_reads
from occamlab.rounds.transitions import data_changed
from occamlab.store import queries
from occamlab.store.database import Store, Transaction
from occamlab.store.states import AWAITING_READ, CampaignState, CorrectionKind, PlateState
from occamlab.store.tables import CampaignRow, CorrectionRow, PlateRow, ReadRow, ResultRow
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.mixups import Mixup, Move
from occamlab_protocols.plates import FORMATS

_CHECKED = (PlateState.CHECKING, PlateState.FAILED_QC, PlateState.UNLIKE, PlateState.DONE)


@dataclass(frozen=True)
class Corrected:
    """What a correction did, in sentences, and the campaigns whose evidence it bears on."""

    messages: tuple[str, ...]
    campaigns: tuple[str, ...]


def swap(store: Store, first: str, second: str, reason: str, by: str) -> Corrected:
    """Exchange two plates' readings. If one has none, the other waits for its read again."""
    with store.writing() as db:
        plates = [correctable(db, name, reason) for name in (first, second)]
        if first == second:
            raise OccamlabError(f"name two different plates; both are {first}")
        for plate in plates:
            if not can_take_readings(plate):
                raise OccamlabError(f"{_state(plate)}, so it cannot take another's readings")
        if not any(queries.reads(db, plate) for plate in plates):
            raise OccamlabError(f"neither {first} nor {second} has readings")
        if len({queries.plan_of(db, plate).layout.size for plate in plates}) > 1:
            raise OccamlabError(f"{first} and {second} are plates of different sizes")
        return outcome(db, _swap(db, plates[0], plates[1], reason, by), plates)


def move_back(
    store: Store, plate: str, move: Move, reason: str, by: str, *, reads: Sequence[int] = ()
) -> Corrected:
    """Put each reading in its own well, for a plate that was read turned, mirrored or shifted.

    ``reads`` numbers, from 1, the only reads of a time course that were. A kinetic run moves whole.
    """
    with store.writing() as db:
        row = correctable(db, plate, reason)
        if row.state not in _CHECKED or not row.round:
            raise OccamlabError(f"{_state(row)}, so it has no read to correct")
        if move == Move():
            raise OccamlabError(
                compose("say how far the readings are shifted, ", Action.GIVE_SHIFT)
            )
        return outcome(db, _move_back(db, row, move, reads, reason, by), [row])


def mend_mixup(db: Transaction, plate: PlateRow, mixup: Mixup, by: str) -> None:
    """Make the correction that a plate's checks have offered."""
    reason = "The pattern of its controls and replicates showed it."
    if mixup.move:
        _move_back(db, plate, mixup.move, mixup.reads, reason, by)
        return
    other = queries.plate_named(db, mixup.plate or "")
    result = db.get(ResultRow, other.id)
    mixed_up = other.state == PlateState.FAILED_QC and result and (result.mixup or {}).get("plate")
    lacks_own = mixed_up or (can_take_readings(other) and not queries.reads(db, other))
    cancelled = db.get_one(CampaignRow, other.campaign_id).state == CampaignState.CANCELLED
    if lacks_own and not cancelled and not mixup.reads:
        _swap(db, plate, other, reason, by)
    else:
        theirs, at = _numbered(db, plate, mixup.reads)
        kept = [read for read in queries.reads(db, plate) if read.id not in _ids(theirs)]
        summary = f"The readings of {plate.name}{at} are withdrawn, as those of {other.name}."
        change_reads(db, {plate.id: kept}, CorrectionKind.WITHDRAW, summary, reason, by)


def undo(store: Store, number: int, by: str) -> Corrected:
    """Take back a correction. It stays in the record, marked as undone."""
    with store.writing() as db:
        row = db.get(CorrectionRow, number) if 0 < number < 2**63 else None
        if row is None:
            raise OccamlabError(
                compose(f"there is no correction {number}; ", Action.SEE_CAMPAIGN, " lists them")
            )
        if row.undone_at:
            raise OccamlabError(f"correction {number} was already undone by {row.undone_by}")
        if row.kind == CorrectionKind.RESTORE:
            raise OccamlabError(
                compose("to take a restored plate out again, discard it or ", Action.EXCLUDE, " it")
            )
        changes = row.details.get("reads", [{"plate": row.plate_id}])
        plates = [db.get_one(PlateRow, change["plate"]) for change in changes]
        row.undone_by, row.undone_at = by, db.now
        message = f"Correction {number} is undone: {row.summary}"
        for plate, change in zip(plates, changes, strict=True):
            correctable(db, plate.name, "undo")
            db.note(plate, "corrected", message, by=by)
            if "before" not in change:
                wells_changed(db, plate)
            elif _ids(queries.reads(db, plate)) == change["after"] and can_take_readings(plate):
                if change.get("next_read") is not None:
                    plate.next_read, plate.read_at = change["next_read"], None
                set_and_check(db, plate, [db.get_one(ReadRow, i) for i in change["before"]])
            else:
                raise OccamlabError(
                    compose(
                        f"{plate.name} has changed since correction {number}; undo the later "
                        "corrections first, or ",
                        Action.REPLACE_WITH,
                        " the right file",
                    )
                )
        return outcome(db, message, plates)


def correctable(db: Transaction, name: str, reason: str) -> PlateRow:
    """The plate of that name. Raises OccamlabError without a reason, or if it cannot be changed."""
    plate = queries.plate_named(db, name)
    campaign = db.get_one(CampaignRow, plate.campaign_id)
    if not reason.strip():
        raise OccamlabError(compose("a correction needs its reason", Action.GIVE_REASON))
    if campaign.state == CampaignState.CANCELLED:
        raise OccamlabError(f"{campaign.name} is cancelled, so {name} stays as it is")
    return plate


def can_take_readings(plate: PlateRow) -> bool:
    """Whether the plate is in a person's hands or past its read, and no instrument is using it."""
    # A person may read a plate before confirming the moves that lead up to it.
    in_hand = plate.state == PlateState.MOUNTING or (
        plate.state == PlateState.INCUBATING and plate.slot is None
    )
    return bool(plate.round) and (in_hand or plate.state in (*AWAITING_READ, *_CHECKED))


def change_reads(
    db: Transaction,
    reads: Mapping[int, Sequence[ReadRow]],
    kind: CorrectionKind,
    summary: str,
    reason: str,
    by: str,
) -> str:
    """Give each plate, by its id, other reads. Records that as one correction, and says so."""
    plates = [db.get_one(PlateRow, plate_id) for plate_id in reads]
    changes = [
        {"plate": p.id, "before": _ids(queries.reads(db, p))}
        | {"next_read": None if p.read_at else p.next_read}
        for p in plates
    ]
    for plate, change in zip(plates, changes, strict=True):
        set_reads(db, plate, reads[plate.id])
        change["after"] = _ids(queries.reads(db, plate))
    message = add(db, plates[0], kind, summary, {"reads": changes}, reason, by)
    for plate in plates[1:]:
        db.note(plate, "corrected", message, by=by)
    for plate in (plate for plate in plates if plate.state == PlateState.CHECKING):
        checks.check(db, plate)
    return message


def add(
    db: Transaction,
    plate: PlateRow,
    kind: CorrectionKind,
    summary: str,
    details: dict[str, Any],
    reason: str,
    by: str,
) -> str:
    """Store and log a correction. Returns the log's sentence, which gives its number."""
    row = CorrectionRow(
        plate_id=plate.id,
        kind=kind,
        summary=summary,
        details=details,
        reason=reason,
        by=by,
        at=db.now,
    )
    db.add(row)
    db.flush()
    db.note(plate, "corrected", message := f"Correction {row.id}: {summary} ({reason})", by=by)
    return message


def wells_changed(db: Transaction, plate: PlateRow) -> None:
    """Bring a plate up to date with a change in what its wells are known to hold."""
    if plate.state != PlateState.DONE:
        checks.check_held(db, [plate])
        return
    data_changed(db.get_one(CampaignRow, plate.campaign_id))
    if plate.round:
        checks.make_result(db, plate)


def outcome(db: Transaction, message: str, plates: Sequence[PlateRow]) -> Corrected:
    """The correction's sentence, and then how each of its plates stands."""
    names = (db.get_one(CampaignRow, plate.campaign_id).name for plate in plates)
    standings = (standing(db, plate) for plate in plates if plate.round)
    return Corrected((message, *standings), tuple(dict.fromkeys(names)))


def standing(db: Transaction, plate: PlateRow) -> str:
    """Say whether a plate counts and, if it is held for a mix-up, which command mends that."""
    if any(
        e.plate_id == plate.id and not e.well for e in queries.exclusions(db, plate.campaign_id)
    ):
        return compose(
            f"{plate.name} is excluded; ", Action.INCLUDE(plate=plate.name), " puts it back."
        )
    said = compose(_state(plate), ": " * bool(plate.trouble), plate.trouble, ".")
    result = db.get(ResultRow, plate.id)
    if plate.state != PlateState.FAILED_QC or not (result and result.mixup):
        return said
    mixup = Mixup.model_validate(result.mixup)
    if (move := mixup.move) is None:
        command = f"swap {plate.name} {mixup.plate}"
    elif move.down or move.right:
        command = f"shift {plate.name} --down {move.down} --right {move.right}"
    else:
        flip = " --flip rows" if move.flip_rows else " --flip columns"
        command = f"turn {plate.name}{flip * (move.flip_rows != move.flip_columns)}"
    said = compose(said, " Its task offers to correct that")
    if mixup.reads and move is None:
        return compose(said, ".")
    command += "".join(f" --read {number}" for number in mixup.reads)
    return compose(said, Action.CORRECT_MIXUP(arguments=command), ".")


def _state(plate: PlateRow) -> str:
    if not plate.round:
        return f"{plate.name} came as a table"
    words = {
        PlateState.DONE: "counts",
        PlateState.FAILED_QC: "is held",
        PlateState.UNLIKE: "is held",
        PlateState.INCUBATING: f"waits for its {'next ' * bool(plate.next_read)}read",
        PlateState.AWAITING_EXPORT: f"waits for its {'next ' * bool(plate.next_read)}export",
    }
    state = PlateState(plate.state)
    return f"{plate.name} {words.get(state, 'is ' + state.replace('_', ' '))}"


def _swap(db: Transaction, first: PlateRow, second: PlateRow, reason: str, by: str) -> str:
    reads = {
        plate.id: [_copy(read, plate_id=plate.id) for read in queries.reads(db, other)]
        for plate, other in ((first, second), (second, first))
    }
    for plate in (first, second):
        schedule = timetable.schedule_of(db, plate)
        for read in reads[plate.id]:
            read.number = schedule.nearest(timetable.start_s(plate, read))
    summary = f"The readings of {first.name} and {second.name} are swapped."
    return change_reads(db, reads, CorrectionKind.SWAP, summary, reason, by)


def _move_back(
    db: Transaction, plate: PlateRow, move: Move, numbers: Sequence[int], reason: str, by: str
) -> str:
    size = queries.plan_of(db, plate).layout.size
    true_well = {move.read_as(well, size): well for well in FORMATS[size].wells()}
    moved, at = _numbered(db, plate, numbers)
    # The digest stays that of the file, so that the file is still known if it comes again.
    reads = [
        _copy(
            r,
            readings=[
                e | {"well": true_well[e["well"]]} for e in r.readings if e["well"] in true_well
            ],
        )
        for r in moved
    ]
    if not all(read.readings for read in reads):
        raise OccamlabError(f"if {plate.name} was {move}, none of its wells was read")
    reads += (read for read in queries.reads(db, plate) if read.id not in _ids(moved))
    summary = f"{plate.name} was read {move}{at}, and its readings are put back in their wells."
    return change_reads(db, {plate.id: reads}, CorrectionKind.MOVE, summary, reason, by)


def _numbered(
    db: Transaction, plate: PlateRow, numbers: Sequence[int]
) -> tuple[Sequence[ReadRow], str]:
    """The stored reads that hold these planned ones, counted from 1, and their times in words."""
    reads, schedule = queries.reads(db, plate), timetable.schedule_of(db, plate)
    if not numbers:
        return reads, ""
    held = {read.id: timetable.reads_held(plate, schedule, read) for read in reads}
    for number in numbers:
        if not any(number - 1 in planned for planned in held.values()):
            raise OccamlabError(
                f"{plate.name} has no read {number}; its reads count from 1, and were planned at "
                f"{schedule.spoken()}"
            )
    chosen = [read for read in reads if any(number - 1 in held[read.id] for number in numbers)]
    return chosen, f" at {schedule.spoken(sorted({n for read in chosen for n in held[read.id]}))}"


def set_and_check(db: Transaction, plate: PlateRow, reads: Sequence[ReadRow]) -> None:
    """Give the plate these reads, and check it at once if they are all that it gets."""
    set_reads(db, plate, reads)
    if plate.state == PlateState.CHECKING:
        checks.check(db, plate)


def _copy(read: ReadRow, **changes: Any) -> ReadRow:
    return ReadRow(**read.model_dump(exclude={"id"}) | changes)


def _ids(reads: Sequence[ReadRow]) -> list[int]:
    return [read.id for read in reads]
