"""The process in which a user's simulator runs, so that a hang or a crash ends only this.

It is run as a script and imports nothing of Occamlab's. It reads one pickled request from stdin,
and writes to stdout one reply when the simulator has loaded and one for each call. A reply that
is text says what went wrong.
"""

import importlib
import linecache
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np


def _load(folder: str, source: str, code: str | None, function: str) -> Callable[..., Any]:
    sys.path.insert(0, folder)
    if code is None:
        return getattr(importlib.import_module(source), function)
    path = Path(folder, source)
    sys.path.insert(0, str(path.parent))
    module = sys.modules["simulator"] = ModuleType("simulator")
    module.__file__ = str(path)
    linecache.cache[str(path)] = (len(code), None, code.splitlines(keepends=True), str(path))
    exec(compile(code, path, "exec"), vars(module))
    return getattr(module, function)


def _replies(request: dict[str, Any]) -> Iterator[Any]:
    simulator = _load(*request["simulator"])
    yield None
    for conditions, parameters, seed in request["calls"]:
        count = len(next(iter(conditions.values())))
        returned = simulator(conditions, parameters, np.random.default_rng(seed))
        try:
            values = np.asarray(returned, dtype=float)
        except (TypeError, ValueError):
            values = None
        if values is None or values.shape != (count,):
            yield f"returned {returned!r:.80}, not one number for each of {count} conditions"
        else:
            yield values


def _describe(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    in_model = [f for f in frames if f.filename != __file__ and "importlib" not in f.filename]
    where = (
        f" at line {in_model[0].lineno} of {Path(in_model[0].filename).name}" if in_model else ""
    )
    return f"raised {type(error).__name__}{where}: {error}"


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)


def main() -> None:
    """Answer the request on stdin."""
    request = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, args=(os.dup(0),), daemon=True).start()
    # What the simulator prints goes to stderr, and what it reads is empty.
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        try:
            for reply in _replies(request):
                pickle.dump(reply, replies)
                sys.stdout.flush()
                replies.flush()
        except BaseException as error:
            pickle.dump(_describe(error), replies)


if __name__ == "__main__":
    main()
