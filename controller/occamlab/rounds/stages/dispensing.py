"""Dosing a plate. Each step's intent is on disk before it runs, and no step ever runs twice."""

from datetime import datetime, timedelta
from functools import partial

from sqlmodel import col, select

from occamlab.bench.clock import local
from occamlab.bench.workers import explain
from occamlab.rounds import supplies
from occamlab.rounds.context import Turn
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


def dispensing(turn: Turn, plate: PlateRow) -> None:
    handler, plan = turn.bench.handler, turn.shop.prepared.get(plate.id)
    if plan and isinstance(handler, LiquidHandler):
        _step(turn, plate, plan, handler)
    elif any(step.begun_at for step in queries.steps(turn.db, plate)):
        turn.hold(plate, PlateState.CUT_SHORT, "Occamlab stopped while it was being dosed")
    elif plate.trouble:
        _repair(turn, plate)
    elif turn.shop.handler.owner == plate.id or not make_way(turn, plate):
        _prepare(turn, plate)


def _prepare(turn: Turn, plate: PlateRow) -> None:
    handler, station, name = turn.bench.handler, turn.shop.handler, plate.name
    plan = queries.plan_of(turn.db, plate)
    gone = supplies.tips_used(turn.db, plan)

    def prepare() -> Worklist | list[list[int]]:
        if isinstance(handler, WorklistWriter):
            folder = turn.shop.folder / "worklists" / name
            folder.mkdir(parents=True, exist_ok=True)
            return handler.write(name, plan, gone, folder)
        steps = handler.prepare(name, plan, gone)
        if sorted(index for step in steps for index in step) != list(range(len(plan.transfers))):
            raise InstrumentError("its driver did not put each transfer in exactly one step")
        return steps

    job = turn.call(
        station, plate.id, partial(station.guard.retried, prepare, turn.lab.timeouts.connect_s)
    )
    if job is None:
        return
    if isinstance(job.error, OutOfTipsError) and any(gone.values()):
        # The racks hold fewer than the lab file says; full ones may still do.
        supplies.write_off_tips(turn.db)
        turn.move(plate, PlateState.REFILLING, f"{name} cannot start: {explain(job.error)}.")
        return
    if job.error:
        turn.hold(plate, PlateState.DISPENSING, explain(job.error))
        return
    for step in queries.steps(turn.db, plate):
        turn.db.delete(step)
    turn.db.flush()
    if isinstance(job.result, Worklist):
        _hand_over(turn, plate, plan, job.result)
        return
    turn.db.add_all(
        StepRow(plate_id=plate.id, number=number, transfers=list(step))
        for number, step in enumerate(job.result, 1)
    )
    turn.later.append(lambda: turn.shop.prepared.update({plate.id: plan}))
    turn.db.note(plate, "dispensing", f"Dosing {name}: {len(plan.transfers)} transfers.")


def _repair(turn: Turn, plate: PlateRow) -> None:
    task = turn.ask(
        plate,
        TaskKind.REPAIR,
        lambda: (
            f"Dosing of {plate.name} cannot start: {plate.trouble}. Nothing has been dispensed. "
            "Mend that and retry, or take the plate off the deck and discard it."
        ),
        ("retry", "discard"),
    )
    if task is None:
        make_way(turn, plate)
    elif task.answer == "retry":
        plate.trouble = ""
    else:
        turn.discard(plate, plate.trouble)


