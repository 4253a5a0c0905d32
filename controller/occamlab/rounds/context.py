"""What a step of the daemon works with: one transaction, the bench, and the workers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from occamlab.bench.instruments import Bench
from occamlab.bench.workers import BackgroundCall, TimedInstrument, Worker
from occamlab.jobs.turns import JobQueue
from occamlab.lab import Lab
from occamlab.rounds import transitions
from occamlab.rounds.jobs import CampaignJob
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.states import CampaignState, PlateState, TaskKind
from occamlab.store.tables import CampaignRow, PlateRow, TaskRow
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.transfers import DilutionPlan

_MAX_SETBACKS = 3


class Runtime:
    """What lasts from step to step without being in the record, and so is lost in a crash.

    ``jobs`` holds the campaigns' updates and designs, and ``lost_a_worker`` the campaigns whose
    last job died with its process. ``prepared`` is the plan that the handler holds, by plate.
    ``futile`` notes, by campaign, the data for which one more plate would not help. ``stops``
    counts requests to stop.
    """

    def __init__(
        self,
        folder: Path,
        lab: Lab,
        bench: Bench,
        jobs: JobQueue[CampaignJob],
        wake: Callable[[], None],
    ) -> None:
        self.folder, self.lab, self.bench = folder, lab, bench
        self.jobs = jobs
        self.lost_a_worker: set[int] = set()
        self.handler, self.incubator, self.reader = self.instrument_workers = [
            Worker(
                wake, TimedInstrument(name, getattr(bench, name), lab.timeouts, bench.time.clock)
            )
            for name in ("handler", "incubator", "reader")
        ]
        self.prepared: dict[int, DilutionPlan] = {}
        self.futile: dict[int, Hashable] = {}
        self.stops = 0


@dataclass
class StepContext:
    """One transaction, in which a plate or a campaign's planning takes at most one step.

    ``others`` are all the other plates under way. ``later`` runs once the transaction is on disk,
    so that nothing moves before its intent is recorded.
    """

    db: Transaction
    runtime: Runtime
    campaign: CampaignRow
    others: Sequence[PlateRow]
    later: list[Callable[[], object]] = field(default_factory=list)
    wake_at: datetime | None = None

    @property
    def lab(self) -> Lab:
        """The lab file in force."""
        return self.runtime.lab

    @property
    def bench(self) -> Bench:
        """The instruments."""
        return self.runtime.bench

    @property
    def active(self) -> bool:
        """Whether the campaign may start new work."""
        return self.campaign.state == CampaignState.ACTIVE

    def reached(self, deadline: datetime | None) -> bool:
        """Whether the deadline has passed. If not, the daemon is woken when it does."""
        if deadline is None or deadline <= self.db.now:
            return True
        self.wake_at = deadline
        return False

    def start(self, worker: Worker, owner: Hashable, work: Callable[[], Any]) -> None:
        """Have the worker begin ``work`` once this transaction is on disk."""
        self.later.append(lambda: worker.start(owner, work))

    def collect(self, worker: Worker, owner: Hashable) -> BackgroundCall[Any] | None:
        """The owner's job, if it has ended. The worker is then free again."""
        if worker.owner != owner or worker.job is None or not worker.job.done:
            return None
        self.later.append(worker.clear)
        return worker.job

    def call(
        self, worker: Worker, owner: Hashable, work: Callable[[], Any]
    ) -> BackgroundCall[Any] | None:
        """Start work that is safe to repeat, once the worker is free. A later step gets its job."""
        if worker.job is None and not self.runtime.stops:
            self.start(worker, owner, work)
        return self.collect(worker, owner)

    def ask(
        self,
        plate: PlateRow,
        kind: TaskKind,
        instructions: Callable[[], str],
        choices: Sequence[str] = ("done",),
        *,
        stand_in_answer: str = "discard",
    ) -> TaskRow | None:
        """Open a task, unless the plate has one. A later step gets the task with its answer.

        On a simulated bench a stand-in does routine tasks, and gives ``stand_in_answer`` to others.
        """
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
                message = compose(f"Task {task.id} waits. ", task.instructions)
                self.db.note(plate, "task", message, alert=True)
            return None
        people = self.lab.people
        if task.answer is None and stand_in and self.reached(people.next_start(self.db.now, [0])):
            routine = task.choices[0] in ("done", "approve")
            answer = task.choices[0] if routine else stand_in_answer
            task.answer, task.answered_by, task.answered_at = answer, "stand-in", self.db.now
            message = compose(task.instructions, f" ({answer})")
            self.db.note(plate, "stand_in", message, by="stand-in")
        if task.answer is None:
            return None
        task.closed = True
        return task

    def move(self, plate: PlateRow, state: PlateState, message: str = "") -> None:
        """Take the plate on to another state, and log ``message`` if there is one."""
        plate.trouble = ""
        transitions.enter(self.db, plate, state, message)

    def hold(self, plate: PlateRow, state: PlateState, trouble: str) -> None:
        """Stop the plate until a person has dealt with ``trouble``."""
        transitions.hold(self.db, plate, state, trouble)

    def discard(self, plate: PlateRow, why: str, *, setback: bool = True) -> None:
        """Give the plate up. Several setbacks in a row stop its campaign."""
        message = compose(f"{plate.name} is discarded: ", why, ".")
        if setback and plate.dosed_at:
            message = compose(message, " ", Action.RESTORE_PLATE(plate=plate.name), " undoes this.")
        self.move(plate, PlateState.DISCARDED, message)
        plate.trouble, plate.on_deck, plate.slot, plate.due_at = why, False, None, None
        self.campaign.setbacks += setback
        if setback and self.active and self.campaign.setbacks >= _MAX_SETBACKS:
            cause = f"{self.campaign.setbacks} plates in a row were discarded, the last because "
            transitions.fail(self.db, self.campaign, compose(cause, why))
