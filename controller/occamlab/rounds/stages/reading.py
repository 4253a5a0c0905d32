"""Getting a plate's readings, from a connected reader or from its export."""

from datetime import datetime

from occamlab.bench.workers import explain
from occamlab.rounds.context import Turn
from occamlab.rounds.reads import accept_read
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow
from occamlab_protocols.readings import Reading


def mounting(turn: Turn, plate: PlateRow) -> None:
    lab, connected = turn.lab, turn.bench.reader is not None
    if connected:
        asked = plate.slot is None or lab.people.move_plates or bool(lab.assay.before_read)
    else:
        # The task to read the plate says the rest; this one only frees the transfer station.
        asked = plate.slot is not None and lab.people.move_plates
    if asked:
        start = "the incubator" if plate.slot is None else "the incubator's transfer station"
        then = [lab.assay.before_read, "Put it in the reader."] * connected
        text = " ".join(filter(None, [f"Take {plate.name} from {start}.", *then]))
        if not turn.ask(plate, TaskKind.MOVE, lambda: text):
            return
    plate.slot = None
    turn.move(plate, PlateState.READING if connected else PlateState.AWAITING_EXPORT)


def reading(turn: Turn, plate: PlateRow) -> None:
    shop, reader, name = turn.shop, turn.bench.reader, plate.name
    if reader is None:
        turn.move(plate, PlateState.AWAITING_EXPORT)
        return
    layout = queries.plan_of(turn.db, plate).layout

    def read() -> tuple[tuple[Reading, ...], datetime]:
        # The time is that of the read's start, to which the incubation ran.
        def call() -> tuple[tuple[Reading, ...], datetime]:
            began = shop.bench.time.now()
            return reader.read(name, layout), began

        return shop.reader.guard.retried(call, shop.lab.timeouts.read_s)

    job = turn.call(shop.reader, plate.id, read)
    if job and job.error:
        turn.hold(plate, PlateState.UNREAD, explain(job.error))
    elif job:
        readings, at = job.result
        source = turn.lab.reader.driver if turn.bench.real else "simulated"
        accept_read(turn.db, plate, readings, at, source, turn.lab.assay)


def unread(turn: Turn, plate: PlateRow) -> None:
    task = turn.ask(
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
        read_again(turn, plate)
    elif task:
        turn.discard(plate, plate.trouble)


def read_again(turn: Turn, plate: PlateRow) -> None:
    """Other plates may have been in the reader since, so this one queues for it afresh."""
    turn.move(plate, PlateState.INCUBATING)


def awaiting_export(turn: Turn, plate: PlateRow) -> None:
    if turn.bench.reader is not None:
        read_again(turn, plate)
        return
    parts = [
        f"Take {plate.name} from the incubator." if turn.bench.incubator is None else "",
        turn.lab.assay.before_read,
        f"Read it, and save the export in {turn.bench.inbox} with {plate.name} in the file's name, "
        "or give the file to `ingest`. This task then closes by itself.",
    ]
    if turn.ask(plate, TaskKind.READ, lambda: " ".join(filter(None, parts)), ("discard",)):
        turn.discard(plate, "it was not read")
