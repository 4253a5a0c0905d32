"""Answering tasks, steering campaigns and excluding wells. Each is logged with who and when."""

import getpass
from collections.abc import Sequence

from occamlab.errors import OccamlabError
from occamlab.rounds import evidence
from occamlab.rounds.corrections.conversion import by_plate, refuse_unusable
from occamlab.rounds.transitions import data_changed
from occamlab.store import queries
from occamlab.store.database import Store, Transaction
from occamlab.store.states import ENDED, CampaignState, PlateState
from occamlab.store.tables import CampaignRow, ExclusionRow, PlateRow, ResultRow, TaskRow
from occamlab.verdict.outcomes import Verdict
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.spreadsheets.cells import well_label

# Keeping or discarding a plate is never assumed.
_DEFAULT_ANSWERS = ("done", "approve", "retry")


def whoever(by: str | None) -> str:
    """The name to log: the one given, or else the user's login."""
    try:
        return by or getpass.getuser()
    except (OSError, KeyError, ImportError):
        return "unknown"


def assumed_answer(choices: Sequence[str]) -> str | None:
    """The answer that a task with these choices gets when none is given, if there is one."""
    return choices[0] if choices[0] in _DEFAULT_ANSWERS else None


def confirm(store: Store, task: int | None, answer: str | None, by: str) -> str:
    """Answer a task, and say what was recorded. The only task that waits needs no number."""
    with store.writing() as db:
        row = _waiting(db, task)
        answer = (answer or assumed_answer(row.choices) or "").lower()
        if answer not in row.choices:
            raise OccamlabError(
                compose(
                    f"task {row.id} takes the answer {' or '.join(row.choices)}",
                    Action.CONFIRM(task=row.id, answer=row.choices[0]),
                    ". It says: ",
                    row.instructions,
                )
            )
        row.answer, row.answered_by, row.answered_at = answer, by, db.now
        plate = db.get_one(PlateRow, row.plate_id)
        message = f"Task {row.id} ({row.kind}, {plate.name}): {answer}."
        db.note(plate, "confirmed", message, by=by)
    return message


def waiting_plate(store: Store, task: int | None) -> str:
    """The name of the plate that a waiting task is about."""
    with store.reading() as db:
        return db.get_one(PlateRow, _waiting(db, task).plate_id).name


def _waiting(db: Transaction, number: int | None) -> TaskRow:
    waiting = {row.id: row for row in queries.waiting_tasks(db)}
    if number in waiting:
        return waiting[number]
    if number is None and len(waiting) == 1:
        return waiting.popitem()[1]
    listed = ", ".join(f"{row.id} ({row.kind})" for row in waiting.values())
    if number is None:
        cause = "give the task's number" if waiting else "there is nothing to confirm"
    elif not 0 < number < 2**63 or (row := db.get(TaskRow, number)) is None:
        cause = f"there is no task {number}"
    elif row.answer:
        cause = f"task {number} was already answered ({row.answer}) by {row.answered_by}"
    else:
        cause = f"task {number} is no longer needed"
    raise OccamlabError(f"{cause}; {f'waiting: {listed}' if waiting else 'no task waits'}")


def pause(store: Store, campaign: str | None, by: str) -> str:
    """Start no more dosing. A plate that is being dosed, or has been, goes on to its read."""
    with store.writing() as db:
        row = _unfinished(db, campaign)
        if row.state != CampaignState.ACTIVE:
            return f"{row.name} is not running; it is {row.state}."
        row.state = CampaignState.PAUSED
        message = f"{row.name} is paused. A plate that is already dosed will still be read."
        db.note(row, "paused", message, by=by)
    return message


def resume(store: Store, campaign: str | None, by: str) -> str:
    """Go on after a pause or a failure, or with priors that the readings lie far outside."""
    with store.writing() as db:
        row = _unfinished(db, campaign)
        if row.state == CampaignState.ACTIVE:
            return f"{row.name} is not paused."
        if row.state == CampaignState.FAILED:
            row.reason = "Resumed after a failure."
        if row.state == CampaignState.HELD:
            row.priors_accepted = row.text_version
        row.state, row.setbacks = CampaignState.ACTIVE, 0
        db.note(row, "resumed", message := f"{row.name} is resumed.", by=by)
        if row.analysed_version == row.data_version and (analysis := queries.analysis(db, row)):
            evidence.conclude(db, row, analysis)
    return message


