"""Into the incubator and out again. A plate has a ``slot`` only in an automatic one."""

from datetime import timedelta
from functools import partial

from occamlab.bench.workers import explain
from occamlab.rounds import timetable
from occamlab.rounds.context import StepContext
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow
from occamlab_drivers.instructions import finish
from occamlab_drivers.interfaces import WorklistWriter

_AT_TRANSFER_STATION = (
    PlateState.SHELVING,
    PlateState.COLLECTING,
    PlateState.UNLOADING,
    PlateState.STORING,
    PlateState.FETCHING,
    PlateState.MOUNTING,
    PlateState.RETURNING,
)
_ON_THE_READER = (
    PlateState.FETCHING,
    PlateState.MOUNTING,
    PlateState.READING,
    PlateState.RETURNING,
)
_OVERDUE = "its read waited for the reader or the incubator"


def dosed(context: StepContext, plate: PlateRow) -> None:
    """Wait until the incubator's transfer station is free, or the reader if a read is soon."""
    if plate.schedule_s and timetable.schedule_of(context.db, plate).starts_in_reader:
        if _reader_is_free(context):
            plate.slot = None
            context.move(plate, PlateState.MOUNTING)
    elif door_is_free(context, plate):
        context.move(plate, PlateState.UNLOADING)


def unloading(context: StepContext, plate: PlateRow) -> None:
    """Have the plate carried from the deck to the incubator."""
    if plate.slot is None or context.lab.people.move_plates:
        to = "the incubator" if plate.slot is None else "the incubator's transfer station"
        if not context.ask(plate, TaskKind.MOVE, lambda: off_the_deck(context, plate, to)):
            return
    plate.on_deck = plate.slot is not None and not context.lab.people.move_plates
    context.move(plate, PlateState.STORING)


def off_the_deck(context: StepContext, plate: PlateRow, to: str) -> str:
    """Say how to take a dosed plate from the deck to its next place."""
    # A worklist's own task has already said how to finish the plate.
    told = isinstance(context.bench.handler, WorklistWriter)
    ending = "" if told else finish(queries.plan_of(context.db, plate))
    return f"Move {plate.name} to {to}. {ending}".rstrip()


def storing(context: StepContext, plate: PlateRow) -> None:
    """Have an automatic incubator take the plate in."""
    if moved(context, plate, "store"):
        plate.on_deck = False
        context.move(plate, PlateState.INCUBATING, f"{plate.name} is in the incubator.")


def incubating(context: StepContext, plate: PlateRow) -> None:
    """Wait until the plate is due and the reader is free."""
    if not context.reached(plate.due_at):
        return
    if _reader_is_free(context) and door_is_free(context, plate):
        context.move(plate, PlateState.FETCHING)
        return
    grace = timedelta(minutes=context.lab.assay.late_minutes)
    if plate.due_at and context.db.now > plate.due_at + grace and _OVERDUE not in plate.flags:
        plate.flags = [*plate.flags, _OVERDUE]
        context.db.note(plate, "late", f"{plate.name} is overdue: {_OVERDUE}.", alert=True)


def fetching(context: StepContext, plate: PlateRow) -> None:
    """Have an automatic incubator hand the plate out."""
    if moved(context, plate, "fetch"):
        context.move(plate, PlateState.MOUNTING)


def _reader_is_free(context: StepContext) -> bool:
    return not (context.bench.reader and any(o.state in _ON_THE_READER for o in context.others))


def door_is_free(context: StepContext, plate: PlateRow) -> bool:
    """An automatic incubator's transfer station holds one plate."""
    return plate.slot is None or not any(
        other.state in _AT_TRANSFER_STATION and other.slot is not None for other in context.others
    )


def moved(context: StepContext, plate: PlateRow, verb: str) -> bool:
    """Have the incubator store or fetch the plate, once. If that is in doubt, a person does it."""
    if plate.slot is None:
        return True
    worker, incubator, slot = context.runtime.incubator, context.bench.incubator, plate.slot
    if plate.trouble:
        place = f"slot {slot}" if verb == "store" else "the transfer station"
        plate.moving = not context.ask(
            plate,
            TaskKind.INCUBATOR,
            lambda: (
                f"It is not certain where {plate.name} is: {plate.trouble}. Look in slot "
                f"{slot} (counting from 0) and the transfer station, and see that it is in {place}."
            ),
        )
        if verb == "fetch" and not plate.moving:
            context.bench.taken_by_hand(plate.name, slot)
        return not plate.moving
    if job := context.collect(worker, plate.id):
        if job.error:
            context.hold(plate, PlateState(plate.state), explain(job.error))
        plate.moving = bool(job.error)
        return not plate.moving
    if worker.job:
        return False
    if incubator is None:
        context.hold(plate, PlateState(plate.state), "the lab file no longer names its incubator")
    elif plate.moving:
        context.hold(plate, PlateState(plate.state), "Occamlab stopped while it was being moved")
    else:
        plate.moving = True
        call = partial(getattr(incubator, verb), plate.name, slot)
        context.start(
            worker, plate.id, partial(worker.instrument.once, call, context.lab.timeouts.move_s)
        )
    return False
