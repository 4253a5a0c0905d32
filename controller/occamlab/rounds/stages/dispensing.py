"""Dosing a plate. Each step's intent is on disk before it runs, and no step ever runs twice."""

import os
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from sqlmodel import col, select

from occamlab.bench.clock import local
from occamlab.bench.workers import explain
from occamlab.rounds import supplies, timetable
from occamlab.rounds.context import StepContext
from occamlab.rounds.stages import preparing, settling
from occamlab.rounds.stock_changes import begin_again
from occamlab.store import queries
from occamlab.store.states import CampaignState, PlateState, TaskKind
from occamlab.store.tables import PlateRow, StepRow
from occamlab_drivers.instructions import finish
from occamlab_drivers.interfaces import (
    InstrumentError,
    LiquidHandler,
    OutOfTipsError,
    Worklist,
    WorklistWriter,
)
from occamlab_protocols.deck import uneven_vehicles
from occamlab_protocols.parts import part_of
from occamlab_protocols.transfers import DilutionPlan


def dispensing(context: StepContext, plate: PlateRow) -> None:
    """Run the plan's next part on a connected handler, or write the worklist for all of it."""
    handler, plan = context.bench.handler, context.runtime.prepared.get(plate.id)
    if plan and isinstance(handler, LiquidHandler):
        _step(context, plate, plan, handler)
        return
    plan = queries.plan_of(context.db, plate)
    start = preparing.next_part(context, plate, plan).start
    begun = sum(len(step.transfers) for step in queries.steps(context.db, plate) if step.begun_at)
    # At a pause no tip is on a pipette and every volume is known, so a restart can go on from one.
    if begun != start or (start and isinstance(handler, WorklistWriter)):
        context.hold(plate, PlateState.CUT_SHORT, "Occamlab stopped while it was being dosed")
    elif plate.trouble:
        if preparing.repair(context, plate, f"Dosing of {plate.name} cannot start"):
            preparing.make_way(context, plate)
    elif context.runtime.handler.owner == plate.id or not (
        preparing.make_way(context, plate) or preparing.follow_hardware(context, plate)
    ):
        _prepare(context, plate, plan, start)


def _prepare(context: StepContext, plate: PlateRow, plan: DilutionPlan, start: int) -> None:
    handler, worker, name = context.bench.handler, context.runtime.handler, plate.name
    gone = supplies.tips_used(context.db, plan)

    def prepare() -> Worklist | list[list[int]]:
        if isinstance(handler, WorklistWriter):
            folder = context.runtime.folder / "worklists" / name
            folder.mkdir(parents=True, exist_ok=True)
            return handler.write(name, plan, gone, folder)
        part = part_of(plan, start)
        steps = handler.prepare(name, part, gone)
        if sorted(index for step in steps for index in step) != list(range(len(part.transfers))):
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
        context.move(plate, PlateState.REFILLING, f"{name} cannot go on: {explain(job.error)}.")
        return
    if job.error:
        # Once any cells have had their dose, their incubation has begun and cannot wait.
        state = PlateState.CUT_SHORT if start > plan.cells_from else PlateState.DISPENSING
        context.hold(plate, state, explain(job.error))
        return
    for step in queries.steps(context.db, plate):
        if not step.finished_at:
            context.db.delete(step)
    context.db.flush()
    earlier = len(queries.steps(context.db, plate))
    if isinstance(job.result, Worklist):
        _hand_over(context, plate, plan, job.result)
        return
    context.db.add_all(
        StepRow(plate_id=plate.id, number=number, transfers=[start + index for index in step])
        for number, step in enumerate(job.result, earlier + 1)
    )
    context.later.append(lambda: context.runtime.prepared.update({plate.id: plan}))
    doing = "Making the mixtures for" if start < plan.cells_from else "Dosing"
    context.db.note(plate, "dispensing", f"{doing} {name}: {len(job.result)} steps.")


def _step(
    context: StepContext, plate: PlateRow, plan: DilutionPlan, handler: LiquidHandler
) -> None:
    """Record the outcome of the step under way, and the intent of the next."""
    runtime, db = context.runtime, context.db
    left = select(StepRow).where(StepRow.plate_id == plate.id, col(StepRow.finished_at).is_(None))
    steps = list(db.exec(left.order_by(col(StepRow.number)).limit(2)))
    ended_at = db.now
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
        finished.finished_at = ended_at = job.result
        supplies.charge_liquid(db, plate, plan, finished.transfers, context.lab.dilution.margin)
    elif steps and preparing.make_way(context, plate):
        return
    if not steps:
        context.later.append(runtime.prepared.clear)
        if preparing.transfers_done(context, plate) < len(plan.transfers):
            context.move(plate, PlateState.REFILLING)
        else:
            _dosed(context, plate, ended_at)
        return
    # A part that is left half done is spoilt, so the first request to stop lets it finish.
    if runtime.stops > 1 or context.campaign.state == CampaignState.CANCELLED:
        return
    steps[0].begun_at = db.now
    supplies.charge_tips(db, plate, plan, steps[0].transfers)
    start = max(part.start for part in plan.parts() if part.start <= steps[0].transfers[0])
    step = [index - start for index in steps[0].transfers]

    def transfer() -> datetime:
        runtime.handler.instrument.once(
            lambda: handler.transfer(step), runtime.lab.timeouts.transfer_s
        )
        return runtime.bench.time.now()

    context.start(runtime.handler, plate.id, transfer)


