"""A job under way: a handle that tells how far it has got, and that can stop it."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from occamlab.hints import Progress, silently
from occamlab.jobs.processes import Job, WorkerProcess, keep_worker, take_worker

_Result = TypeVar("_Result")

# Windows hears Ctrl+C only between waits.
_LONGEST_WAIT_S = 0.25


class StoppedError(Exception):
    """The job was stopped before it had a result."""


class Computation(Generic[_Result]):
    """Begins a job in a worker process, and calls ``when_done`` once it has ended in any way.

    ``doing`` is its latest report of progress. With ``in_process`` it runs on a thread instead,
    where it can be stopped only at its next report.
    """

    def __init__(
        self,
        job: Job[_Result],
        progress: Progress = silently,
        when_done: Callable[[], None] = lambda: None,
        *,
        in_process: bool = False,
    ) -> None:
        self.doing = ""
        self._job, self._progress, self._when_done = job, progress, when_done
        self._result: _Result
        self._error: BaseException | None = None
        self._worker: WorkerProcess | None = None
        self._stopped = False
        self._handover, self._ended = threading.Lock(), threading.Event()
        threading.Thread(target=self._run, args=(in_process,), daemon=True).start()

    @property
    def done(self) -> bool:
        """Whether the job has ended."""
        return self._ended.is_set()

    def wait(self, seconds: float) -> bool:
        """Wait for at most this long. Returns whether the job has ended."""
        deadline = time.monotonic() + seconds
        while not self.done and (left_s := deadline - time.monotonic()) > 0:
            self._ended.wait(min(left_s, _LONGEST_WAIT_S))
        return self.done

    def result(self) -> _Result:
        """Give the result of a job that has ended, or raise its error."""
        if self._error:
            raise self._error
        return self._result

    def stop(self) -> None:
        """Kill the job's process, unless the job has ended."""
        with self._handover:
            self._stopped = True
            if self._worker:
                self._worker.kill()

    def _run(self, in_process: bool) -> None:
        try:
            self._result = self._job(self._hear) if in_process else self._run_in_worker()
        except BaseException as error:
            self._error = StoppedError() if self._stopped else error
        self._ended.set()
        self._when_done()

    def _run_in_worker(self) -> _Result:
        with self._handover:
            if self._stopped:
                raise StoppedError
            worker = self._worker = take_worker()
        succeeded = False
        try:
            result = worker.run(self._job, self._hear)
            succeeded = True
            return result
        finally:
            with self._handover:
                self._worker = None
                reusable = succeeded and not self._stopped
            if reusable:
                keep_worker(worker)
            else:
                # After an error in one model, the threads of the others may still be computing.
                worker.close()

    def _hear(self, doing: str) -> None:
        if self._stopped:
            raise StoppedError
        self.doing = doing
        self._progress(doing)


def run_until(
    deadline: float, job: Job[_Result], progress: Progress = silently, *, in_process: bool = False
) -> _Result:
    """Give the job's result. At ``deadline``, by ``time.monotonic``, raise StoppedError instead."""
    if deadline <= time.monotonic():
        raise StoppedError
    computation = Computation(job, progress, in_process=in_process)
    try:
        if not computation.wait(deadline - time.monotonic()):
            raise StoppedError
    finally:
        computation.stop()
    return computation.result()
