"""Into the incubator and out again. A plate has a ``slot`` only in an automatic one."""

from datetime import timedelta
from functools import partial

from occamlab.bench.workers import explain
from occamlab.rounds.context import Turn
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow

_AT_THE_DOOR = (PlateState.UNLOADING, PlateState.STORING, PlateState.FETCHING, PlateState.MOUNTING)
_ON_THE_READER = (PlateState.FETCHING, PlateState.MOUNTING, PlateState.READING)
_OVERDUE = "its read waited for the reader or the incubator"


def dosed(turn: Turn, plate: PlateRow) -> None:
    if _door_is_free(turn, plate):
        turn.move(plate, PlateState.UNLOADING)


def unloading(turn: Turn, plate: PlateRow) -> None:
    if plate.slot is None or turn.lab.people.move_plates:
        to = "the incubator" if plate.slot is None else "the incubator's transfer station"
        if not turn.ask(plate, TaskKind.MOVE, lambda: f"Move {plate.name} from the deck to {to}."):
            return
    plate.on_deck = plate.slot is not None and not turn.lab.people.move_plates
    turn.move(plate, PlateState.STORING)


def storing(turn: Turn, plate: PlateRow) -> None:
    if _moved(turn, plate, "store"):
        plate.on_deck = False
        turn.move(plate, PlateState.INCUBATING, f"{plate.name} is in the incubator.")


def incubating(turn: Turn, plate: PlateRow) -> None:
    if not turn.reached(plate.due_at):
        return
    reader_taken = turn.bench.reader and any(o.state in _ON_THE_READER for o in turn.others)
    if not reader_taken and _door_is_free(turn, plate):
        turn.move(plate, PlateState.FETCHING)
        return
    grace = timedelta(minutes=turn.lab.assay.late_minutes)
    if plate.due_at and turn.db.now > plate.due_at + grace and _OVERDUE not in plate.flags:
        plate.flags = [*plate.flags, _OVERDUE]
        turn.db.note(plate, "late", f"{plate.name} is overdue: {_OVERDUE}.", alert=True)


def fetching(turn: Turn, plate: PlateRow) -> None:
    if _moved(turn, plate, "fetch"):
        turn.move(plate, PlateState.MOUNTING)


def _door_is_free(turn: Turn, plate: PlateRow) -> bool:
    """An automatic incubator's transfer station holds one plate."""
    return plate.slot is None or not any(
        other.state in _AT_THE_DOOR and other.slot is not None for other in turn.others
    )


def _moved(turn: Turn, plate: PlateRow, verb: str) -> bool:
    """Have the incubator store or fetch the plate, once. If that is in doubt, a person does it."""
    if plate.slot is None:
        return True
    station, incubator, slot = turn.shop.incubator, turn.bench.incubator, plate.slot
    if plate.trouble:
        place = f"slot {slot}" if verb == "store" else "the transfer station"
        plate.moving = not turn.ask(
            plate,
            TaskKind.INCUBATOR,
            lambda: (
                f"It is not certain where {plate.name} is: {plate.trouble}. Look in slot "
                f"{slot} (counting from 0) and the transfer station, and see that it is in {place}."
            ),
        )
        if verb == "fetch" and not plate.moving:
            turn.bench.taken_by_hand(plate.name, slot)
        return not plate.moving
    if job := turn.collect(station, plate.id):
        if job.error:
            turn.hold(plate, PlateState(plate.state), explain(job.error))
        plate.moving = bool(job.error)
        return not plate.moving
    if station.job:
        return False
    if incubator is None:
        turn.hold(plate, PlateState(plate.state), "the lab file no longer names its incubator")
    elif plate.moving:
        turn.hold(plate, PlateState(plate.state), "Occamlab stopped while it was being moved")
    else:
        plate.moving = True
        call = partial(getattr(incubator, verb), plate.name, slot)
        turn.start(station, plate.id, partial(station.guard.once, call, turn.lab.timeouts.move_s))
    return False