def _hand_over(
    context: StepContext, plate: PlateRow, plan: DilutionPlan, worklist: Worklist
) -> None:
    """To a robot that is not connected, the whole plan is one step."""
    # Paths are relative to the folder, which may be moved or restored elsewhere.
    folder = context.runtime.folder
    files = "".join(f"\n- {Path(os.path.relpath(f, folder)).as_posix()}" for f in worklist.files)
    told = worklist.instructions.replace(f"{folder.absolute()}{os.sep}", "")
    ending = (
        f"{finish(plan)} Confirm as soon as the cells are dosed: the incubation is timed from "
        "then. Never dose them twice; if dosing stops part-way, discard the plate."
    )
    if timetable.planned_reads_s(context.db, plate):
        times = timetable.schedule_of(context.db, plate).spoken()
        ending += f" Have the reader ready: the plate is read at {times} after dosing."
    text = f"{preparing.how_to_load(context, plate, plan)}\n{told}{files}\n{ending.strip()}"
    everything = list(range(len(plan.transfers)))
    context.db.add(
        StepRow(plate_id=plate.id, number=1, transfers=everything, begun_at=context.db.now)
    )
    supplies.charge_worklist(context.db, plate, plan, context.lab.dilution.margin)
    context.move(plate, PlateState.PIPETTING, f"The worklist for {plate.name} is written.")
    context.ask(plate, TaskKind.DISPENSE, lambda: text, ("done", "discard"))


def pipetting(context: StepContext, plate: PlateRow) -> None:
    """Wait for a person to say that the worklist has been run."""
    task = context.ask(plate, TaskKind.DISPENSE, lambda: f"Dose {plate.name}.", ("done", "discard"))
    if task and task.answer == "discard":
        context.discard(plate, "its worklist was not run to the end")
    elif task:
        queries.steps(context.db, plate)[0].finished_at = task.answered_at
        _dosed(context, plate, task.answered_at or context.db.now)


def cut_short(context: StepContext, plate: PlateRow) -> None:
    """Ask a person what to do with a plate whose pipetting was interrupted."""
    plan, steps = queries.plan_of(context.db, plate), queries.steps(context.db, plate)
    if plan.cells_from and all(max(s.transfers) < plan.cells_from for s in steps if s.begun_at):
        _mixtures_cut_short(context, plate)
        return
    lost = len(queries.incomplete_wells(context.db, plate))
    text = (
        f"Dosing of {plate.name} was cut short: {plate.trouble}. It will not be repeated. "
        "Check the handler, and take off any tips left on its pipettes. Then keep the "
        f"{plate.wells - lost} of {plate.wells} wells known to be complete, or take the plate off "
        "the deck and discard it."
    )
    task = context.ask(plate, TaskKind.CUT_SHORT, lambda: text, ("keep", "discard"))
    if task is None:
        return
    if task.answer == "discard" or lost == plate.wells:
        context.discard(plate, f"its dosing was cut short ({plate.trouble})")
        return
    plate.flags = [*plate.flags, f"dosing was cut short, and {lost} wells are left out"]
    # The cells have had their ligand since the last step, however long the answer took.
    ends = [step.finished_at for step in steps if step.finished_at]
    _dosed(context, plate, max(ends, default=context.db.now))


def _mixtures_cut_short(context: StepContext, plate: PlateRow) -> None:
    """Nothing has reached the cells, so their mixtures can be made again in clean plates."""
    text = (
        f"Making the mixtures for {plate.name} was cut short: {plate.trouble}. Nothing has reached "
        "its cells. Check the handler, take off any tips left on its pipettes, and throw away the "
        "dilutions and the dosing plate. Then discard the plate, or retry to make them afresh."
    )
    task = context.ask(plate, TaskKind.CUT_SHORT, lambda: text, ("discard", "retry"))
    if task and task.answer == "retry":
        begin_again(context, plate)
    elif task:
        settling.give_up(context, plate, f"its mixtures were cut short ({plate.trouble})")


def _dosed(context: StepContext, plate: PlateRow, at: datetime) -> None:
    plate.schedule_s, plate.dosed_at = timetable.planned_reads_s(context.db, plate), at
    if uneven := uneven_vehicles(queries.plan_of(context.db, plate)):
        plate.flags = [*plate.flags, *uneven]
    plate.due_at = at + timedelta(hours=context.lab.assay.incubation_hours)
    timetable.go_to_read(plate, 0)
    message = f"{plate.name} is dosed, and is due to be read on {local(plate.due_at)}."
    if plate.schedule_s:
        message += f" Its reads are at {timetable.schedule_of(context.db, plate).spoken()}."
    context.move(plate, PlateState.DOSED, message)
