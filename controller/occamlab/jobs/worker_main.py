"""What a worker process runs. It is a script, so the program that started it is never imported.

Each request on stdin holds the caller's folder, environment and import path, and a pickled job.
Each reply on stdout is a kind and a value: any number of "progress" and "warning", and then one
"result" or "error". The process ends as soon as stdin closes, as it does when the caller dies.
"""

import gc
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

_replying = threading.Lock()


def _listen(pipe: IO[bytes], requests: SimpleQueue[Any]) -> None:
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        _end()


def _end() -> None:
    """End this process, and whatever a simulator has started."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _reply(pipe: IO[bytes], kind: str, value: object) -> None:
    message = pickle.dumps((kind, value))
    with _replying:
        try:
            pipe.write(message)
            pipe.flush()
        except OSError:
            _end()


def _pass_on_warning(
    pipe: IO[bytes], warning: Any, kind: type, file: str, line: int, *_: Any
) -> None:
    """The caller's filters decide what is shown, and it need not import the warning's library."""
    built_in = next(base for base in kind.__mro__ if base.__module__ == "builtins")
    _reply(pipe, "warning", (str(warning), built_in, file, line))


def _portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, in a form that survives pickling."""
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In the worker process:\n{trace}")
    return error


def _run(pipe: IO[bytes], folder: str, environment: Any, path: list[str], job: bytes) -> None:
    try:
        os.chdir(folder)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
        sys.path[:] = path
        result = pickle.loads(job)(partial(_reply, pipe, "progress"))
        # Windows cannot delete a folder that a process is in.
        os.chdir(Path(__file__).parent)
        _reply(pipe, "result", result)
    except MemoryError:
        _reply(pipe, "error", MemoryError())
    except BaseException as error:
        _reply(pipe, "error", _portable(error))


def main() -> None:
    """Run the jobs that arrive, one at a time."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a job prints goes to stderr, and what it reads is empty.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # At the default, much of the first job goes on searching the loaded libraries for cycles.
    gc.set_threshold(50_000)
    warnings.simplefilter("default")
    warnings.showwarning = partial(_pass_on_warning, outgoing)
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        _run(outgoing, *requests.get())


if __name__ == "__main__":
    main()
