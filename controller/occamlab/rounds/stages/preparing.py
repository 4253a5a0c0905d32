"""From a design to a loaded deck.

A connected handler runs a plan one part at a time. Before each part the plate passes through
``refilling`` and ``loading`` again, which is when tips are replaced and the cells are fetched.
"""

from contextlib import suppress
from datetime import timedelta

from occamlab.bench.workers import explain
from occamlab.errors import InputError
from occamlab.lab.hardware import planner_settings
from occamlab.rounds import supplies, timetable
from occamlab.rounds.context import StepContext
from occamlab.rounds.stages import settling
from occamlab.rounds.stages.incubating import door_is_free
from occamlab.rounds.stock_changes import plan_again
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow
from occamlab_drivers import instructions
from occamlab_drivers.interfaces import Instrument, WorklistWriter
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.parts import minutes
from occamlab_protocols.transfers import DilutionPlan
from occamlab_protocols.values import PlanError


def designed(context: StepContext, plate: PlateRow) -> None:
    """Have the design approved, if the lab asks for that."""
    if context.lab.people.approve_designs:
        task = context.ask(
            plate,
            TaskKind.APPROVE,
            lambda: compose(
                f"Approve or reject the design of {plate.name}, with {plate.wells} wells; ",
                Action.SEE_PLATE(plate=plate.name),
                " shows it.",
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
    """Have the cells seeded, at a time that suits the later steps, once the handler answers."""
    assay = context.lab.assay
    if plate.trouble:
        repair(context, plate, f"{plate.name} is not to be seeded yet")
        return
    if context.lab.people.seed_cells:
        if queries.open_task(context.db, plate) is None:
            if context.runtime.handler.owner != plate.id:
                needed_h = (assay.settle_hours + hours for hours in _hands_needed_h(context, plate))
                if not context.active or not _in_working_hours(context, plate, [0, *needed_h]):
                    return
            if not _handler_answers(context, plate):
                return
            plate.due_at = None
        task = context.ask(plate, TaskKind.SEED, lambda: _how_to_seed(context, plate))
        if task is None:
            return
        plate.due_at = (task.answered_at or context.db.now) + timedelta(hours=assay.settle_hours)
    context.move(plate, PlateState.QUEUED)


def _handler_answers(context: StepContext, plate: PlateRow) -> bool:
    """Connect the handler afresh, so that no cells are seeded for a robot that is dead."""
    worker = context.runtime.handler
    if not isinstance(context.bench.handler, Instrument):
        return True
    # Connecting moves the arm, so it is not tried while another plate has the deck.
    if worker.owner != plate.id and (using := [o for o in context.others if o.on_deck]):
        return not any(other.trouble for other in using)

    def reconnect() -> None:
        worker.instrument.close()
        worker.instrument.retried(lambda: None, context.lab.timeouts.connect_s)

    job = context.call(worker, plate.id, reconnect)
    if job and job.error:
        context.hold(plate, PlateState.SEEDING, explain(job.error))
    return job is not None and not job.error


def repair(context: StepContext, plate: PlateRow, what: str) -> bool:
    """Ask a person to mend a handler that cannot start. True while the task waits."""
    task = context.ask(
        plate,
        TaskKind.REPAIR,
        lambda: (
            f"{what}: {plate.trouble}. Nothing has been dispensed onto it. Mend that and retry, "
            "or discard the plate."
        ),
        ("retry", "discard"),
    )
    if task and task.answer == "retry":
        plate.trouble = ""
    elif task:
        settling.give_up(context, plate, plate.trouble)
    return task is None


def queued(context: StepContext, plate: PlateRow) -> None:
    """Wait for the cells to settle, for working hours, and for the deck and a slot to be free."""
    if settling.to_be_shelved(context, plate):
        return
    if not context.active or not context.reached(plate.due_at):
        return
    slot = settling.free_slot(context) if plate.slot is None else plate.slot
    if slot is None or any(other.on_deck for other in context.others):
        return
    # No one is asked to reach into a robot that is still connecting.
    if context.runtime.handler.job:
        return
    if not context.reached(timetable.reader_clash(context.db, plate, context.others)):
        return
    if _in_working_hours(context, plate, _hands_needed_h(context, plate)):
        plate.on_deck, plate.due_at = True, None
        plate.slot = slot if context.bench.incubator else None
        context.move(plate, PlateState.REFILLING)


def refilling(context: StepContext, plate: PlateRow) -> None:
    """Have the tips and stocks topped up, if the plan's next part would run out of them."""
    if queries.open_task(context.db, plate) is None:
        follow_hardware(context, plate)
    plan = queries.plan_of(context.db, plate)
    if short := supplies.shortages(context.db, plan, next_part(context, plate, plan)):
        task = context.ask(plate, TaskKind.REFILL, lambda: " ".join(mend for _, mend in short))
        if task is None:
            make_way(context, plate)
            return
        for supply, _ in short:
            supply.used = 0
    context.move(plate, PlateState.LOADING)


def loading(context: StepContext, plate: PlateRow) -> None:
    """Have the deck loaded before the plan's first part, and the cells brought before theirs."""
    if make_way(context, plate):
        return
    plan = queries.plan_of(context.db, plate)
    start = next_part(context, plate, plan).start
    # A worklist's task says how to load the deck, and when to bring the cells.
    asked = context.lab.people.load_deck and not isinstance(context.bench.handler, WorklistWriter)
    if start == plan.cells_from and settling.is_shelved(context, plate):
        # The load task is answered only once, so it waits for the transfer station to be free.
        if not door_is_free(context, plate):
            return
        following = PlateState.COLLECTING
    else:
        following = PlateState.DISPENSING
    if asked and not start:
        if not context.ask(plate, TaskKind.LOAD, lambda: how_to_load(context, plate, plan)):
            return
    elif asked and start == plan.cells_from and following == PlateState.DISPENSING:
        text = f"The mixtures are ready. {instructions.bring_cells(plan, plate.name)}"
        if not context.ask(plate, TaskKind.MOVE, lambda: text):
            return
    context.move(plate, following)


def transfers_done(context: StepContext, plate: PlateRow) -> int:
    """Count the plate's transfers that are known to have been made."""
    return sum(len(s.transfers) for s in queries.steps(context.db, plate) if s.finished_at)


def next_part(context: StepContext, plate: PlateRow, plan: DilutionPlan) -> range:
    """Give the part of the plan that is under way, or is the next to run."""
    done = transfers_done(context, plate)
    return [part for part in plan.parts() if part.start <= done][-1]


def follow_hardware(context: StepContext, plate: PlateRow) -> bool:
    """Plan an untouched plate again if its plan is for other pipettes or racks. True if it was."""
    if plate.dosing_begun:
        return False
    plan, settings = queries.plan_of(context.db, plate), planner_settings(context.lab)
    if plan.pipettes != settings.pipettes and plan.start_ul == settings.start_ul:
        # If the new hardware cannot make the plate, the handler says why it refuses the old plan.
        with suppress(PlanError, InputError):
            plan_again(context.db, plate, context.lab)
            return True
    return False


def make_way(context: StepContext, plate: PlateRow) -> bool:
    """Have a paused campaign's plate give up the deck, unless pipetting has begun. True if so."""
    if context.active or any(step.begun_at for step in queries.steps(context.db, plate)):
        return False
    plate.on_deck, plate.slot = False, plate.slot if settling.is_shelved(context, plate) else None
    context.later.append(lambda: context.runtime.prepared.pop(plate.id, None))
    context.move(plate, PlateState.QUEUED, f"{plate.name} gives up the deck until it is resumed.")
    return True


def how_to_load(context: StepContext, plate: PlateRow, plan: DilutionPlan) -> str:
    """Say what goes on the deck before the plate's first transfer."""
    labware, gone = planner_settings(context.lab).labware, supplies.tips_used(context.db, plan)
    return instructions.how_to_load(plan, plate.name, labware, context.lab.strengths, gone)


def _how_to_seed(context: StepContext, plate: PlateRow) -> str:
    plan = queries.plan_of(context.db, plate)
    return (
        f"Label a {plan.layout.size}-well plate {plate.name} and seed it, "
        f"{plan.start_ul:g} µL a well. {context.lab.assay.seeding}"
    ).rstrip() + "".join(
        f"\n- {line or 'wells'}: {wells}" for line, wells in plan.layout.seeded().items()
    )


def _hands_needed_h(context: StepContext, plate: PlateRow) -> list[float]:
    """The hours, counted from the first transfer, at which the plate needs a person."""
    lab, bench = context.lab, context.bench
    carried = lab.people.move_plates or bench.incubator is None
    at_dosing = carried or lab.people.load_deck or isinstance(bench.handler, WorklistWriter)
    at_reading = carried or bool(lab.assay.before_read) or bench.reader is None
    # Without working hours the time that pipetting takes makes no difference.
    limited = lab.people.hours or lab.people.days
    dosed_h = minutes(queries.plan_of(context.db, plate)) / 60 if limited else 0.0
    reads_h = timetable.hours_at_reader(context.db, plate) if at_reading else []
    return [0.0, dosed_h] * at_dosing + [dosed_h + hours for hours in reads_h]


def _in_working_hours(context: StepContext, plate: PlateRow, delays_h: list[float]) -> bool:
    start = context.lab.people.next_start(context.db.now, delays_h)
    if start > context.db.now:
        plate.due_at = start
    return context.reached(start)
