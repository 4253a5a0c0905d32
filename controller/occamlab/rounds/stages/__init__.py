"""The state machine of a plate: one function a state, which takes at most one step."""

from collections.abc import Callable

from occamlab.rounds.context import Turn
from occamlab.rounds.stages import checking, dispensing, incubating, preparing, reading
from occamlab.store.states import CampaignState, PlateState, TaskKind
from occamlab.store.tables import PlateRow

_STAGES: dict[str, Callable[[Turn, PlateRow], None]] = {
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


def advance(turn: Turn, plate: PlateRow) -> None:
    """An instrument's call is always seen to its end; nothing else goes on after a stop."""
    if any(station.owner == plate.id for station in turn.shop.stations):
        _STAGES[plate.state](turn, plate)
    elif turn.shop.stops:
        return
    elif turn.campaign.state == CampaignState.CANCELLED:
        _clear(turn, plate)
    else:
        _STAGES[plate.state](turn, plate)


def _clear(turn: Turn, plate: PlateRow) -> None:
    """A cancelled plate keeps its place on the bench until a person has taken it away."""
    if plate.on_deck or plate.slot is not None:
        if plate.state != PlateState.CLEARING:
            turn.move(plate, PlateState.CLEARING)
            return
        place = (
            "off the deck, with any tips left on the pipettes"
            if plate.on_deck or plate.slot is None
            else f"out of the incubator (slot {plate.slot}, counting from 0)"
        )
        if not turn.ask(
            plate, TaskKind.CLEAR, lambda: f"Take {plate.name} {place}; it is cancelled."
        ):
            return
    if plate.slot is not None:
        turn.bench.taken_by_hand(plate.name, plate.slot)
    turn.later.append(lambda: turn.shop.prepared.pop(plate.id, None))
    turn.discard(plate, "its campaign was cancelled")
