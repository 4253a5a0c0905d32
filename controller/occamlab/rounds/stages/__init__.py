"""The state machine of a plate: one function a state, which takes at most one step."""

from collections.abc import Callable

from occamlab.rounds.context import StepContext
from occamlab.rounds.stages import checking, dispensing, incubating, preparing, reading
from occamlab.store.states import CampaignState, PlateState, TaskKind
from occamlab.store.tables import PlateRow

_STAGES: dict[str, Callable[[StepContext, PlateRow], None]] = {
    PlateState.DESIGNED: preparing.designed,
    PlateState.SEEDING: preparing.seeding,
    PlateState.QUEUED: preparing.queued,
    PlateState.REFILLING: preparing.refilling,
    PlateState.LOADING: preparing.loading,
    PlateState.DISPENSING: dispensing.dispensing,
    PlateState.PIPETTING: dispensing.pipetting,
    PlateState.CUT_SHORT: dispensing.cut_short,
    PlateState.DOSED: incubating.dosed,
    PlateState.UNLOADING: incubating.unloading,
    PlateState.STORING: incubating.storing,
    PlateState.INCUBATING: incubating.incubating,
    PlateState.FETCHING: incubating.fetching,
    PlateState.MOUNTING: reading.mounting,
    PlateState.READING: reading.reading,
    PlateState.UNREAD: reading.unread,
    PlateState.AWAITING_EXPORT: reading.awaiting_export,
    PlateState.CHECKING: checking.checking,
    PlateState.FAILED_QC: checking.failed_qc,
}


def advance(context: StepContext, plate: PlateRow) -> None:
    """An instrument's call is always seen to its end; nothing else goes on after a stop."""
    if any(worker.owner == plate.id for worker in context.runtime.instrument_workers):
        _STAGES[plate.state](context, plate)
    elif context.runtime.stops:
        return
    elif context.campaign.state == CampaignState.CANCELLED:
        _clear(context, plate)
    else:
        _STAGES[plate.state](context, plate)


def _clear(context: StepContext, plate: PlateRow) -> None:
    """A cancelled plate keeps its place on the bench until a person has taken it away."""
    if plate.on_deck or plate.slot is not None:
        if plate.state != PlateState.CLEARING:
            context.move(plate, PlateState.CLEARING)
            return
        place = (
            "off the deck, with any tips left on the pipettes"
            if plate.on_deck or plate.slot is None
            else f"out of the incubator (slot {plate.slot}, counting from 0)"
        )
        if not context.ask(
            plate, TaskKind.CLEAR, lambda: f"Take {plate.name} {place}; it is cancelled."
        ):
            return
    if plate.slot is not None:
        context.bench.taken_by_hand(plate.name, plate.slot)
    context.later.append(lambda: context.runtime.prepared.pop(plate.id, None))
    context.discard(plate, "its campaign was cancelled")
