"""From a design to a loaded deck."""

from datetime import timedelta
from itertools import count

from occamlab.rounds import supplies
from occamlab.rounds.context import Turn
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow
from occamlab_drivers.interfaces import WorklistWriter
from occamlab_protocols.transfers import DILUTIONS, DilutionPlan


def designed(turn: Turn, plate: PlateRow) -> None:
    if turn.lab.people.approve_designs:
        task = turn.ask(
            plate,
            TaskKind.APPROVE,
            lambda: (
                f"Approve or reject the design of {plate.name}, with {plate.wells} wells; "
                f"`status --plate {plate.name}` shows it."
            ),
            ("approve", "reject"),
        )
        if task is None:
            return
        if task.answer == "reject":
            turn.discard(plate, "its design was rejected")
            return
    turn.move(plate, PlateState.SEEDING)


def seeding(turn: Turn, plate: PlateRow) -> None:
    assay = turn.lab.assay
    if turn.lab.people.seed_cells:
        if queries.open_task(turn.db, plate) is None:
            delays = [0, *(assay.settle_hours + hours for hours in _hands_needed_h(turn))]
            if not turn.active or not _in_working_hours(turn, plate, delays):
                return
            plate.due_at = None
        task = turn.ask(plate, TaskKind.SEED, lambda: _how_to_seed(turn, plate))
        if task is None:
            return
        plate.due_at = (task.answered_at or turn.db.now) + timedelta(hours=assay.settle_hours)
    turn.move(plate, PlateState.QUEUED)


def queued(turn: Turn, plate: PlateRow) -> None:
    """Wait for the cells to settle, for working hours, and for the deck and a slot to be free."""
    if not turn.active or not turn.reached(plate.due_at):
        return
    taken = {other.slot for other in turn.others}
    slot = next(slot for slot in count() if slot not in taken)
    if any(other.on_deck for other in turn.others) or slot >= (turn.lab.slots or slot + 1):
        return
    if _in_working_hours(turn, plate, _hands_needed_h(turn)):
        plate.on_deck, plate.due_at = True, None
        plate.slot = slot if turn.bench.incubator else None
        turn.move(plate, PlateState.REFILLING)


def refilling(turn: Turn, plate: PlateRow) -> None:
    if short := supplies.shortages(turn.db, queries.plan_of(turn.db, plate)):
        task = turn.ask(plate, TaskKind.REFILL, lambda: " ".join(mend for _, mend in short))
        if task is None:
            make_way(turn, plate)
            return
        for supply, _ in short:
            supply.used = 0
    turn.move(plate, PlateState.LOADING)


def loading(turn: Turn, plate: PlateRow) -> None:
    if make_way(turn, plate):
        return
    # A worklist's task says how to load the deck.
    unasked = not turn.lab.people.load_deck or isinstance(turn.bench.handler, WorklistWriter)
    if unasked or turn.ask(
        plate, TaskKind.LOAD, lambda: how_to_load(turn, plate, queries.plan_of(turn.db, plate))
    ):
        turn.move(plate, PlateState.DISPENSING)


def make_way(turn: Turn, plate: PlateRow) -> bool:
    """A paused campaign gives up the deck, as long as nothing has been dispensed."""
    if not turn.active:
        plate.on_deck, plate.slot = False, None
        turn.later.append(lambda: turn.shop.prepared.pop(plate.id, None))
        turn.move(plate, PlateState.QUEUED, f"{plate.name} gives up the deck until it is resumed.")
    return not turn.active


def how_to_load(turn: Turn, plate: PlateRow, plan: DilutionPlan) -> str:
    items = [f"the plate {plate.name}, in place of any other"]
    if any(transfer.destination.labware == DILUTIONS for transfer in plan.transfers):
        items.append("a clean dilution plate")
    for reagent in plan.reagents:
        stock = turn.lab.stocks.get(reagent.name) if reagent.concentrations else None
        strength = f" at {stock.concentration:g} {stock.unit or ''}".rstrip() if stock else ""
        items.append(
            f"at least {reagent.needed_ul:.0f} µL of {reagent.name}{strength} "
            f"in {reagent.location.labware} {reagent.location.well}"
        )
    gone = supplies.tips_used(turn.db, plan)
    items += (
        f"the {name} tips " + (f"as they are, {gone[name]} used" if gone[name] else "in full racks")
        for name, needed in plan.tips().items()
        if needed
    )
    return "Load the deck with:" + "".join(f"\n- {item}" for item in items)


def _how_to_seed(turn: Turn, plate: PlateRow) -> str:
    plan = queries.plan_of(turn.db, plate)
    wells: dict[str, list[str]] = {}
    for placed in plan.layout.wells:
        wells.setdefault(placed.condition.cell_line or "wells", []).append(placed.well)
    return (
        f"Label a {plan.layout.size}-well plate {plate.name} and seed it, "
        f"{plan.start_ul:g} µL a well. {turn.lab.assay.seeding}"
    ).rstrip() + "".join(f"\n- {line}: {' '.join(own)}" for line, own in wells.items())


def _hands_needed_h(turn: Turn) -> list[float]:
    """The hours, counted from dosing, at which the plate needs a person."""
    lab, bench = turn.lab, turn.bench
    carried = lab.people.move_plates or bench.incubator is None
    at_dosing = carried or lab.people.load_deck or isinstance(bench.handler, WorklistWriter)
    at_reading = carried or bool(lab.assay.before_read) or bench.reader is None
    return [0.0] * at_dosing + [lab.assay.incubation_hours] * at_reading


def _in_working_hours(turn: Turn, plate: PlateRow, delays_h: list[float]) -> bool:
    start = turn.lab.people.next_start(turn.db.now, delays_h)
    if start > turn.db.now:
        plate.due_at = start
    return turn.reached(start)
