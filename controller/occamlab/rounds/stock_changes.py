"""What a change of stock in the lab file means for the plates that are under way."""

from sqlmodel import col, select

from occamlab.errors import InputError, OccamlabError
from occamlab.lab import Lab
from occamlab.lab.constraints import lab_constraints
from occamlab.rounds.context import StepContext
from occamlab.rounds.corrections.dose_corrections import add_stock, stock_strength
from occamlab.rounds.transitions import enter, hold, withdraw
from occamlab.store import queries, wells
from occamlab.store.database import Transaction
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import CampaignRow, LabRow, PlanRow, PlateRow, TaskRow
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.values import PlanError

_LIQUID_TABLES = ("stocks", "dilution")


def follow_lab(db: Transaction, plate: PlateRow, before: LabRow, lab: Lab) -> None:
    """Plan an undosed plate again for changed stocks, or hold one whose worklist is written."""
    if plate.state == PlateState.CLEARING or all(
        before.settings.get(key) == lab.document.get(key) for key in _LIQUID_TABLES
    ):
        return
    if not plate.dosing_begun:
        try:
            plan_again(db, plate, lab)
        except (PlanError, InputError) as error:
            name = db.get_one(CampaignRow, plate.campaign_id).name
            raise OccamlabError(
                f"{plate.name} is designed but not yet dosed, and the changed lab file cannot make "
                f"it: {error}. Undo the change until it is dosed, or cancel {name}"
            ) from None
    elif plate.state in (PlateState.PIPETTING, PlateState.STOCK_CHANGED) and (
        changed := _changed_stocks(db, plate)
    ):
        trouble = f"the stock of {' and '.join(changed)} changed after its worklist was written"
        hold(db, plate, PlateState.STOCK_CHANGED, trouble)


def stock_changed(context: StepContext, plate: PlateRow) -> None:
    """Ask which stock a worklist was run with, or write it again if it has not been begun."""
    db = context.db
    statement = select(TaskRow).where(TaskRow.plate_id == plate.id, TaskRow.kind != TaskKind.STOCK)
    worklist = db.exec(statement.order_by(col(TaskRow.id).desc()).limit(1)).one()
    begun = worklist.answer or any(step.finished_at for step in queries.steps(db, plate))
    rewrite = compose(
        "If nothing at all has been pipetted, answer ", Action.ANSWER_REWRITE, " for a new one. "
    )
    task = context.ask(
        plate,
        TaskKind.STOCK,
        lambda: compose(
            f"{plate.name} is held: {plate.trouble}. ",
            "" if begun else rewrite,
            "Answer ",
            Action.ANSWER_OLD,
            " if the worklist is run with the stock that it names. Answer ",
            Action.ANSWER_NEW,
            " if its volumes are taken from the changed stock; the doses on record then follow. "
            "If both were used, discard the plate.",
        ),
        ("rewrite",) * (not begun) + ("old", "new", "discard"),
        stand_in_answer="old",
    )
    if task is None:
        return
    if task.answer == "discard":
        context.discard(plate, plate.trouble)
    elif task.answer == "rewrite":
        # A restored plate has given up the deck, and queues for it again.
        context.move(plate, PlateState.QUEUED)
        begin_again(context, plate)
    else:
        for name, stock in _changed_stocks(db, plate).items() if task.answer == "new" else ():
            reason = "The lab file changed after the worklist was written."
            add_stock(db, plate, name, *stock, reason, task.answered_by or "")
        context.move(plate, PlateState.PIPETTING)
        worklist.closed = False


def begin_again(context: StepContext, plate: PlateRow) -> None:
    """Forget the steps of a plate whose cells are untouched, and plan it for the lab as it is."""
    try:
        plan_again(context.db, plate, context.lab)
    except (PlanError, InputError) as error:
        withdraw(context.db, plate, f"the changed lab file cannot make it ({error})")
        return
    for step in queries.steps(context.db, plate):
        context.db.delete(step)
    plate.usage = {}


def _changed_stocks(db: Transaction, plate: PlateRow) -> dict[str, tuple[float | None, str | None]]:
    """By factor, the new concentration and the new lot, each None if it is as it was planned."""
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    labs = [db.get_one(LabRow, plate.lab_id), queries.last_lab(db)]
    changed = {}
    for name in campaign.factors:
        described = [
            (stock_strength(campaign, lab, name), stock.get("lot", wells.UNNAMED))
            for lab in labs
            if lab and (stock := lab.settings["stocks"].get(name))
        ]
        if len(set(described)) > 1:
            (strength, lot), (new_strength, new_lot) = described
            changed[name] = (
                None if new_strength == strength else new_strength,
                None if new_lot == lot else new_lot,
            )
    return changed


def plan_again(db: Transaction, plate: PlateRow, lab: Lab) -> None:
    """Plan an undosed plate for the lab as it is, so that its doses are those on record.

    The layout stays, since the cells may be seeded already.
    """
    campaign = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id))
    plan = lab_constraints(campaign, lab).plan_layout(queries.plan_of(db, plate).layout)
    db.get_one(PlanRow, plate.id).plan, plate.trouble = plan.model_dump(mode="json"), ""
    plate.lab_id = latest.id if (latest := queries.last_lab(db)) else None
    db.note(plate, "planned", f"{plate.name} is planned again, for the lab as it is.")
    if plate.on_deck:
        enter(db, plate, PlateState.REFILLING, "")
