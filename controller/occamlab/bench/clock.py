"""The time by which deadlines are kept."""

import sys
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta

from occamlab_drivers.interfaces import Clock

_MAX_CLOCK_DRIFT = timedelta(seconds=30)
_MAX_TIMES_LISTED = 8


class SystemClock:
    """The computer's own clock."""

    def now(self) -> datetime:
        """The time, in UTC."""
        return datetime.now(UTC)

    def sleep(self, seconds: float) -> None:
        """Wait for this long."""
        time.sleep(seconds)


def steady_s() -> float:
    """Read a clock that nobody can set. It goes on while the PC sleeps, as an incubation does."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


class Timekeeper:
    """A clock's time, which follows a jump only once the deadlines have been moved with it.

    Without ``steady`` the clock is virtual, and is always believed.
    """

    def __init__(self, clock: Clock, steady: Callable[[], float] | None = None) -> None:
        self.clock, self._steady = clock, steady
        self._origin = clock.now() - timedelta(seconds=steady() if steady else 0)

    @property
    def virtual(self) -> bool:
        """Whether time is simulated, and passes only when something sleeps."""
        return self._steady is None

    def now(self) -> datetime:
        """The time in UTC, less any jump that has not been followed yet."""
        if self._steady is None:
            return self.clock.now()
        return self._origin + timedelta(seconds=self._steady())

    def jump(self) -> timedelta | None:
        """How far the clock has been set, if it has. Mere drift is followed at once."""
        gap = self.clock.now() - self.now()
        if self.virtual:
            return None
        if abs(gap) > _MAX_CLOCK_DRIFT:
            return gap
        self.follow(gap)
        return None

    def follow(self, jump: timedelta) -> None:
        """Adopt a jump of the clock, once the deadlines have been moved by it."""
        self._origin += jump


def spoken(span: timedelta) -> str:
    """A span of time in minutes or hours, without its sign."""
    minutes = abs(span.total_seconds()) / 60
    return f"{minutes:.0f} min" if minutes < 120 else f"{minutes / 60:.1f} h"


def spoken_times(times_s: Iterable[float]) -> str:
    """List one or more times in words. Of many, give the number and the ends."""
    words = [spoken_s(time_s) for time_s in times_s]
    if len(words) > _MAX_TIMES_LISTED:
        return f"{len(words)} times from {words[0]} to {words[-1]}"
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def spoken_s(seconds: float) -> str:
    """Give a time since dosing in seconds, minutes or hours."""
    unit, size = ("s", 1) if seconds < 60 else ("min", 60) if seconds < 7200 else ("h", 3600)
    return f"{round(seconds / size, 2 if unit == 'h' else 1):g} {unit}"


def local(at: datetime) -> str:
    """A time in the computer's zone, to the minute."""
    return at.astimezone().strftime("%a %Y-%m-%d %H:%M")
