"""Getting a plate's readings, from a connected reader or from its export."""

from datetime import datetime

from occamlab.bench.workers import explain
from occamlab.rounds.context import StepContext
from occamlab.rounds.reads import accept_read
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow
from occamlab_protocols.readings import Reading


def mounting(context: StepContext, plate: PlateRow) -> None:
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
        accept_read(context.db, plate, readings, at, source, context.lab.assay)


def unread(context: StepContext, plate: PlateRow) -> None:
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
        read_again(context, plate)
    elif task:
        context.discard(plate, plate.trouble)


def read_again(context: StepContext, plate: PlateRow) -> None:
    """Other plates may have been in the reader since, so this one queues for it afresh."""
    context.move(plate, PlateState.INCUBATING)


def awaiting_export(context: StepContext, plate: PlateRow) -> None:
    if context.bench.reader is not None:
        read_again(context, plate)
        return
    parts = [
        f"Take {plate.name} from the incubator." if context.bench.incubator is None else "",
        context.lab.assay.before_read,
        f"Read it, and save the export in {context.bench.inbox} with {plate.name} in the file's "
        "name, or give the file to `ingest`. This task then closes by itself.",
    ]
    if context.ask(plate, TaskKind.READ, lambda: " ".join(filter(None, parts)), ("discard",)):
        context.discard(plate, "it was not read")
