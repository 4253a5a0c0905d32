"""Instruments' calls, off the scheduler's thread. Each instrument makes one at a time."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from occamlab.errors import OccamlabError
from occamlab.lab.schema import Timeouts
from occamlab_drivers.interfaces import Clock, Instrument, InstrumentError, OutOfTipsError
from occamlab_protocols.values import PlanError

_Result = TypeVar("_Result")


class BackgroundCall(Generic[_Result]):
    """A call on its own thread, which never keeps the process from ending."""

    def __init__(self, work: Callable[[], _Result], then: Callable[[], None] | None = None) -> None:
        self.result: _Result
        self.error: BaseException | None = None
        self.done = False
        self._thread = threading.Thread(target=self._run, args=(work, then), daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[], _Result], then: Callable[[], None] | None) -> None:
        try:
            self.result = work()
        except BaseException as error:
            self.error = error
        self.done = True
        if then:
            then()

    def wait(self, seconds: float) -> bool:
        """Wait for at most this long. Returns whether the job has ended."""
        self._thread.join(seconds)
        return self.done


class Worker:
    """Makes all the calls of one instrument. A finished one stays until it is in the record."""

    def __init__(self, wake: Callable[[], None], instrument: "TimedInstrument") -> None:
        self._wake, self.instrument = wake, instrument
        self.owner: Hashable = None
        self.job: BackgroundCall[Any] | None = None

    def start(self, owner: Hashable, work: Callable[[], Any]) -> None:
        """Begin a job on behalf of ``owner``."""
        self.owner, self.job = owner, BackgroundCall(work, self._wake)

    def clear(self) -> None:
        """Forget the finished job, and so become free."""
        self.owner, self.job = None, None


class TimedInstrument:
    """Puts a timeout on every call of an instrument, and connects it when it is first needed."""

    def __init__(self, name: str, instrument: object, timeouts: Timeouts, clock: Clock) -> None:
        self._name, self._timeouts, self._clock = name, timeouts, clock
        self._connection = instrument if isinstance(instrument, Instrument) else None
        self._connected = False
        self._stuck: BackgroundCall[Any] | None = None

    def retried(self, call: Callable[[], _Result], timeout_s: float) -> _Result:
        """Make a call that is safe to repeat. Each new try connects afresh."""
        for _ in range(self._timeouts.tries - 1):
            try:
                self.connect()
                return self._timed(call, timeout_s)
            except OutOfTipsError:
                raise
            except InstrumentError:
                self._clock.sleep(self._timeouts.retry_s)
        self.connect()
        return self._timed(call, timeout_s)

    def once(self, call: Callable[[], None], timeout_s: float) -> None:
        """Make a call that moves something. It is never repeated."""
        self.retried(lambda: None, timeout_s)
        self._timed(call, timeout_s, moves=True)

    def close(self) -> None:
        """Release the instrument's connection."""
        self._connected = False
        if self._connection:
            BackgroundCall(self._connection.close).wait(self._timeouts.connect_s)

    def connect(self) -> None:
        """Connect, unless that is done. Raises InstrumentError while an earlier move hangs."""
        # A movement that was given up on could still go ahead, and now on another plate.
        if self._stuck and not self._stuck.done:
            raise InstrumentError(
                f"the {self._name} is still inside a call that timed out; "
                "switch it off and on, and restart Occamlab"
            )
        if self._connection and not self._connected:
            self._timed(self._connection.connect, self._timeouts.connect_s)
            self._connected = True

    def _timed(
        self, call: Callable[[], _Result], timeout_s: float, *, moves: bool = False
    ) -> _Result:
        job = BackgroundCall(call)
        if not job.wait(timeout_s):
            self._stuck = job if moves else self._stuck
            cause = f"no answer within {timeout_s:g} s"
        elif isinstance(job.error, OutOfTipsError):
            raise job.error
        elif job.error:
            cause = explain(job.error)
        else:
            return job.result
        self.close()
        raise InstrumentError(f"the {self._name} failed: {cause}")


def explain(error: BaseException) -> str:
    """An error as part of a sentence. One that was not written for users is named as well."""
    plain = isinstance(error, InstrumentError | OccamlabError | PlanError)
    return (str(error) if plain else f"{type(error).__name__}: {error}").rstrip(". :")
