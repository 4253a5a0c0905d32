"""Getting a plate's readings, from a connected reader or from its exports.

Between the reads of a time course the plate waits in the reader, or goes back to the incubator.
"""

from bisect import bisect_right
from datetime import datetime

from occamlab.bench.clock import local
from occamlab.bench.workers import explain
from occamlab.rounds import timetable
from occamlab.rounds.context import StepContext
from occamlab.rounds.ingest.reads import give_up_reads, new_read, set_reads
from occamlab.rounds.stages.incubating import door_is_free, off_the_deck
from occamlab.rounds.stages.settling import free_slot
from occamlab.store import queries
from occamlab.store.states import PlateState, TaskKind
from occamlab.store.tables import PlateRow
from occamlab_protocols.messages import Action, compose, join
from occamlab_protocols.readings import Reading


def mounting(context: StepContext, plate: PlateRow) -> None:
    """Have the plate carried to the reader, from the incubator or straight from the deck."""
    lab, connected = context.lab, context.bench.reader is not None
    in_reach = plate.slot is not None or (plate.on_deck and context.bench.incubator is not None)
    if connected:
        asked = not in_reach or lab.people.move_plates or bool(lab.assay.before_read)
    else:
        # The task to read the plate says the rest; this one only frees the transfer station.
        asked = plate.slot is not None and lab.people.move_plates

    def text() -> str:
        if plate.on_deck:
            return f"{off_the_deck(context, plate, 'the reader')} {lab.assay.before_read}".rstrip()
        start = "the incubator" if plate.slot is None else "the incubator's transfer station"
        then = [lab.assay.before_read, "Put it in the reader."] * connected
        return " ".join(filter(None, [f"Take {plate.name} from {start}.", *then]))

    if asked and not context.ask(plate, TaskKind.MOVE, text):
        return
    plate.slot, plate.on_deck = None, False
    context.move(plate, PlateState.READING if connected else PlateState.AWAITING_EXPORT)


def reading(context: StepContext, plate: PlateRow) -> None:
    """Read the plate on the connected reader, once its next read is due."""
    db, runtime, reader, name = context.db, context.runtime, context.bench.reader, plate.name
    if reader is None:
        context.move(plate, PlateState.AWAITING_EXPORT)
        return
    if plate.schedule_s and runtime.reader.owner != plate.id:
        if _leaves_reader(context, plate) or not context.reached(plate.due_at):
            return
        if (latest := _latest_due(context, plate)) > plate.next_read:
            _miss(context, plate, latest, "the next was due before the plate could be read")
            return
    layout = queries.plan_of(db, plate).layout

    def read() -> tuple[tuple[Reading, ...], datetime]:
        # The time is that of the read's start, to which the incubation ran.
        def call() -> tuple[tuple[Reading, ...], datetime]:
            began = runtime.bench.time.now()
            return reader.read(name, layout), began

        return runtime.reader.instrument.retried(call, runtime.lab.timeouts.read_s)

    job = context.call(runtime.reader, plate.id, read)
    if job and job.error and plate.next_read + 1 < len(plate.schedule_s):
        _miss(context, plate, plate.next_read + 1, explain(job.error))
    elif job and job.error:
        context.hold(plate, PlateState.UNREAD, explain(job.error))
    elif job:
        readings, at = job.result
        source = context.lab.reader.driver if context.bench.real else "simulated"
        taken = new_read(plate, readings, at, source)
        earlier = [read for read in queries.reads(db, plate) if read.number != taken.number]
        set_reads(db, plate, [*earlier, taken])


def _latest_due(context: StepContext, plate: PlateRow) -> int:
    """The number of the last of a time course's reads whose time has come."""
    since = context.db.now - (plate.dosed_at or context.db.now)
    return bisect_right(plate.schedule_s, since.total_seconds()) - 1


def _miss(context: StepContext, plate: PlateRow, before: int, why: str) -> None:
    times = timetable.schedule_of(context.db, plate).spoken(range(plate.next_read, before))
    message = f"{plate.name} has missed its read at {times}: {why}. Its other reads count."
    context.db.note(plate, "late", message, alert=True)
    timetable.go_to_read(plate, before)


def _leaves_reader(context: StepContext, plate: PlateRow) -> bool:
    """Send the plate back to the incubator if its next read is far off. True until that is due."""
    number = plate.next_read
    if not number or context.reached(plate.due_at):
        return False
    if timetable.schedule_of(context.db, plate).visit(number).start != number:
        return False
    if context.bench.incubator:
        plate.slot = free_slot(context)
        if plate.slot is None or not door_is_free(context, plate):
            plate.slot = None
            return True
    context.move(plate, PlateState.RETURNING)
    return True


