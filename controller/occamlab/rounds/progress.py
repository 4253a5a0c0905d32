"""Telling `status` and the page, which are other processes, what is being computed."""

import threading
import time
from datetime import UTC, datetime, timedelta

from sqlmodel import col, delete

from occamlab.jobs.turns import JobQueue
from occamlab.rounds.jobs import CampaignJob
from occamlab.store.database import Store
from occamlab.store.tables import JobRow

_WRITE_INTERVAL_S = 2
# A job that is over sooner than this is not worth showing.
_SHOWN_AFTER = timedelta(seconds=0.5)


class ProgressWriter:
    """Keeps the record's ``job`` table in step with a queue whose owners are campaigns' ids.

    Each write is a sync of the disk, so progress is written only at intervals, and when a job
    comes or goes.
    """

    def __init__(self, store: Store, queue: JobQueue[CampaignJob]) -> None:
        self._store, self._queue = store, queue
        self._shown: set[int] = set()
        self._due_s = 0.0
        self._lock = threading.Lock()

    def write(self) -> None:
        """Bring the table up to date, if that is due."""
        with self._lock:
            now = datetime.now(UTC)
            turns = {
                campaign_id: turn
                for campaign_id, turn in self._queue.turns().items()
                if abs(now - turn.queued_at) > _SHOWN_AFTER
            }
            gone = self._shown - turns.keys()
            if turns.keys() == self._shown and not (turns and time.monotonic() >= self._due_s):
                return
            with self._store.writing() as db:
                db.exec(delete(JobRow).where(col(JobRow.campaign_id).in_([*gone, *turns])))
                for campaign_id, turn in turns.items():
                    computation = turn.computation
                    row = JobRow(
                        campaign_id=campaign_id,
                        step=turn.job.step,
                        waiting=computation is None,
                        doing=computation.doing if computation else "",
                        since=turn.queued_at,
                        written_at=now,
                    )
                    db.add(row)
            self._shown, self._due_s = set(turns), time.monotonic() + _WRITE_INTERVAL_S
