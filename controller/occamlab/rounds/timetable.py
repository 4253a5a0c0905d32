"""Where a plate stands in its schedule of reads, and which of them its stored reads hold."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from occamlab.bench.schedule import Schedule
from occamlab.rounds import comparability
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.tables import CampaignRow, LabRow, PlanRow, PlateRow, ReadRow
from occamlab_protocols.parts import minutes

# People take a little while to change plates, and an estimate of the dosing time is rough.
_READER_MARGIN = timedelta(minutes=10)


def planned_reads_s(db: Transaction, plate: PlateRow) -> list[float]:
    """Give the times at which an undosed plate would be read; none without ``[time]``.

    They are those of the text in force, unless the plate's design has chosen its own.
    """
    clock = queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id)).time
    if clock is None:
        return []
    chosen = db.get_one(PlanRow, plate.id).design.get("times") if clock.choose else None
    return [time * clock.unit_s for time in chosen or clock.spread()]


def schedule_of(db: Transaction, plate: PlateRow) -> Schedule:
    """Give the plate's planned reads. An endpoint plate has one, when its incubation ends."""
    assay = comparability.assay_in_force(db)
    if times_s := plate.schedule_s if plate.dosed_at else planned_reads_s(db, plate):
        return Schedule(times_s, assay)
    planned = comparability.assay_of(db.get_one(LabRow, plate.lab_id)) if plate.dosed_at else assay
    return Schedule([3600 * plate.assay.get("incubation_hours", planned.incubation_hours)], assay)


def due_at(plate: PlateRow, number: int) -> datetime:
    """Give the time at which one of a time course's reads is due."""
    assert plate.dosed_at is not None, "reads are timed from the dosing"
    return plate.dosed_at + timedelta(seconds=plate.schedule_s[number])


def go_to_read(plate: PlateRow, number: int) -> None:
    """Make this the plate's next read. Past the last one, its reads are over."""
    plate.next_read = number
    if number < len(plate.schedule_s):
        plate.due_at = due_at(plate, number)


def move_times(db: Transaction, plate: PlateRow, jump: timedelta) -> None:
    """Move a plate's recorded times with a clock that was set, so that their gaps stay true."""
    plate.dosed_at = plate.dosed_at and plate.dosed_at + jump
    for step in queries.steps(db, plate):
        step.begun_at = step.begun_at and step.begun_at + jump
        step.finished_at = step.finished_at and step.finished_at + jump
    for read in queries.reads(db, plate):
        read.at += jump


def is_kinetic(read: ReadRow) -> bool:
    """Tell whether a stored read is a kinetic run, with the instrument's own times."""
    return any("repeat" in reading for reading in read.readings)


def start_s(plate: PlateRow, read: ReadRow) -> float:
    """Give the time from the end of the plate's dosing to a read's first reading."""
    assert plate.dosed_at is not None, "only a dosed plate is read"
    by_clock = (read.at - plate.dosed_at).total_seconds()
    return by_clock if read.first_read_s is None else read.first_read_s


def own_times_s(read: ReadRow) -> tuple[float, float]:
    """Give the first and the last time of a read on the instrument's clock; zero without any."""
    times_s = [reading["time_s"] for reading in read.readings if "time_s" in reading] or [0.0]
    return min(times_s), max(times_s)


def reads_held(plate: PlateRow, schedule: Schedule, read: ReadRow) -> range:
    """Give the planned reads that a stored read stands for: one, or all that a run spans."""
    if not is_kinetic(read):
        return range(read.number, read.number + 1)
    (first_s, last_s), began_s = own_times_s(read), start_s(plate, read)
    return schedule.between(began_s, began_s + last_s - first_s)


def hours_at_reader(db: Transaction, plate: PlateRow) -> list[float]:
    """Give the hours after dosing at which the plate goes into the reader, or back from it."""
    schedule = schedule_of(db, plate)
    moves = {visit[0] for visit in schedule.visits} | {visit[-1] for visit in schedule.visits[:-1]}
    return [schedule.times_s[number] / 3600 for number in sorted(moves)]


def reader_clash(db: Transaction, plate: PlateRow, others: Sequence[PlateRow]) -> datetime | None:
    """Find until when to put off dosing a plate, if its reads would meet another's time course.

    A late endpoint is still an endpoint, but a read that a time course misses is gone for good.
    """
    dosed = [other for other in others if other.dosed_at and not other.read_at]
    if not dosed or not (any(other.schedule_s for other in dosed) or planned_reads_s(db, plate)):
        return None
    dosed_at = db.now + timedelta(minutes=minutes(queries.plan_of(db, plate)))
    stays = _stays(schedule_of(db, plate), dosed_at)
    waits = [
        their_end + _READER_MARGIN - start
        for other in dosed
        for their_start, their_end in _stays(schedule_of(db, other), other.dosed_at or db.now)
        for start, end in stays
        if (start < end or their_start < their_end)
        and start < their_end + _READER_MARGIN
        and their_start < end + _READER_MARGIN
    ]
    return db.now + max(waits) if waits else None


def _stays(schedule: Schedule, dosed_at: datetime) -> list[tuple[datetime, datetime]]:
    """When each of a plate's stays in the reader begins and ends."""
    times = [dosed_at + timedelta(seconds=time_s) for time_s in schedule.times_s]
    stays = [(times[visit[0]], times[visit[-1]]) for visit in schedule.visits]
    if len(times) > 1 and schedule.starts_in_reader:
        stays[0] = dosed_at, stays[0][1]
    return stays
