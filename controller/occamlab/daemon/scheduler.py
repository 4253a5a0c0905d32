"""The scheduler: it steps every plate and campaign in order, and never waits for slow work."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from sqlmodel import func, or_, select

from occamlab.bench.clock import spoken
from occamlab.bench.instruments import Bench
from occamlab.bench.workers import explain
from occamlab.errors import OccamlabError
from occamlab.hints import Progress
from occamlab.jobs.turns import JobQueue
from occamlab.lab import Lab
from occamlab.rounds import stages
from occamlab.rounds.admission import hold_to_truth
from occamlab.rounds.context import Runtime, StepContext
from occamlab.rounds.jobs import CampaignJob
from occamlab.rounds.planning import plan_round
from occamlab.rounds.progress import ProgressWriter
from occamlab.rounds.timetable import move_times
from occamlab.rounds.transitions import fail
from occamlab.steps import Methods
from occamlab.store import queries
from occamlab.store.database import Store, StoreError
from occamlab.store.states import CampaignState, PlateState
from occamlab.store.tables import CampaignRow, FolderRow, PlateRow

_log = logging.getLogger(__name__)
_READER_CHECK = "check"


class Scheduler:
    """Steps a folder's plates and campaigns. When a job ends, its thread calls ``wake``."""

    def __init__(
        self,
        store: Store,
        lab: Lab,
        bench: Bench,
        methods: Methods,
        wake: Callable[[], None],
        progress: Progress,
    ) -> None:
        self._jobs: JobQueue[CampaignJob] = JobQueue(progress, wake, in_process=methods.in_process)
        self._progress_writer = ProgressWriter(store, self._jobs)
        self.runtime = Runtime(store.folder, lab, bench, self._jobs, wake)
        self.wake_at: datetime | None = None
        self.jumps = 0
        self._store, self._methods = store, methods
        self._awaiting_deadline: set[int] = set()
        self._time = bench.time
        # A step that failed is not tried again until its campaign's state has changed.
        self._broken: dict[tuple[int, int | None], str] = {}

    @property
    def instruments_busy(self) -> bool:
        """Whether an instrument's call is under way, or its outcome is not yet recorded."""
        return any(worker.job for worker in self.runtime.instrument_workers)

    @property
    def busy(self) -> bool:
        """Whether an instrument or a computation is at work."""
        return self.instruments_busy or bool(self._jobs.turns())

    @property
    def may_skip_to(self) -> datetime | None:
        """The next deadline, if nothing should keep a simulated clock from jumping to it.

        Computing takes no simulated time, so that results do not depend on the computer's speed.
        But a slow job does not stop the clock for the other campaigns.
        """
        computing = self._jobs.turns().keys()
        held_up = self._awaiting_deadline - computing and self._jobs.only_slow_jobs()
        return None if self.instruments_busy or (computing and not held_up) else self.wake_at

    def stuck(self, plate: PlateRow) -> bool:
        """Whether the plate met an error that only ``resume`` can get it past."""
        return (plate.campaign_id, plate.id) in self._broken

    def check_reader(self) -> None:
        """Connect the reader, so that a dead one is known now and not when a plate is due.

        Connecting the other instruments moves their arms, so that waits for a person at the bench.
        """
        worker = self.runtime.reader
        worker.start(_READER_CHECK, worker.instrument.connect)

    def tick(self) -> bool:
        """Give each plate and each campaign one step. Returns whether anything changed.

        It raises StoreError if the record cannot be written.
        """
        if self.runtime.stops:
            self._jobs.close()
        self._follow_clock()
        self._hear_reader()
        with self._store.reading() as db:
            under_way = queries.open_plates(db)
            active = CampaignRow.state == CampaignState.ACTIVE
            settled = func.max(CampaignRow.analysed_version, CampaignRow.abandoned_version)
            stale = settled < CampaignRow.data_version
            planning = set(db.exec(select(CampaignRow.id).where(or_(active, stale))))
        planning.update(self._jobs.turns())

        def urgency(plate: PlateRow) -> tuple[bool, datetime]:
            return plate.state != PlateState.INCUBATING, plate.due_at or plate.created_at

        self.wake_at, self._awaiting_deadline = None, set()
        changed = [self._step(p.campaign_id, p.id) for p in sorted(under_way, key=urgency)]
        changed += [self._step(campaign_id, None) for campaign_id in sorted(planning)]
        self._jobs.advance()
        self._progress_writer.write()
        return any(changed)

    def close(self) -> None:
        """Stop the computations, and release the instruments."""
        self.runtime.stops = 2
        self._jobs.close()
        with suppress(StoreError):
            self._progress_writer.write()
        for worker in self.runtime.instrument_workers:
            worker.instrument.close()

    def _step(self, campaign_id: int, plate_id: int | None) -> bool:
        """One step of a plate or, without one, of its campaign's planning."""
        try:
            with self._store.writing(self._time.now()) as db:
                row = db.get_one(CampaignRow, campaign_id)
                if self._broken.get((campaign_id, plate_id)) == row.state:
                    return False
                self._broken.pop((campaign_id, plate_id), None)
                plates = {plate.id: plate for plate in queries.open_plates(db)} if plate_id else {}
                plate = plates.pop(plate_id, None) if plate_id else None
                context = StepContext(db, self.runtime, row, list(plates.values()))
                if plate:
                    stages.advance(context, plate)
                elif plate_id is None:
                    self._plan(context)
                changed = db.changed()
                if changed and self._time.virtual:
                    db.get_one(FolderRow, 1).virtual_now = db.now
        except StoreError:
            raise
        except Exception as error:
            self._isolate(campaign_id, plate_id, error)
            return True
        for action in context.later:
            action()
        if context.wake_at:
            self.wake_at = min(self.wake_at or context.wake_at, context.wake_at)
            self._awaiting_deadline.add(campaign_id)
        return changed or bool(context.later)

    def _plan(self, context: StepContext) -> None:
        if context.active and not context.bench.real and context.campaign.truth is None:
            hold_to_truth(context.db, context.campaign, context.lab)
        plan_round(context, self._methods)

    def _isolate(self, campaign_id: int, plate_id: int | None, error: Exception) -> None:
        """One campaign stops, and lets go of whatever it was waiting for; the others go on."""
        if not isinstance(error, OccamlabError):
            _log.error("A campaign's step failed", exc_info=error)
        with self._store.writing(self._time.now()) as db:
            fail(db, row := db.get_one(CampaignRow, campaign_id), explain(error))
        self._broken[campaign_id, plate_id] = row.state
        if plate_id is not None:
            for worker in self.runtime.instrument_workers:
                if worker.owner == plate_id and worker.job and worker.job.done:
                    worker.clear()
        else:
            self._jobs.remove(campaign_id)

    def _follow_clock(self) -> None:
        """Cells do not age when a clock is set, so the deadlines move with it."""
        if jump := self._time.jump():
            with self._store.writing(self._time.now() + jump) as db:
                for plate in queries.open_plates(db):
                    plate.due_at = plate.due_at and plate.due_at + jump
                    if queries.campaign_of(db.get_one(CampaignRow, plate.campaign_id)).time:
                        move_times(db, plate, jump)
                    if (task := queries.open_task(db, plate)) and task.answered_at:
                        task.answered_at = min(task.answered_at, db.now)
                way = "forward" if jump.total_seconds() > 0 else "back"
                message = f"The clock was set {way} by {spoken(jump)}; deadlines moved with it."
                db.note(None, "clock", message, alert=True)
            self._time.follow(jump)
            self.jumps += 1

    def _hear_reader(self) -> None:
        worker = self.runtime.reader
        if worker.owner == _READER_CHECK and worker.job and worker.job.done:
            if error := worker.job.error:
                with self._store.writing(self._time.now()) as db:
                    message = f"Mend the reader before a plate is due: {explain(error)}."
                    db.note(None, "instrument", message, alert=True)
            worker.clear()