def _step(turn: Turn, plate: PlateRow, plan: DilutionPlan, handler: LiquidHandler) -> None:
    """Record the outcome of the step under way, and the intent of the next."""
    shop, db = turn.shop, turn.db
    left = select(StepRow).where(StepRow.plate_id == plate.id, col(StepRow.finished_at).is_(None))
    steps = list(db.exec(left.order_by(col(StepRow.number)).limit(2)))
    if steps and steps[0].begun_at:
        job = turn.collect(shop.handler, plate.id)
        if job is None and shop.handler.owner == plate.id:
            return
        if job is None or job.error:
            cause = explain(job.error) if job and job.error else "a step's outcome is unknown"
            turn.later.append(shop.prepared.clear)
            turn.hold(plate, PlateState.CUT_SHORT, cause)
            return
        finished = steps.pop(0)
        finished.finished_at = job.result
        supplies.charge_liquid(db, plate, plan, finished.transfers, turn.lab.dilution.margin)
        if not steps:
            turn.later.append(shop.prepared.clear)
            _dosed(turn, plate, job.result)
            return
    elif not steps:
        turn.later.append(shop.prepared.clear)
        _dosed(turn, plate, db.now)
        return
    elif not plate.usage and make_way(turn, plate):
        return
    # A half-dosed plate is spoilt, so the first request to stop lets it finish.
    if shop.stops > 1 or turn.campaign.state == CampaignState.CANCELLED:
        return
    steps[0].begun_at, transfers = db.now, steps[0].transfers
    supplies.charge_tips(db, plate, plan, transfers)

    def transfer() -> datetime:
        shop.handler.guard.once(lambda: handler.transfer(transfers), shop.lab.timeouts.transfer_s)
        return shop.bench.time.now()

    turn.start(shop.handler, plate.id, transfer)


def _hand_over(turn: Turn, plate: PlateRow, plan: DilutionPlan, worklist: Worklist) -> None:
    """To a robot that is not connected, the whole plan is one step."""
    files = "".join(f"\n- {file}" for file in worklist.files)
    instructions = (
        f"{how_to_load(turn, plate, plan)}\n{worklist.instructions}{files}\n"
        "Run it once only, and confirm as soon as it ends: the incubation is timed from then. "
        "If it stops part-way, discard the plate."
    )
    everything = list(range(len(plan.transfers)))
    turn.db.add(StepRow(plate_id=plate.id, number=1, transfers=everything, begun_at=turn.db.now))
    supplies.charge_tips(turn.db, plate, plan, everything)
    supplies.charge_liquid(turn.db, plate, plan, everything, turn.lab.dilution.margin)
    turn.move(plate, PlateState.PIPETTING, f"The worklist for {plate.name} is written.")
    turn.ask(plate, TaskKind.DISPENSE, lambda: instructions, ("done", "discard"))


def pipetting(turn: Turn, plate: PlateRow) -> None:
    task = turn.ask(plate, TaskKind.DISPENSE, lambda: f"Dose {plate.name}.", ("done", "discard"))
    if task and task.answer == "discard":
        turn.discard(plate, "its worklist was not run to the end")
    elif task:
        queries.steps(turn.db, plate)[0].finished_at = task.answered_at
        _dosed(turn, plate, task.answered_at or turn.db.now)


def cut_short(turn: Turn, plate: PlateRow) -> None:
    def instructions() -> str:
        complete = plate.wells - len(incomplete_wells(turn, plate))
        return (
            f"Dosing of {plate.name} was cut short: {plate.trouble}. It will not be repeated. "
            "Check the handler, and take off any tips left on its pipettes. Then keep the "
            f"{complete} of {plate.wells} wells known to be complete, or take the plate off the "
            "deck and discard it."
        )

    task = turn.ask(plate, TaskKind.CUT_SHORT, instructions, ("keep", "discard"))
    if task is None:
        return
    lost = len(incomplete_wells(turn, plate))
    if task.answer == "discard" or lost == plate.wells:
        turn.discard(plate, f"its dosing was cut short ({plate.trouble})")
        return
    plate.flags = [*plate.flags, f"dosing was cut short, and {lost} wells are left out"]
    # The cells have had their ligand since the last step, however long the answer took.
    ends = [step.finished_at for step in queries.steps(turn.db, plate) if step.finished_at]
    _dosed(turn, plate, max(ends, default=turn.db.now))


def incomplete_wells(turn: Turn, plate: PlateRow) -> set[str]:
    """The assay wells that lack a transfer, or may have had only part of one."""
    transfers = queries.plan_of(turn.db, plate).transfers
    return {
        transfers[index].destination.well
        for step in queries.steps(turn.db, plate)
        for index in step.transfers
        if step.finished_at is None and transfers[index].destination.labware == ASSAY
    }


def _dosed(turn: Turn, plate: PlateRow, at: datetime) -> None:
    plate.dosed_at = at
    plate.due_at = at + timedelta(hours=turn.lab.assay.incubation_hours)
    message = f"{plate.name} is dosed, and is due to be read on {local(plate.due_at)}."
    turn.move(plate, PlateState.DOSED, message)
