"""The state machine of a plate: one function for each state, which takes at most one step."""

from collections.abc import Callable

from occamlab.rounds import stock_changes
from occamlab.rounds.context import StepContext
from occamlab.rounds.stages import checking, dispensing, incubating, preparing, reading, settling
from occamlab.rounds.transitions import withdraw
from occamlab.store.states import CampaignState, PlateState, TaskKind
from occamlab.store.tables import PlateRow


def _clearing(context: StepContext, plate: PlateRow) -> None:
    """A plate that is given up keeps its place on the bench until a person has taken it away."""
    for worker in context.runtime.instrument_workers:
        if worker.owner == plate.id:
            context.collect(worker, plate.id)
            return
    why = plate.trouble or "its campaign was cancelled"
    if plate.on_deck or plate.slot is not None:
        place = (
            "off the deck, with any tips left on the pipettes"
            if plate.slot is None or (plate.on_deck and not settling.is_shelved(context, plate))
            else f"out of the incubator (slot {plate.slot}, counting from 0)"
        )
        if not context.ask(plate, TaskKind.CLEAR, lambda: f"Take {plate.name} {place}: {why}."):
            return
    if plate.slot is not None:
        context.bench.taken_by_hand(plate.name, plate.slot)
    context.later.append(lambda: context.runtime.prepared.pop(plate.id, None))
    context.discard(plate, why, setback=False)


_STAGES: dict[str, Callable[[StepContext, PlateRow], None]] = {
    PlateState.DESIGNED: preparing.designed,
    PlateState.SEEDING: preparing.seeding,
    PlateState.SHELVING: settling.shelving,
    PlateState.QUEUED: preparing.queued,
    PlateState.REFILLING: preparing.refilling,
    PlateState.LOADING: preparing.loading,
    PlateState.COLLECTING: settling.collecting,
    PlateState.DISPENSING: dispensing.dispensing,
    PlateState.PIPETTING: dispensing.pipetting,
    PlateState.CUT_SHORT: dispensing.cut_short,
    PlateState.STOCK_CHANGED: stock_changes.stock_changed,
    PlateState.DOSED: incubating.dosed,
    PlateState.UNLOADING: incubating.unloading,
    PlateState.STORING: incubating.storing,
    PlateState.INCUBATING: incubating.incubating,
    PlateState.FETCHING: incubating.fetching,
    PlateState.MOUNTING: reading.mounting,
    PlateState.READING: reading.reading,
    PlateState.UNREAD: reading.unread,
    PlateState.AWAITING_EXPORT: reading.awaiting_export,
    PlateState.RETURNING: reading.returning,
    PlateState.CHECKING: checking.checking,
    PlateState.FAILED_QC: checking.failed_qc,
    PlateState.UNLIKE: checking.unlike,
    PlateState.CLEARING: _clearing,
}


def advance(context: StepContext, plate: PlateRow) -> None:
    """Take the plate's next step. After a stop, only an instrument's call is seen to its end."""
    campaign = context.campaign
    if any(worker.owner == plate.id for worker in context.runtime.instrument_workers):
        _STAGES[plate.state](context, plate)
    elif context.runtime.stops:
        return
    elif plate.state != PlateState.CLEARING and (why := _unwanted(campaign.state, plate)):
        withdraw(context.db, plate, why)
    # Evidence that is being updated may give a verdict, which would spare a plate its reagents.
    elif plate.state != PlateState.QUEUED or campaign.analysed_version == campaign.data_version:
        _STAGES[plate.state](context, plate)


def _unwanted(campaign_state: str, plate: PlateRow) -> str | None:
    if campaign_state == CampaignState.CANCELLED:
        return "its campaign was cancelled"
    if campaign_state == CampaignState.FINISHED and not plate.dosing_begun:
        return "its campaign has a verdict"
    return None
