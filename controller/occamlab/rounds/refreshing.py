"""Bringing evidence up to date where no daemon runs: for a command, or for the page."""

import threading
import time
from collections import defaultdict
from contextlib import suppress

from occamlab.hints import Progress, silently
from occamlab.jobs.turns import JobQueue
from occamlab.rounds import evidence
from occamlab.rounds.jobs import CampaignJob, UpdateJob
from occamlab.rounds.progress import ProgressWriter
from occamlab.steps import Methods
from occamlab.store import queries
from occamlab.store.database import Store, StoreError
from occamlab.store.tables import CampaignRow

_POLL_S = 0.5


class Refresher:
    """Runs updates as the daemon would. Campaigns that are refreshed at once take turns."""

    def __init__(self, store: Store, methods: Methods, progress: Progress = silently) -> None:
        self._store, self._methods = store, methods
        self._queue: JobQueue[CampaignJob] = JobQueue(progress, in_process=methods.in_process)
        self._progress_writer = ProgressWriter(store, self._queue)
        self._locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)

    def refresh(self, name: str) -> None:
        """Return once the campaign's evidence is up to date, or the campaign is cancelled."""
        with self._locks[name]:
            while True:
                with self._store.reading() as db:
                    row = queries.campaign_named(db, name)
                    if not row.needs_update:
                        return
                    campaign_id, job = row.id, evidence.update_job(db, row, self._methods)
                try:
                    self._run(campaign_id, job)
                finally:
                    self._queue.remove(campaign_id)
                    self._write_progress()

    def _run(self, campaign_id: int, job: UpdateJob) -> None:
        """Record the job's result, unless it ceases to be wanted."""
        turn = self._queue.add(campaign_id, job)
        while True:
            if not (computation := turn.computation):
                time.sleep(_POLL_S)
            elif computation.wait(_POLL_S) and computation is turn.computation:
                break
            with self._store.reading() as db:
                if not evidence.is_wanted(db, db.get_one(CampaignRow, campaign_id), job):
                    return
            self._queue.advance()
            self._write_progress()
        with self._store.writing() as db:
            row = db.get_one(CampaignRow, campaign_id)
            if evidence.is_wanted(db, row, job):
                evidence.record(db, row, job, computation.result())

    def _write_progress(self) -> None:
        # A busy record is no reason to give up the computation.
        with suppress(StoreError):
            self._progress_writer.write()


def refresh(store: Store, name: str, methods: Methods, progress: Progress) -> None:
    """Bring one campaign's evidence up to date, here and now."""
    Refresher(store, methods, progress).refresh(name)
