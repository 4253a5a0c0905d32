"""Changes to the state of a plate or a campaign, whether the daemon or a person makes them."""

from occamlab.rounds import comparability
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.states import CampaignState, PlateState
from occamlab.store.tables import CampaignRow, PlateRow
from occamlab.verdict.outcomes import Verdict
from occamlab_protocols.messages import compose


def enter(db: Transaction, plate: PlateRow, state: PlateState, message: str) -> None:
    """Change a plate's state, and withdraw any task of the state that it leaves."""
    if task := queries.open_task(db, plate):
        task.closed = True
    plate.state = state
    if state == PlateState.DISPENSING and not plate.dosing_begun:
        plate.text_version = db.get_one(CampaignRow, plate.campaign_id).text_version
    elif state == PlateState.DOSED and (lab := queries.last_lab(db)):
        comparability.record_dosing(db, plate, lab)
    if message:
        db.note(plate, state, message)


def hold(db: Transaction, plate: PlateRow, state: PlateState, trouble: str) -> None:
    """Stop a plate until a person has dealt with it. The task that follows carries the alert."""
    plate.trouble = trouble
    enter(db, plate, state, "")
    db.note(plate, "held", compose(f"{plate.name} is held: ", trouble, "."))


def withdraw(db: Transaction, plate: PlateRow, why: str) -> None:
    """Give up a plate that is not wanted. The daemon has it taken off the bench, if it is on it."""
    plate.trouble = why
    enter(db, plate, PlateState.CLEARING, "")


def data_changed(campaign: CampaignRow) -> None:
    """Void the verdict until the evidence is recomputed, after a person has changed the wells.

    A campaign that had stopped does not go back to the bench unasked: it waits for ``resume``.
    """
    campaign.data_version += 1
    if campaign.state in (CampaignState.FINISHED, CampaignState.HELD):
        campaign.state = CampaignState.PAUSED
    if campaign.state in (CampaignState.ACTIVE, CampaignState.PAUSED):
        campaign.verdict, campaign.reason = Verdict.RUNNING, "The evidence is being recomputed."


def fail(db: Transaction, campaign: CampaignRow, why: str) -> None:
    """Stop a campaign after an error, until a person resumes it."""
    if campaign.state == CampaignState.CANCELLED:
        campaign.abandoned_version = campaign.data_version
    else:
        campaign.state, campaign.verdict = CampaignState.FAILED, Verdict.RUNNING
        campaign.reason = compose("Stopped: ", why, ". Mend that, then resume the campaign.")
    db.note(campaign, "failed", compose(f"{campaign.name} has stopped: ", why, "."), alert=True)
