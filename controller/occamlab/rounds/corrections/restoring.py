"""Taking back the discarding of a plate."""

from occamlab.errors import OccamlabError
from occamlab.rounds.corrections import read_corrections
from occamlab.rounds.corrections.conversion import refuse_unusable
from occamlab.rounds.corrections.read_corrections import Corrected
from occamlab.rounds.transitions import enter, withdraw
from occamlab.store import queries
from occamlab.store.database import Store, Transaction
from occamlab.store.states import CLOSED, CorrectionKind, PlateState, TaskKind
from occamlab.store.tables import CampaignRow, PlateRow, TaskRow


def restore(store: Store, plate: str, reason: str, by: str) -> Corrected:
    """Undo the discarding of a plate that was dosed, or whose worklist was handed over.

    Any undosed plate that was made in its place is withdrawn.
    """
    with store.writing() as db:
        row = read_corrections.correctable(db, plate, reason)
        task = queries.last_task(db, row)
        by_answer = task if task and task.answer == "discard" else None
        if by_answer and not by_answer.closed:
            _ask_again(by_answer)
        elif row.state != PlateState.DISCARDED:
            raise OccamlabError(f"{plate} has not been discarded")
        elif row.dosed_at:
            _take_back(db, row)
            read_corrections.set_and_check(db, row, queries.reads(db, row))
        elif by_answer and by_answer.kind == TaskKind.DISPENSE:
            _take_back(db, row)
            enter(db, row, PlateState.PIPETTING, "")
            _ask_again(by_answer)
            again = f"This is the worklist that {plate} had before. Repeat none of its steps."
            by_answer.instructions = f"{again}\n{by_answer.instructions}"
        else:
            raise OccamlabError(f"{plate} was discarded before it was dosed, so it has no use")
        summary = f"{plate} is no longer discarded."
        message = read_corrections.add(db, row, CorrectionKind.RESTORE, summary, {}, reason, by)
        return read_corrections.outcome(db, message, [row])


def can_restore(db: Transaction, plate: PlateRow) -> bool:
    """Whether the plate has been discarded in a way that ``restore`` can take back."""
    task = queries.last_task(db, plate)
    by_answer = task if task and task.answer == "discard" else None
    if by_answer and not by_answer.closed:
        return True
    had_worklist = by_answer and by_answer.kind == TaskKind.DISPENSE
    return plate.state == PlateState.DISCARDED and bool(plate.dosed_at or had_worklist)


def _take_back(db: Transaction, plate: PlateRow) -> None:
    campaign = db.get_one(CampaignRow, plate.campaign_id)
    refuse_unusable(queries.campaign_of(campaign), {plate.name: queries.plan_of(db, plate).layout})
    campaign.setbacks, plate.trouble = max(campaign.setbacks - 1, 0), ""
    for other in queries.plates(db, campaign.id):
        if other.round == plate.round and other.state not in CLOSED and not other.dosing_begun:
            withdraw(db, other, f"{plate.name} is restored")


def _ask_again(task: TaskRow) -> None:
    task.answer = task.answered_by = task.answered_at = None
    task.closed = False
