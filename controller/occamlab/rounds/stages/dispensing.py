"""Dosing a plate. Each step's intent is on disk before it runs, and no step ever runs twice."""

from datetime import datetime, timedelta
from functools import partial

from sqlmodel import col, select

from occamlab.bench.clock import local
from occamlab.bench.workers import explain
from occamlab.rounds import supplies
from occamlab.rounds.context import StepContext
from occamlab.rounds.stages.preparing import how_to_load, make_way
from occamlab.store import queries
from occamlab.store.states import CampaignState, PlateState, TaskKind
from occamlab.store.tables import PlateRow, StepRow
from occamlab_drivers.interfaces import (
    InstrumentError,
    LiquidHandler,
    OutOfTipsError,
    Worklist,
    WorklistWriter,
)
from occamlab_protocols.transfers import ASSAY, DilutionPlan


def dispensing(context: StepContext, plate: PlateRow) -> None:
    handler, plan = context.bench.handler, context.runtime.prepared.get(plate.id)
    if plan and isinstance(handler, LiquidHandler):
        _step(context, plate, plan, handler)
    elif any(step.begun_at for step in queries.steps(context.db, plate)):
        context.hold(plate, PlateState.CUT_SHORT, "Occamlab stopped while it was being dosed")
    elif plate.trouble:
        _repair(context, plate)
    elif context.runtime.handler.owner == plate.id or not make_way(context, plate):
        _prepare(context, plate)


def _prepare(context: StepContext, plate: PlateRow) -> None:
    handler, worker, name = context.bench.handler, context.runtime.handler, plate.name
    plan = queries.plan_of(context.db, plate)
    gone = supplies.tips_used(context.db, plan)

    def prepare() -> Worklist | list[list[int]]:
        if isinstance(handler, WorklistWriter):
            folder = context.runtime.folder / "worklists" / name
            folder.mkdir(parents=True, exist_ok=True)
            return handler.write(name, plan, gone, folder)
        steps = handler.prepare(name, plan, gone)
        if sorted(index for step in steps for index in step) != list(range(len(plan.transfers))):
            raise InstrumentError("its driver did not put each transfer in exactly one step")
        return steps

    job = context.call(
        worker,
        plate.id,
        partial(worker.instrument.retried, prepare, context.lab.timeouts.connect_s),
    )
    if job is None:
        return
    if isinstance(job.error, OutOfTipsError) and any(gone.values()):
        # The racks hold fewer than the lab file says; full ones may still do.
        supplies.write_off_tips(context.db)
        context.move(plate, PlateState.REFILLING, f"{name} cannot start: {explain(job.error)}.")
        return
    if job.error:
        context.hold(plate, PlateState.DISPENSING, explain(job.error))
        return
    for step in queries.steps(context.db, plate):
        context.db.delete(step)
    context.db.flush()
    if isinstance(job.result, Worklist):
        _hand_over(context, plate, plan, job.result)
        return
    context.db.add_all(
        StepRow(plate_id=plate.id, number=number, transfers=list(step))
        for number, step in enumerate(job.result, 1)
    )
    context.later.append(lambda: context.runtime.prepared.update({plate.id: plan}))
    context.db.note(plate, "dispensing", f"Dosing {name}: {len(plan.transfers)} transfers.")


def _repair(context: StepContext, plate: PlateRow) -> None:
    task = context.ask(
        plate,
        TaskKind.REPAIR,
        lambda: (
            f"Dosing of {plate.name} cannot start: {plate.trouble}. Nothing has been dispensed. "
            "Mend that and retry, or take the plate off the deck and discard it."
        ),
        ("retry", "discard"),
    )
    if task is None:
        make_way(context, plate)
    elif task.answer == "retry":
        plate.trouble = ""
    else:
        context.discard(plate, plate.trouble)


