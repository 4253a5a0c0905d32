"""One campaign's turn: a transaction in which its plate takes at most one step."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from occamlab.bench.instruments import Bench
from occamlab.bench.workers import Job, TimedInstrument, Worker
from occamlab.lab import Lab
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.states import CampaignState, PlateState, TaskKind
from occamlab.store.tables import CampaignRow, PlateRow, TaskRow
from occamlab_protocols.transfers import DilutionPlan

_MOST_SETBACKS = 3


class InstrumentWorker(Worker):
    """An instrument's lane."""

    def __init__(self, wake: Callable[[], None], instrument: TimedInstrument) -> None:
        super().__init__(wake)
        self.instrument = instrument


class Runtime:
    """All that lasts from turn to turn without being in the record, and so dies with a crash.

    ``prepared`` is the plan that the handler holds, by plate. ``stops`` counts requests to stop.
    """

    def __init__(self, folder: Path, lab: Lab, bench: Bench, wake: Callable[[], None]) -> None:
        self.folder, self.lab, self.bench = folder, lab, bench
        self.compute = Worker(wake)
        self.handler, self.incubator, self.reader = self.instrument_workers = [
            InstrumentWorker(
                wake, TimedInstrument(name, getattr(bench, name), lab.timeouts, bench.time.clock)
            )
            for name in ("handler", "incubator", "reader")
        ]
        self.prepared: dict[int, DilutionPlan] = {}
        self.stops = 0


@dataclass
class StepContext:
    """``later`` runs once the transaction is on disk: nothing moves before its intent is there."""

    db: Transaction
    runtime: Runtime
    campaign: CampaignRow
    plate: PlateRow | None
    others: Sequence[PlateRow]
    later: list[Callable[[], object]] = field(default_factory=list)
    wake_at: datetime | None = None

    @property
    def lab(self) -> Lab:
        return self.runtime.lab

    @property
    def bench(self) -> Bench:
        return self.runtime.bench

    @property
    def active(self) -> bool:
        return self.campaign.state == CampaignState.ACTIVE

    def reached(self, deadline: datetime | None) -> bool:
        if deadline is None or deadline <= self.db.now:
            return True
        self.wake_at = deadline
        return False

    def start(self, worker: Worker, owner: Hashable, work: Callable[[], Any]) -> None:
        self.later.append(lambda: worker.start(owner, work))

    def collect(self, worker: Worker, owner: Hashable) -> Job[Any] | None:
        """The owner's job, if it has ended."""
        if worker.owner != owner or worker.job is None or not worker.job.done:
            return None
        self.later.append(worker.clear)
        return worker.job

    def call(self, worker: Worker, owner: Hashable, work: Callable[[], Any]) -> Job[Any] | None:
        """Start work that is safe to repeat, once the lane is free. Later, its outcome."""
        if worker.job is None and not self.runtime.stops:
            self.start(worker, owner, work)
        return self.collect(worker, owner)

    def ask(
        self,
        plate: PlateRow,
        kind: TaskKind,
        instructions: Callable[[], str],
        choices: Sequence[str] = ("done",),
    ) -> TaskRow | None:
        """Open a task, unless the plate has one. In a later turn, the task with its answer."""
        stand_in = kind in self.bench.stand_in_does
        task = queries.open_task(self.db, plate)
        if task is None:
            task = TaskRow(
                plate_id=plate.id,
                kind=kind,
                instructions=instructions(),
                choices=list(choices),
                opened_at=self.db.now,
            )
            self.db.add(task)
            self.db.flush()
            if not stand_in:
                message = f"Task {task.id} waits. {task.instructions}"
                self.db.note(plate, "task", message, alert=True)
            return None
        people = self.lab.people
        if task.answer is None and stand_in and self.reached(people.next_start(self.db.now, [0])):
            # A stand-in cannot judge a doubtful plate, so it never keeps one.
            answer = task.choices[0] if task.choices[0] in ("done", "approve") else "discard"
            task.answer, task.answered_by, task.answered_at = answer, "stand-in", self.db.now
            self.db.note(plate, "stand_in", f"{task.instructions} ({answer})", by="stand-in")
        if task.answer is None:
            return None
        task.closed = True
        return task

    def move(self, plate: PlateRow, state: PlateState, message: str = "") -> None:
        plate.trouble = ""
        enter(self.db, plate, state, message)

    def hold(self, plate: PlateRow, state: PlateState, trouble: str) -> None:
        """The task that follows carries the alert."""
        plate.trouble = trouble
        enter(self.db, plate, state, "")
        self.db.note(plate, "held", f"{plate.name} is held: {trouble}.")

    def discard(self, plate: PlateRow, why: str) -> None:
        self.move(plate, PlateState.DISCARDED, f"{plate.name} is discarded: {why}.")
        plate.trouble, plate.on_deck, plate.slot, plate.due_at = why, False, None, None
        self.campaign.setbacks += 1
        if self.active and self.campaign.setbacks >= _MOST_SETBACKS:
            fail(
                self.db,
                self.campaign,
                f"{self.campaign.setbacks} plates in a row were discarded, the last because {why}",
            )


def enter(db: Transaction, plate: PlateRow, state: PlateState, message: str) -> None:
    """Change a plate's state, and withdraw any task of the state that it leaves."""
    if task := queries.open_task(db, plate):
        task.closed = True
    plate.state = state
    if message:
        db.note(plate, state, message)


def fail(db: Transaction, campaign: CampaignRow, why: str) -> None:
    if campaign.state != CampaignState.CANCELLED:
        campaign.state = CampaignState.FAILED
        campaign.reason = f"Stopped: {why}. Mend that, then resume the campaign."
    db.note(campaign, "failed", f"{campaign.name} has stopped: {why}.", alert=True)
