"""Blocking calls on PyLabRobot's asynchronous back ends, from any thread."""

import asyncio
import inspect
import logging
import threading
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from typing import Any, TypeVar

from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labrobot.settings import Backend

Result = TypeVar("Result")
_STOP_TIMEOUT_S = 10
_log = logging.getLogger(__name__)


@contextmanager
def reporting(what: str) -> Iterator[None]:
    """Turn a back end's error, of whatever type, into an InstrumentError."""
    try:
        yield
    except InstrumentError:
        raise
    except Exception as error:
        raise InstrumentError(f"{what}: {type(error).__name__}: {error}") from error


def look_up(name: str, *modules: str, kind: type | None = None) -> Any:
    """Find a class or a labware definition, or else an object of ``kind``, in PyLabRobot."""
    known = {
        key: value
        for module in modules
        for key, value in vars(import_module(f"pylabrobot.{module}")).items()
        if (isinstance(value, kind) if kind else callable(value)) and not key.startswith("_")
    }
    if name not in known:
        close = get_close_matches(name, known)
        hint = f"; did you mean {' or '.join(close)}?" if close else "; check the lab file"
        raise InstrumentError(f"pylabrobot.{modules[0]} has nothing called {name!r}{hint}")
    return known[name]


def backend_class(settings: Backend, module: str) -> Any:
    """Find the named back end and check its options, without building it, which may open a port."""
    found = look_up(settings.backend, module)
    with reporting(f"the options do not suit {settings.backend}"):
        inspect.signature(found).bind(**settings.options)
    return found


class Session:
    """A connection with its own event loop, since back ends bind to the loop that set them up."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._machine: Any = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread: threading.Thread | None = None
        self._call: Future[Any] | None = None
        self._failed = False
        self._starting = threading.Lock()

    async def _open(self) -> Any:
        """Set up the instrument and return it, as something with ``async stop()``."""
        raise NotImplementedError

    def connect(self) -> None:
        """Open the connection, or open it afresh after a failure."""
        # Setting up again would home the arm and eject tips, so a sound connection is left alone.
        if self._machine is not None and not self._failed and not self._busy():
            return
        self.close()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=_serve, args=(self._loop,), daemon=True)
        self._thread.start()
        self._failed = False
        self._machine = self._run("could not connect; check power and cable", self._open())

    def close(self) -> None:
        """Cancel any call under way, and release the connection."""
        loop, thread, machine = self._loop, self._thread, self._machine
        self._loop = self._thread = self._machine = None
        if loop is None or thread is None:
            return
        # A call that the loop gave up on must not carry on moving liquid.
        if self._call is not None:
            self._call.cancel()
        try:
            if machine is not None:
                asyncio.run_coroutine_threadsafe(machine.stop(), loop).result(_STOP_TIMEOUT_S)
        except Exception as error:
            _log.warning("%s did not close cleanly: %r", self.label, error)
        loop.call_soon_threadsafe(loop.stop)
        thread.join(_STOP_TIMEOUT_S)

    def _busy(self) -> bool:
        return self._call is not None and not self._call.done()

    def _run(self, failure: str, work: Coroutine[Any, Any, Result]) -> Result:
        with self._starting:
            if self._loop is None or self._busy():
                work.close()
                state = "not connected" if self._loop is None else "still busy with another call"
                raise InstrumentError(f"{self.label} is {state}")
            self._call = call = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            with reporting(f"{self.label} {failure}"):
                return call.result()
        except InstrumentError:
            if not call.cancelled():
                self._failed = True
            raise


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.get_loop().run_forever()