def _step(
    context: StepContext, plate: PlateRow, plan: DilutionPlan, handler: LiquidHandler
) -> None:
    """Record the outcome of the step under way, and the intent of the next."""
    runtime, db = context.runtime, context.db
    left = select(StepRow).where(StepRow.plate_id == plate.id, col(StepRow.finished_at).is_(None))
    steps = list(db.exec(left.order_by(col(StepRow.number)).limit(2)))
    if steps and steps[0].begun_at:
        job = context.collect(runtime.handler, plate.id)
        if job is None and runtime.handler.owner == plate.id:
            return
        if job is None or job.error:
            cause = explain(job.error) if job and job.error else "a step's outcome is unknown"
            context.later.append(runtime.prepared.clear)
            context.hold(plate, PlateState.CUT_SHORT, cause)
            return
        finished = steps.pop(0)
        finished.finished_at = job.result
        supplies.charge_liquid(db, plate, plan, finished.transfers, context.lab.dilution.margin)
        if not steps:
            context.later.append(runtime.prepared.clear)
            _dosed(context, plate, job.result)
            return
    elif not steps:
        context.later.append(runtime.prepared.clear)
        _dosed(context, plate, db.now)
        return
    elif not plate.usage and make_way(context, plate):
        return
    # A half-dosed plate is spoilt, so the first request to stop lets it finish.
    if runtime.stops > 1 or context.campaign.state == CampaignState.CANCELLED:
        return
    steps[0].begun_at, transfers = db.now, steps[0].transfers
    supplies.charge_tips(db, plate, plan, transfers)

    def transfer() -> datetime:
        runtime.handler.instrument.once(
            lambda: handler.transfer(transfers), runtime.lab.timeouts.transfer_s
        )
        return runtime.bench.time.now()

    context.start(runtime.handler, plate.id, transfer)


def _hand_over(
    context: StepContext, plate: PlateRow, plan: DilutionPlan, worklist: Worklist
) -> None:
    """To a robot that is not connected, the whole plan is one step."""
    files = "".join(f"\n- {file}" for file in worklist.files)
    instructions = (
        f"{how_to_load(context, plate, plan)}\n{worklist.instructions}{files}\n"
        "Run it once only, and confirm as soon as it ends: the incubation is timed from then. "
        "If it stops part-way, discard the plate."
    )
    everything = list(range(len(plan.transfers)))
    context.db.add(
        StepRow(plate_id=plate.id, number=1, transfers=everything, begun_at=context.db.now)
    )
    supplies.charge_tips(context.db, plate, plan, everything)
    supplies.charge_liquid(context.db, plate, plan, everything, context.lab.dilution.margin)
    context.move(plate, PlateState.PIPETTING, f"The worklist for {plate.name} is written.")
    context.ask(plate, TaskKind.DISPENSE, lambda: instructions, ("done", "discard"))


def pipetting(context: StepContext, plate: PlateRow) -> None:
    task = context.ask(plate, TaskKind.DISPENSE, lambda: f"Dose {plate.name}.", ("done", "discard"))
    if task and task.answer == "discard":
        context.discard(plate, "its worklist was not run to the end")
    elif task:
        queries.steps(context.db, plate)[0].finished_at = task.answered_at
        _dosed(context, plate, task.answered_at or context.db.now)


def cut_short(context: StepContext, plate: PlateRow) -> None:
    def instructions() -> str:
        complete = plate.wells - len(incomplete_wells(context, plate))
        return (
            f"Dosing of {plate.name} was cut short: {plate.trouble}. It will not be repeated. "
            "Check the handler, and take off any tips left on its pipettes. Then keep the "
            f"{complete} of {plate.wells} wells known to be complete, or take the plate off the "
            "deck and discard it."
        )

    task = context.ask(plate, TaskKind.CUT_SHORT, instructions, ("keep", "discard"))
    if task is None:
        return
    lost = len(incomplete_wells(context, plate))
    if task.answer == "discard" or lost == plate.wells:
        context.discard(plate, f"its dosing was cut short ({plate.trouble})")
        return
    plate.flags = [*plate.flags, f"dosing was cut short, and {lost} wells are left out"]
    # The cells have had their ligand since the last step, however long the answer took.
    ends = [step.finished_at for step in queries.steps(context.db, plate) if step.finished_at]
    _dosed(context, plate, max(ends, default=context.db.now))


def incomplete_wells(context: StepContext, plate: PlateRow) -> set[str]:
    """The assay wells that lack a transfer, or may have had only part of one."""
    transfers = queries.plan_of(context.db, plate).transfers
    return {
        transfers[index].destination.well
        for step in queries.steps(context.db, plate)
        for index in step.transfers
        if step.finished_at is None and transfers[index].destination.labware == ASSAY
    }


def _dosed(context: StepContext, plate: PlateRow, at: datetime) -> None:
    plate.dosed_at = at
    plate.due_at = at + timedelta(hours=context.lab.assay.incubation_hours)
    message = f"{plate.name} is dosed, and is due to be read on {local(plate.due_at)}."
    context.move(plate, PlateState.DOSED, message)