def returning(context: StepContext, plate: PlateRow) -> None:
    """Have the plate carried back to the incubator, to wait there for its next read."""
    by_hand, connected = plate.slot is None, context.bench.reader is not None
    # The task to read a plate by hand has already said to put it back.
    asked = connected if by_hand else context.lab.people.move_plates or not connected
    to = "the incubator" if by_hand else "the incubator's transfer station"
    text = f"Move {plate.name} from the reader to {to}. Its next read is on "
    due = timetable.due_at(plate, plate.next_read)
    if not asked or context.ask(plate, TaskKind.MOVE, lambda: f"{text}{local(due)}."):
        context.move(plate, PlateState.STORING)


def unread(context: StepContext, plate: PlateRow) -> None:
    """Ask a person what to do with a plate that the reader could not read."""
    has_reads = bool(plate.next_read and queries.reads(context.db, plate))
    finish = compose("or ", Action.ANSWER_FINISH, " with the reads that it has; ")
    task = context.ask(
        plate,
        TaskKind.REPAIR,
        lambda: compose(
            f"{plate.name} could not be read: {plate.trouble}. Take it out of the reader. Mend "
            "the reader and retry; or read the plate elsewhere and ",
            Action.INGEST,
            " the export; ",
            finish if has_reads else "",
            "or discard it.",
        ),
        ("retry", *["finish"] * has_reads, "discard"),
        stand_in_answer="finish" if has_reads else "discard",
    )
    if task and task.answer == "retry":
        _read_again(context, plate)
    elif task and task.answer == "finish":
        give_up_reads(context.db, plate, len(plate.schedule_s))
    elif task:
        context.discard(plate, plate.trouble)


def _read_again(context: StepContext, plate: PlateRow) -> None:
    """Other plates may have been in the reader since, so this one queues for it afresh."""
    context.move(plate, PlateState.INCUBATING)


def awaiting_export(context: StepContext, plate: PlateRow) -> None:
    """Ask a person to read the plate. The export closes the task."""
    db = context.db
    if context.bench.reader is not None:
        _read_again(context, plate)
        return
    if plate.schedule_s and _leaves_reader(context, plate):
        return
    schedule, task = timetable.schedule_of(db, plate), queries.open_task(db, plate)
    following, count = schedule.visit(plate.next_read).stop, len(schedule.times_s)
    answered = task and task.answer
    # The export of a visit that is past may still come, but people must hear of the next one.
    if following < count and not answered and context.reached(timetable.due_at(plate, following)):
        timetable.go_to_read(plate, following)
        context.move(plate, PlateState.AWAITING_EXPORT)
        return
    choices = ["finish"] * bool(not task and queries.reads(db, plate))
    choices += [*["skip"] * (following < count), "discard"]
    task = context.ask(plate, TaskKind.READ, lambda: _how_to_read(context, plate, choices), choices)
    if task and task.answer == "discard":
        context.discard(plate, "it was not read")
    elif task:
        give_up_reads(db, plate, following if task.answer == "skip" else count)


def _how_to_read(context: StepContext, plate: PlateRow, choices: list[str]) -> str:
    inbox, folder, name = context.bench.inbox, context.runtime.folder, plate.name
    assert inbox is not None, "a lab without a connected reader has a watched folder"
    inside = inbox.is_relative_to(folder)
    where = f"{inbox.relative_to(folder).as_posix()}/" if inside else str(inbox)
    schedule = timetable.schedule_of(context.db, plate)
    visit = schedule.visit(plate.next_read)
    from_deck = plate.schedule_s and not visit.start and schedule.starts_in_reader
    stored = not from_deck and plate.next_read == visit.start and context.bench.incubator is None
    when, left = "", range(plate.next_read, visit.stop)
    if plate.schedule_s:
        first = local(timetable.due_at(plate, left[0]))
        when = f" at {schedule.spoken(left)} after dosing, "
        when += f"in one kinetic run whose first read is on {first}" if left[1:] else f"on {first}"
    begun = [read for read in queries.reads(context.db, plate) if read.number == plate.next_read]
    readouts = [
        readout
        for readout in queries.campaign_of(context.campaign).readouts
        if not any(readout in read.readouts for read in begun)
    ]
    # Its first file may have been another plate's, or have failed the checks.
    taken_away = not begun and queries.had_read(context.db, plate, plate.next_read)
    skip = compose("Answer ", Action.ANSWER_SKIP, " to go on to its later reads without this.")
    finish = compose("Answer ", Action.ANSWER_FINISH, " to count it with the reads that it has.")
    parts = [
        f"{name} may have been read already; if so, add no reagent again." * taken_away,
        f"Take {name} from the incubator." * stored,
        context.lab.assay.before_read,
        compose(
            f"Read it{when}, and save the export in {where} with {name} in the file's name, or ",
            Action.INGEST_FILE,
            ". This task then closes by itself.",
        ),
        f"The readouts needed are: {', '.join(readouts)}." * bool(readouts),
        "Then put the plate back in the incubator." * ("skip" in choices),
        skip if "skip" in choices else "",
        finish if "finish" in choices else "",
        "Discard the plate only if it will never be read.",
    ]
    return join(" ", filter(None, parts))
