"""Getting a plate's readings, from a connected reader or from its export."""

from datetime import datetime

from occamlab.bench.workers import explain
from occamlab.rounds.context import StepContext
from occamlab.rounds.reads import new_read, set_reads
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow
from occamlab_protocols.readings import Reading


def mounting(context: StepContext, plate: PlateRow) -> None:
    """Have the plate carried from the incubator to the reader."""
    lab, connected = context.lab, context.bench.reader is not None
    if connected:
        asked = plate.slot is None or lab.people.move_plates or bool(lab.assay.before_read)
    else:
        # The task to read the plate says the rest; this one only frees the transfer station.
        asked = plate.slot is not None and lab.people.move_plates
    if asked:
        start = "the incubator" if plate.slot is None else "the incubator's transfer station"
        then = [lab.assay.before_read, "Put it in the reader."] * connected
        text = " ".join(filter(None, [f"Take {plate.name} from {start}.", *then]))
        if not context.ask(plate, TaskKind.MOVE, lambda: text):
            return
    plate.slot = None
    context.move(plate, PlateState.READING if connected else PlateState.AWAITING_EXPORT)


def reading(context: StepContext, plate: PlateRow) -> None:
    """Read the plate on the connected reader."""
    runtime, reader, name = context.runtime, context.bench.reader, plate.name
    if reader is None:
        context.move(plate, PlateState.AWAITING_EXPORT)
        return
    layout = queries.plan_of(context.db, plate).layout

    def read() -> tuple[tuple[Reading, ...], datetime]:
        # The time is that of the read's start, to which the incubation ran.
        def call() -> tuple[tuple[Reading, ...], datetime]:
            began = runtime.bench.time.now()
            return reader.read(name, layout), began

        return runtime.reader.instrument.retried(call, runtime.lab.timeouts.read_s)

    job = context.call(runtime.reader, plate.id, read)
    if job and job.error:
        context.hold(plate, PlateState.UNREAD, explain(job.error))
    elif job:
        readings, at = job.result
        source = context.lab.reader.driver if context.bench.real else "simulated"
        set_reads(context.db, plate, [new_read(plate, readings, at, source)])


def unread(context: StepContext, plate: PlateRow) -> None:
    """Ask a person what to do with a plate that the reader could not read."""
    task = context.ask(
        plate,
        TaskKind.REPAIR,
        lambda: (
            f"{plate.name} could not be read: {plate.trouble}. Take it out of the reader. Mend "
            "the reader and retry; or read the plate elsewhere and `ingest` the export; or "
            "discard it."
        ),
        ("retry", "discard"),
    )
    if task and task.answer == "retry":
        _read_again(context, plate)
    elif task:
        context.discard(plate, plate.trouble)


def _read_again(context: StepContext, plate: PlateRow) -> None:
    """Other plates may have been in the reader since, so this one queues for it afresh."""
    context.move(plate, PlateState.INCUBATING)


def awaiting_export(context: StepContext, plate: PlateRow) -> None:
    """Ask a person to read the plate. The export closes the task."""
    if context.bench.reader is not None:
        _read_again(context, plate)
        return
    inbox, folder = context.bench.inbox, context.runtime.folder
    assert inbox is not None, "a lab without a connected reader has a watched folder"
    inside = inbox.is_relative_to(folder)
    where = f"{inbox.relative_to(folder).as_posix()}/" if inside else str(inbox)
    parts = [
        f"Take {plate.name} from the incubator." if context.bench.incubator is None else "",
        context.lab.assay.before_read,
        f"Read it, and save the export in {where} with {plate.name} in the file's "
        "name, or give the file to `ingest`. This task then closes by itself. Discard the plate "
        "only if it will never be read.",
    ]
    if context.ask(plate, TaskKind.READ, lambda: " ".join(filter(None, parts)), ("discard",)):
        context.discard(plate, "it was not read")