def cancel(store: Store, campaign: str | None, by: str) -> str:
    """End a campaign for good, and stop what is being computed for it. Its record stays."""
    with store.writing() as db:
        row = queries.campaign_named(db, campaign)
        # A later exclusion has a cancelled campaign analysed again, and that too can be stopped.
        if not (row.state == CampaignState.CANCELLED and row.needs_update):
            row = _unfinished(db, campaign)
        message = f"{row.name} is cancelled."
        if row.needs_update and row.data_version:
            message += " Its latest changes are not analysed, so its evidence is from before them."
        row.abandoned_version = row.data_version
        row.state, row.verdict = CampaignState.CANCELLED, Verdict.CANCELLED
        row.reason = f"Cancelled by {by}."
        for plate in queries.plates(db, row.id):
            if task := queries.open_task(db, plate):
                task.closed = True
        db.note(row, "cancelled", message, by=by)
    return message


def _unfinished(db: Transaction, name: str | None) -> CampaignRow:
    row = queries.campaign_named(db, name)
    if row.state in ENDED:
        raise OccamlabError(f"{row.name} has already ended: {row.verdict}")
    return row


def exclude(store: Store, plate: str, wells: Sequence[str], reason: str, by: str) -> str:
    """Take wells, or with none the whole plate, out of the evidence. Returns its campaign."""
    if not reason.strip():
        raise OccamlabError(compose("an exclusion needs its reason", Action.GIVE_REASON))
    with store.writing() as db:
        row, targets, in_force = _targets(db, plate, wells)
        if again := [well or "the whole plate" for well in targets if well in in_force]:
            raise OccamlabError(f"already excluded on {plate}: {' '.join(again)}")
        db.add_all(
            ExclusionRow(plate_id=row.id, well=well, reason=reason, by=by, at=db.now)
            for well in targets
        )
        db.note(row, "excluded", f"{_named(row, targets)} excluded: {reason}", by=by)
        return _revise(db, row)


def include(store: Store, plate: str, wells: Sequence[str], by: str) -> str:
    """Undo ``exclude``. Returns the plate's campaign."""
    with store.writing() as db:
        row, targets, in_force = _targets(db, plate, wells)
        if any(well not in in_force for well in targets):
            there = " ".join(well or "the whole plate" for well in in_force) or "nothing"
            raise OccamlabError(f"that is not excluded; on {plate}, what is excluded is: {there}")
        for well in targets:
            in_force[well].undone_by, in_force[well].undone_at = by, db.now
        campaign = queries.campaign_of(db.get_one(CampaignRow, row.campaign_id))
        refuse_unusable(campaign, by_plate(queries.observations(db, row.campaign_id)))
        db.note(row, "included", f"{_named(row, targets)} no longer excluded.", by=by)
        return _revise(db, row)


def well_named(given: str) -> str:
    """The usual name of a well, such as B3 for b03. A table's plate may have up to 1536 wells."""
    if (name := well_label("".join(given.split()))) is None:
        raise OccamlabError(f"{given!r} is not a well; name one such as B7")
    return name


def _targets(
    db: Transaction, name: str, wells: Sequence[str]
) -> tuple[PlateRow, list[str | None], dict[str | None, ExclusionRow]]:
    plate = queries.plate_named(db, name)
    result = db.get(ResultRow, plate.id)
    if result is None or plate.state == PlateState.DISCARDED:
        cause = "was discarded" if plate.state == PlateState.DISCARDED else "has not been read"
        raise OccamlabError(f"{name} {cause}, so it is no part of the evidence")
    named = list(dict.fromkeys(map(well_named, wells)))
    in_force = {
        e.well: e for e in queries.exclusions(db, plate.campaign_id) if e.plate_id == plate.id
    }
    known = {well["well"] for well in result.observations}.union(in_force)
    if unknown := [well for well in named if well not in known]:
        cause = f"{name} has no observation in {' '.join(unknown)}; "
        raise OccamlabError(compose(cause, Action.SEE_PLATE(plate=name), " shows its wells"))
    return plate, [*named] or [None], in_force


def _named(plate: PlateRow, targets: Sequence[str | None]) -> str:
    return " ".join([plate.name, *filter(None, targets), "is" if len(targets) == 1 else "are"])


def _revise(db: Transaction, plate: PlateRow) -> str:
    row = db.get_one(CampaignRow, plate.campaign_id)
    if plate.state == PlateState.DONE:
        data_changed(row)
    return row.name
