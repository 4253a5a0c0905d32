"""From a design to a loaded deck."""

from datetime import timedelta
from itertools import count

from occamlab.rounds import supplies
from occamlab.rounds.context import StepContext
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow
from occamlab_drivers.interfaces import WorklistWriter
from occamlab_protocols.transfers import DILUTIONS, DilutionPlan


def designed(context: StepContext, plate: PlateRow) -> None:
    if context.lab.people.approve_designs:
        task = context.ask(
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
            context.discard(plate, "its design was rejected")
            return
    context.move(plate, PlateState.SEEDING)


def seeding(context: StepContext, plate: PlateRow) -> None:
    assay = context.lab.assay
    if context.lab.people.seed_cells:
        if queries.open_task(context.db, plate) is None:
            delays = [0, *(assay.settle_hours + hours for hours in _hands_needed_h(context))]
            if not context.active or not _in_working_hours(context, plate, delays):
                return
            plate.due_at = None
        task = context.ask(plate, TaskKind.SEED, lambda: _how_to_seed(context, plate))
        if task is None:
            return
        plate.due_at = (task.answered_at or context.db.now) + timedelta(hours=assay.settle_hours)
    context.move(plate, PlateState.QUEUED)


def queued(context: StepContext, plate: PlateRow) -> None:
    """Wait for the cells to settle, for working hours, and for the deck and a slot to be free."""
    if not context.active or not context.reached(plate.due_at):
        return
    taken = {other.slot for other in context.others}
    slot = next(slot for slot in count() if slot not in taken)
    if any(other.on_deck for other in context.others) or slot >= (context.lab.slots or slot + 1):
        return
    if _in_working_hours(context, plate, _hands_needed_h(context)):
        plate.on_deck, plate.due_at = True, None
        plate.slot = slot if context.bench.incubator else None
        context.move(plate, PlateState.REFILLING)


def refilling(context: StepContext, plate: PlateRow) -> None:
    if short := supplies.shortages(context.db, queries.plan_of(context.db, plate)):
        task = context.ask(plate, TaskKind.REFILL, lambda: " ".join(mend for _, mend in short))
        if task is None:
            make_way(context, plate)
            return
        for supply, _ in short:
            supply.used = 0
    context.move(plate, PlateState.LOADING)


def loading(context: StepContext, plate: PlateRow) -> None:
    if make_way(context, plate):
        return
    # A worklist's task says how to load the deck.
    unasked = not context.lab.people.load_deck or isinstance(context.bench.handler, WorklistWriter)
    if unasked or context.ask(
        plate,
        TaskKind.LOAD,
        lambda: how_to_load(context, plate, queries.plan_of(context.db, plate)),
    ):
        context.move(plate, PlateState.DISPENSING)


def make_way(context: StepContext, plate: PlateRow) -> bool:
    """A paused campaign gives up the deck, as long as nothing has been dispensed."""
    if not context.active:
        plate.on_deck, plate.slot = False, None
        context.later.append(lambda: context.runtime.prepared.pop(plate.id, None))
        context.move(
            plate, PlateState.QUEUED, f"{plate.name} gives up the deck until it is resumed."
        )
    return not context.active


def how_to_load(context: StepContext, plate: PlateRow, plan: DilutionPlan) -> str:
    items = [f"the plate {plate.name}, in place of any other"]
    if any(transfer.destination.labware == DILUTIONS for transfer in plan.transfers):
        items.append("a clean dilution plate")
    for reagent in plan.reagents:
        stock = context.lab.stocks.get(reagent.name) if reagent.concentrations else None
        strength = f" at {stock.concentration:g} {stock.unit or ''}".rstrip() if stock else ""
        items.append(
            f"at least {reagent.needed_ul:.0f} µL of {reagent.name}{strength} "
            f"in {reagent.location.labware} {reagent.location.well}"
        )
    gone = supplies.tips_used(context.db, plan)
    items += (
        f"the {name} tips " + (f"as they are, {gone[name]} used" if gone[name] else "in full racks")
        for name, needed in plan.tips().items()
        if needed
    )
    return "Load the deck with:" + "".join(f"\n- {item}" for item in items)


def _how_to_seed(context: StepContext, plate: PlateRow) -> str:
    plan = queries.plan_of(context.db, plate)
    wells: dict[str, list[str]] = {}
    for placed in plan.layout.wells:
        wells.setdefault(placed.condition.cell_line or "wells", []).append(placed.well)
    return (
        f"Label a {plan.layout.size}-well plate {plate.name} and seed it, "
        f"{plan.start_ul:g} µL a well. {context.lab.assay.seeding}"
    ).rstrip() + "".join(f"\n- {line}: {' '.join(own)}" for line, own in wells.items())


def _hands_needed_h(context: StepContext) -> list[float]:
    """The hours, counted from dosing, at which the plate needs a person."""
    lab, bench = context.lab, context.bench
    carried = lab.people.move_plates or bench.incubator is None
    at_dosing = carried or lab.people.load_deck or isinstance(bench.handler, WorklistWriter)
    at_reading = carried or bool(lab.assay.before_read) or bench.reader is None
    return [0.0] * at_dosing + [lab.assay.incubation_hours] * at_reading


def _in_working_hours(context: StepContext, plate: PlateRow, delays_h: list[float]) -> bool:
    start = context.lab.people.next_start(context.db.now, delays_h)
    if start > context.db.now:
        plate.due_at = start
    return context.reached(start)
