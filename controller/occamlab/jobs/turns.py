"""Which job runs when, so that a slow one holds up no other and still comes to its end."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Generic, TypeVar

from occamlab.hints import Progress, silently
from occamlab.jobs.computation import Computation
from occamlab.jobs.processes import Job

_Job = TypeVar("_Job", bound=Job[Any])

# Most jobs end within a turn, and so share one worker that has its models compiled.
TURN_S = 5
# Each worker takes some hundreds of MB.
MAX_WORKERS = 4
FIRST_PATIENCE_S = 60
_CLOSING_S = 5


@dataclass
class Turn(Generic[_Job]):
    """A job in the queue. It has a ``computation`` from ``begun_s`` on, and until then it waits."""

    job: _Job
    queued_at: datetime = field(default_factory=lambda: datetime.now(UTC))
    computation: Computation[Any] | None = None
    begun_s: float = 0
    displacements: int = 0

    @property
    def done(self) -> bool:
        """Whether the job has ended."""
        return self.computation is not None and self.computation.done


class JobQueue(Generic[_Job]):
    """Holds one job for each owner, until the owner removes it. Any thread may use it.

    Jobs begin in order, each once the one before has ended or has had its turn. A job that outlasts
    its turn goes on beside the next. When every worker is taken, a waiting job displaces the one
    that began last, once that has run for as long as the waiting job's patience. A displaced job
    begins again later, with its patience doubled, so that any job that can end does.
    """

    def __init__(
        self,
        progress: Progress = silently,
        when_done: Callable[[], None] = lambda: None,
        *,
        in_process: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._progress, self._when_done, self._in_process = progress, when_done, in_process
        self._clock = clock
        self._turns: dict[Hashable, Turn[_Job]] = {}
        self._lock = threading.RLock()

    def turns(self) -> dict[Any, Turn[_Job]]:
        """The jobs in the queue now, by owner."""
        with self._lock:
            return dict(self._turns)

    def add(self, owner: Hashable, job: _Job) -> Turn[_Job]:
        """Queue a job in place of any other of this owner's, and begin it if it is its turn."""
        with self._lock:
            self.remove(owner)
            turn = self._turns[owner] = Turn(job)
            self.advance()
        return turn

    def remove(self, owner: Hashable) -> None:
        """Forget the owner's job, and stop it if it is running."""
        with self._lock:
            if (turn := self._turns.pop(owner, None)) and turn.computation:
                turn.computation.stop()

    def advance(self) -> None:
        """Begin the next job, if its turn has come. Call this every second or so."""
        with self._lock:
            waiting = [turn for turn in self._turns.values() if turn.computation is None]
            running = [t for t in self._turns.values() if t.computation and not t.done]
            if not waiting:
                return
            following = min(waiting, key=lambda turn: turn.displacements)
            if latest := max(running, key=lambda turn: turn.begun_s, default=None):
                full = len(running) >= MAX_WORKERS
                patience_s = FIRST_PATIENCE_S * 2**following.displacements if full else TURN_S
                if self._clock() - latest.begun_s < patience_s:
                    return
                if full and (displaced := latest.computation):
                    latest.computation, latest.displacements = None, latest.displacements + 1
                    displaced.stop()
            following.begun_s = self._clock()
            following.computation = Computation(
                following.job, self._progress, self._when_done, in_process=self._in_process
            )

    def only_slow_jobs(self) -> bool:
        """Whether no job is within its first turn, or has ended and is yet to be removed."""
        return not any(
            turn.done or (turn.computation and self._clock() - turn.begun_s < TURN_S)
            for turn in self.turns().values()
        )

    def close(self) -> None:
        """Stop every job, and wait for their processes to go."""
        for owner, turn in self.turns().items():
            self.remove(owner)
            if turn.computation:
                turn.computation.wait(_CLOSING_S)
