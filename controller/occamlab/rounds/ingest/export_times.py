"""Placing an export in its plate's time course. What could be placed in two ways is refused."""

from collections.abc import Sequence

from occamlab.bench.clock import spoken_s
from occamlab.bench.schedule import Schedule
from occamlab.data.readings.times import with_times
from occamlab.rounds import timetable
from occamlab.rounds.ingest.offers import Offer, Unfinished
from occamlab.store.database import Transaction
from occamlab.store.states import PlateState
from occamlab.store.tables import PlateRow, ReadRow
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError

_GIVE_FIRST_READ = compose(
    Action.INGEST,
    " it with ",
    Action.FIRST_READ,
    ", the time from the end of dosing to its first read",
)


def place_export(
    db: Transaction, plate: PlateRow, offer: Offer, read: ReadRow, earlier: Sequence[ReadRow]
) -> str:
    """Give a new read its time since dosing and its number, and say what was taken for them.

    ``earlier`` are the plate's reads so far. A stated time is believed. Otherwise a single read is
    timed by the clock, and a kinetic run is matched to the plan. Raises ExportError where that
    leaves a doubt, and Unfinished for an unattended run that stops short.
    """
    schedule, first_read_s = timetable.schedule_of(db, plate), offer.first_read_s
    again = offer.replace or plate.state == PlateState.FAILED_QC
    # A file that replaces a plate's only one is most often the same read, exported again later.
    only = len(earlier) == 1 and (offer.replace or (again and len(schedule.times_s) == 1))
    for other in (other for other in earlier if only or other.digest == read.digest):
        alike = timetable.own_times_s(other)[0] == timetable.own_times_s(read)[0]
        if first_read_s is None and alike:
            first_read_s = timetable.start_s(plate, other)
    kept = [] if again or read.readouts else earlier
    said = _place(plate, schedule, read, kept, first_read_s, offer.interval_s)
    last = timetable.reads_held(plate, schedule, read)[-1]
    visit = schedule.visit(read.number)
    ended = last + 1 == len(schedule.times_s) or (len(visit) > 1 and last + 1 == visit.stop)
    if offer.unattended and timetable.is_kinetic(read) and not ended:
        raise Unfinished(
            compose(
                f"{offer.name}: its run ends before the read at {schedule.spoken([last + 1])}. It "
                "is taken once it has reached its end; if the run was stopped early, ",
                Action.INGEST,
                " it",
            )
        )
    return said


def _place(
    plate: PlateRow,
    schedule: Schedule,
    read: ReadRow,
    kept: Sequence[ReadRow],
    first_read_s: float | None,
    interval_s: float | None,
) -> str:
    """``kept`` are the reads that stay beside the new one."""
    kinetic, read.first_read_s = timetable.is_kinetic(read), first_read_s
    planned_s = [schedule.times_s[number] for number in schedule.visit(plate.next_read)]
    readings = [Reading.model_validate(reading) for reading in read.readings]
    if (timed := with_times(readings, interval_s, planned_s)) is not readings:
        read.readings = [reading.model_dump(mode="json") for reading in timed]
    if kinetic and first_read_s is None:
        read.first_read_s = _start_of_run(plate, schedule, read, kept)
    began_s = timetable.start_s(plate, read)
    read.number = schedule.nearest(began_s)
    if kinetic:
        read.number = timetable.reads_held(plate, schedule, read).start
        first_s, last_s = timetable.own_times_s(read)
        span = f"{spoken_s(began_s)} to {spoken_s(began_s + last_s - first_s)}"
        return f"Its reads are taken as {span} after dosing."
    off_s = abs(began_s - schedule.times_s[read.number])
    if first_read_s is None and off_s > schedule.leeway_s(read.number):
        raise ExportError(
            compose(
                f"it was saved {spoken_s(round(began_s))} after {plate.name} was dosed, and reads "
                f"were planned at {schedule.spoken()}; ",
                _GIVE_FIRST_READ,
            )
        )
    return f"Its read is taken as {spoken_s(round(began_s))} after dosing."


def _start_of_run(
    plate: PlateRow, schedule: Schedule, read: ReadRow, kept: Sequence[ReadRow]
) -> float:
    """The run began when a task asked for it, or else the instrument's times count from dosing."""
    first_s = timetable.own_times_s(read)[0]
    first = next(reading for reading in read.readings if reading.get("time_s") == first_s)
    cycles_s = [
        reading["time_s"] - first_s
        for reading in read.readings
        if (reading["well"], reading["channel"]) == (first["well"], first["channel"])
        and "time_s" in reading
    ]
    taken = {number for other in kept for number in timetable.reads_held(plate, schedule, other)}
    asked = [
        schedule.times_s[free[0]]
        for visit in schedule.visits
        if (free := [n for n in visit if n not in taken]) and visit.start <= plate.next_read
    ]
    as_asked = next((start_s for start_s in asked if _is_at(schedule, first_s, start_s)), None)
    starts_s = [first_s if start_s == as_asked else start_s for start_s in asked]
    if as_asked is None and first_s >= 0 and schedule.nearest(first_s) not in taken:
        starts_s.append(first_s)
    if as_asked is None or len(starts_s) > 1:
        starts_s = [
            start_s for start_s in starts_s if _fits(schedule, [start_s + s for s in cycles_s])
        ]
    if len(starts_s) != 1:
        raise ExportError(
            compose(
                f"it is not clear when its run began: its own times go from {spoken_s(first_s)} to "
                f"{spoken_s(first_s + max(cycles_s))}, and the reads of {plate.name} were planned "
                f"at {schedule.spoken()}; ",
                _GIVE_FIRST_READ,
            )
        )
    return starts_s[0]


def _fits(schedule: Schedule, times_s: Sequence[float]) -> bool:
    """Whether a run ends when one was planned to, or has only reads that were planned."""
    ends = [v[-1] for v in schedule.visits if len(v) > 1 or v == schedule.visits[-1]]
    return any(_is_at(schedule, max(times_s), schedule.times_s[end]) for end in ends) or all(
        _is_at(schedule, time_s, schedule.times_s[schedule.nearest(time_s)]) for time_s in times_s
    )


def _is_at(schedule: Schedule, time_s: float, planned_s: float) -> bool:
    """An instrument keeps its times far more closely than people do."""
    return abs(time_s - planned_s) <= min(schedule.leeway_s(schedule.nearest(planned_s)) / 4, 30)
