"""Worker processes, as the program that starts them sees them.

``multiprocessing`` would import the user's script again in each worker, and an executor can neither
stop a job that has begun nor pass on its progress.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from occamlab.errors import OccamlabError
from occamlab.hints import Progress

_Result = TypeVar("_Result")
# A value that can be pickled, and that does its work when it is called.
Job = Callable[[Progress], _Result]

_SCRIPT = Path(__file__).with_name("worker_main.py")
_EXIT_WAIT_S = 5


class WorkerLostError(OccamlabError):
    """A job's process crashed, was killed, or ran out of memory."""


class WorkerProcess:
    """A process that runs one job at a time, and ends when this program does, however that ends."""

    def __init__(self) -> None:
        # In a group of its own, the worker does not hear a Ctrl+C that is meant for its parent.
        self._process = subprocess.Popen(
            # -P keeps the script's folder off the path, where it could hide another module.
            [sys.executable, "-P", str(_SCRIPT)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout

    @property
    def alive(self) -> bool:
        """Whether the process is still there."""
        return self._process.poll() is None

    def run(self, job: Job[_Result], progress: Progress) -> _Result:
        """Give the job's result, or raise its error. Raises WorkerLostError if it has neither."""
        request = _working_folder(), dict(os.environ), list(sys.path), pickle.dumps(job)
        # If the process has died, reading its reply says so.
        with suppress(OSError):
            pickle.dump(request, self._requests)
            self._requests.flush()
        while True:
            try:
                kind, value = pickle.load(self._replies)
            except (EOFError, pickle.UnpicklingError):
                raise WorkerLostError(self._cause_of_death()) from None
            if kind == "progress":
                progress(value)
            elif kind == "warning":
                warnings.warn_explicit(*value)
            elif kind == "result":
                return value
            elif isinstance(value, MemoryError):
                raise WorkerLostError("the computation ran out of memory")
            else:
                raise value

    def kill(self) -> None:
        """End the process, and those that it has started. Any thread may call this."""
        # On Windows, a simulator's processes end by themselves when their pipes close.
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()

    def close(self) -> None:
        """Kill the process, and release its pipes."""
        self.kill()
        self._process.wait()
        self.close_pipes()

    def close_pipes(self) -> None:
        """Release this program's ends of the pipes."""
        self._replies.close()
        with suppress(OSError):
            self._requests.close()

    def _cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)
        code = self._process.returncode
        if sys.platform != "win32" and code == -signal.SIGKILL:
            return "the computation was killed, most likely because the computer ran out of memory"
        return f"the computation crashed, with exit code {code}"


# One idle worker is kept, since its imports and compiled models took seconds.
_idle: deque[WorkerProcess] = deque()


def take_worker() -> WorkerProcess:
    """The idle worker if there is one, or else a new one."""
    with suppress(IndexError):
        while not (worker := _idle.pop()).alive:
            worker.close()
        return worker
    try:
        return WorkerProcess()
    except OSError as error:
        raise WorkerLostError(f"no process could be started to compute in: {error}") from None


def keep_worker(worker: WorkerProcess) -> None:
    """Keep a worker that has finished its job, in place of any other idle one."""
    _close_idle()
    _idle.append(worker)


@atexit.register
def _close_idle() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().close()


def _disown_idle() -> None:
    """A forked copy of this program must not talk to the original's worker."""
    while _idle:
        _idle.pop().close_pipes()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown_idle)


def _working_folder() -> str:
    try:
        return str(Path.cwd())
    except OSError:
        return str(_SCRIPT.parent)  # A daemon may outlive the folder that it was started in.
