"""Putting a plate's raw readings in the record, and withdrawing them. No read is ever deleted."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta

from occamlab.bench.clock import spoken
from occamlab.bench.schedule import Schedule
from occamlab.rounds import timetable
from occamlab.rounds.ingest import checks
from occamlab.rounds.transitions import data_changed, enter
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.states import PlateState
from occamlab.store.tables import CampaignRow, PlateRow, ReadRow, ResultRow
from occamlab_protocols.readings import Reading


def digest(readings: Iterable[Reading]) -> str:
    """A checksum of the numbers and their wells, which is the same however they were saved."""
    cells = sorted(f"{r.well} {r.value!r} {r.marker}" for r in readings)
    return hashlib.sha256("\n".join(cells).encode()).hexdigest()


def new_read(plate: PlateRow, readings: Sequence[Reading], at: datetime, source: str) -> ReadRow:
    """Make a row for these readings, as the plate's next read. It is not yet in the record."""
    return ReadRow(
        plate_id=plate.id,
        at=at,
        source=source,
        number=plate.next_read if plate.schedule_s else 0,
        digest=digest(readings),
        readings=[reading.model_dump(mode="json") for reading in readings],
    )


def set_reads(db: Transaction, plate: PlateRow, reads: Sequence[ReadRow]) -> None:
    """Make these the plate's reads in place of any others.

    Once its last read is taken or given up, the plate is left to be checked. Until then, or with
    no reads at all, it waits for its next one.
    """
    row, schedule = db.get_one(CampaignRow, plate.campaign_id), timetable.schedule_of(db, plate)
    if plate.state == PlateState.DONE:
        data_changed(row)
    for earlier in queries.reads(db, plate):
        earlier.withdrawn_at = db.now
    for read in reads:
        read.withdrawn_at = None
        db.add(read)
    assert plate.dosed_at, "only a dosed plate is read"
    plate.due_at = plate.due_at or plate.dosed_at + timedelta(seconds=schedule.times_s[-1])
    plate.trouble, plate.slot, plate.on_deck = "", None, False
    stale = ("read ", checks.KEPT, checks.POOLED)
    plate.flags = [flag for flag in plate.flags if not flag.startswith(stale)]
    readouts: Sequence[str | None] = queries.campaign_of(row).readouts or [None]
    by_readout = {name: [read for read in reads if _gives(read, name)] for name in readouts}
    reached = min(_reads_over(plate, schedule, giving) for giving in by_readout.values())
    over = len(schedule.times_s) if plate.read_at else plate.next_read
    timetable.go_to_read(plate, max(over, reached) if reads else 0)
    if plate.next_read < len(schedule.times_s):
        _wait_for_more(db, plate, bool(reads))
        return
    plate.read_at = max(read.at for read in reads)
    enter(db, plate, PlateState.CHECKING, "")
    count = sum(len(read.readings) for read in reads)
    db.note(plate, "read", f"{plate.name} is read: {count} readings ({reads[-1].source}).")
    for flag in (*_untimely(plate, schedule, reads), *_missed(plate, schedule, by_readout)):
        plate.flags = [*plate.flags, flag]
        db.note(plate, "late", f"{plate.name} was {flag}.", alert=True)


def give_up_reads(db: Transaction, plate: PlateRow, before: int) -> None:
    """Count the plate's reads before this number as over, taken or not, and go on from there."""
    timetable.go_to_read(plate, before)
    if reads := queries.reads(db, plate):
        set_reads(db, plate, reads)


def overlap(plate: PlateRow, schedule: Schedule, read: ReadRow, other: ReadRow) -> bool:
    """Tell whether two reads give the same readout at the same planned time, or are one file."""
    if read.readouts and other.readouts and not read.readouts.keys() & other.readouts.keys():
        return False
    held, other_held = (timetable.reads_held(plate, schedule, each) for each in (read, other))
    return read.digest == other.digest or not set(held).isdisjoint(other_held)


def continues(read: ReadRow, other: ReadRow) -> bool:
    """Tell whether a read is a later save of the same run: it holds all the other's readings."""
    later, earlier = (
        {(reading["well"], reading["value"], reading["marker"]) for reading in each.readings}
        for each in (read, other)
    )
    return earlier < later


def _gives(read: ReadRow, readout: str | None) -> bool:
    return not read.readouts or readout in read.readouts


def _reads_over(plate: PlateRow, schedule: Schedule, reads: Sequence[ReadRow]) -> int:
    """The planned reads that are behind these. A run that stopped early still ends its visit."""
    ends = [0]
    for read in reads:
        last = timetable.reads_held(plate, schedule, read)[-1]
        ends.append(schedule.visit(last).stop if timetable.is_kinetic(read) else last + 1)
    return max(ends)


def _wait_for_more(db: Transaction, plate: PlateRow, has_reads: bool) -> None:
    plate.read_at = None
    if result := db.get(ResultRow, plate.id):
        db.delete(result)
    at_reader = has_reads and plate.state in (PlateState.READING, PlateState.AWAITING_EXPORT)
    # Other plates may have been in the reader since, so one that has left it queues afresh.
    enter(db, plate, PlateState(plate.state) if at_reader else PlateState.INCUBATING, "")


def _untimely(plate: PlateRow, schedule: Schedule, reads: Sequence[ReadRow]) -> Iterator[str]:
    """A flag for the read that lies farthest from its time, if that is too far."""
    assert plate.read_at and plate.due_at
    delays = {0: (plate.read_at - plate.due_at).total_seconds()}
    if plate.schedule_s:
        single = (read for read in reads if not timetable.is_kinetic(read))
        delays = {
            r.number: timetable.start_s(plate, r) - plate.schedule_s[r.number] for r in single
        }
    if off := [n for n, delay_s in delays.items() if abs(delay_s) > schedule.leeway_s(n)]:
        worst = max(off, key=lambda number: abs(delays[number]))
        flag = f"read {spoken(timedelta(seconds=delays[worst]))}"
        flag += " late" if delays[worst] > 0 else " early"
        yield flag + f" at {schedule.spoken([worst])}; its true times count" * bool(
            plate.schedule_s
        )


def _missed(
    plate: PlateRow, schedule: Schedule, by_readout: Mapping[str | None, Sequence[ReadRow]]
) -> Iterator[str]:
    """A flag for the planned reads that the plate lacks, in all of its readouts or in some."""
    lacking: dict[tuple[int, ...], list[str]] = {}
    for name, reads in by_readout.items():
        held = {number for read in reads for number in timetable.reads_held(plate, schedule, read)}
        if missed := tuple(n for n in range(len(schedule.times_s)) if n not in held):
            lacking.setdefault(missed, []).append(name or "")
    for missed, names in lacking.items():
        which = "" if len(names) == len(by_readout) else f" in {' and '.join(names)}"
        yield f"read in part: missed at {schedule.spoken(missed)}{which}"
