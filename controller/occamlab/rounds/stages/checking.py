"""The stages after a read: the plate's checks, and a person's judgement of one that they hold."""

from occamlab.rounds.context import StepContext
from occamlab.rounds.corrections import read_corrections
from occamlab.rounds.ingest import checks
from occamlab.rounds.ingest.reads import set_reads
from occamlab.store.states import TaskKind
from occamlab.store.tables import PlateRow, ResultRow
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.mixups import Mixup


def checking(context: StepContext, plate: PlateRow) -> None:
    """Check a plate that has been read, and count it or hold it."""
    checks.check(context.db, plate)


def failed_qc(context: StepContext, plate: PlateRow) -> None:
    """Ask a person what to do with a plate that fails its checks."""
    db, result = context.db, context.db.get_one(ResultRow, plate.id)
    mixup = Mixup.model_validate(result.mixup) if result.mixup else None
    offer = ""
    if mixup:
        mend = "puts each reading in its own well" if mixup.move else "takes the readings away"
        whole = not (mixup.move or mixup.reads)
        given = f", and gives them to {mixup.plate} if it lacks its own" * whole
        offer = compose(" The answer ", Action.ANSWER_CORRECT, f" {mend}{given}. Otherwise:")
    # The earlier reads of a time course cannot be taken again.
    again = len(plate.schedule_s) < 2
    rest = ", discard it, or retry the read" if again else ", or discard it"
    task = context.ask(
        plate,
        TaskKind.QC,
        lambda: compose(
            f"{plate.name} fails its checks. ",
            plate.trouble,
            ". ",
            Action.SEE_WELLS(plate=plate.name),
            offer,
            " Keep it (",
            Action.EXCLUDE,
            f" any bad wells first){rest}.",
        ),
        ("correct",) * bool(mixup) + ("keep", "discard") + ("retry",) * again,
    )
    if task is None:
        return
    if mixup and task.answer == "correct":
        read_corrections.mend_mixup(db, plate, mixup, task.answered_by or "")
    elif task.answer == "retry":
        set_reads(db, plate, [])
    elif task.answer == "keep" and result.observations:
        plate.flags = [*plate.flags, compose(f"{checks.KEPT}: ", plate.trouble)]
        checks.accept(db, plate, f"{plate.name} is kept.")
    else:
        context.discard(plate, compose("it failed its checks (", plate.trouble, ")"))


def unlike(context: StepContext, plate: PlateRow) -> None:
    """Ask a person whether a plate of another lot or assay may be pooled with the earlier ones."""
    task = context.ask(
        plate,
        TaskKind.UNLIKE,
        lambda: compose(
            f"{plate.name} does not count yet. ",
            plate.trouble,
            ". This task then closes by itself. Or keep the plate, to pool it as if there were no "
            "difference, or discard it.",
        ),
        ("keep", "discard"),
        stand_in_answer="keep",
    )
    if task and task.answer == "keep":
        plate.flags = [*plate.flags, checks.POOLED]
        checks.count(context.db, plate, f"{plate.name} is kept.")
    elif task:
        context.discard(plate, "it is unlike the earlier plates")
