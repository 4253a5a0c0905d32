"""Cells that settle in an automatic incubator: stored when seeded, and fetched to be dosed."""

from itertools import count

from sqlmodel import col, select

from occamlab.rounds.context import StepContext
from occamlab.rounds.stages.incubating import door_is_free, moved
from occamlab.rounds.transitions import withdraw
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import EventRow, PlateRow
from occamlab_drivers.instructions import bring_cells
from occamlab_drivers.interfaces import WorklistWriter

_SHELVED, _COLLECTED = "shelved", "collected"


def free_slot(context: StepContext) -> int | None:
    """Find the incubator's first free slot, if it has one."""
    taken = {other.slot for other in context.others}
    slot = next(slot for slot in count() if slot not in taken)
    return slot if slot < (context.lab.slots or slot + 1) else None


def is_shelved(context: StepContext, plate: PlateRow) -> bool:
    """Tell whether the plate's undosed cells are in its slot of the incubator."""
    moves = select(EventRow.kind).where(
        EventRow.plate_id == plate.id, col(EventRow.kind).in_([_SHELVED, _COLLECTED])
    )
    return context.db.exec(moves.order_by(col(EventRow.id).desc())).first() == _SHELVED


def to_be_shelved(context: StepContext, plate: PlateRow) -> bool:
    """Tell whether a seeded plate has yet to be stored; if it can be now, begin.

    A worklist cannot tell the incubator when it needs the cells, so a person fetches those.
    """
    bench = context.bench
    wanted = context.lab.assay.settle_in_incubator and not isinstance(bench.handler, WorklistWriter)
    if not (wanted and bench.incubator) or plate.slot is not None:
        return False
    plate.slot = free_slot(context)
    if plate.slot is not None and door_is_free(context, plate):
        context.move(plate, PlateState.SHELVING)
    else:
        plate.slot = None
    return True


def shelving(context: StepContext, plate: PlateRow) -> None:
    """Have a seeded plate put on the transfer station, and stored."""
    text = f"Put {plate.name}, with its cells, on the incubator's transfer station."
    asked = context.lab.people.move_plates and not plate.moving
    if asked and not context.ask(plate, TaskKind.MOVE, lambda: text):
        return
    if moved(context, plate, "store"):
        context.db.note(plate, _SHELVED, f"{plate.name} settles in the incubator.")
        context.move(plate, PlateState.QUEUED)


def collecting(context: StepContext, plate: PlateRow) -> None:
    """Have the incubator hand the cells out, and a person carry them to the deck."""
    if is_shelved(context, plate):
        if moved(context, plate, "fetch"):
            plate.trouble = ""
            context.db.note(plate, _COLLECTED, f"{plate.name} is fetched to be dosed.")
        return
    plan = queries.plan_of(context.db, plate)
    text = bring_cells(plan, plate.name, "the incubator's transfer station")
    if not context.lab.people.move_plates or context.ask(plate, TaskKind.MOVE, lambda: text):
        context.move(plate, PlateState.DISPENSING)


def give_up(context: StepContext, plate: PlateRow, why: str) -> None:
    """Discard an undosed plate. Its slot is not used again until a person has emptied it."""
    if is_shelved(context, plate):
        withdraw(context.db, plate, why)
    else:
        context.discard(plate, why)
