"""What people do at the bench, and when they are there."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from occamlab_protocols.values import Value

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]

_HOURS = re.compile(r"(\d\d?):([0-5]\d)\s*[-–]\s*(\d\d?):([0-5]\d)")
_DAY_MINUTES = 24 * 60
_GRID_S = 15 * 60
_HORIZON_STEPS = 14 * 24 * 4


class People(Value):
    """Which tasks need a person, and the working hours.

    ``days`` defaults to Monday to Friday if ``hours`` is given; ``timezone`` to the PC's.
    """

    approve_designs: bool = False
    seed_cells: bool = True
    load_deck: bool = True
    move_plates: bool = True
    hours: str | None = None
    days: tuple[Day, ...] | None = Field(default=None, min_length=1)
    timezone: str | None = None

    @field_validator("hours")
    @classmethod
    def _readable(cls, hours: str) -> str:
        _minutes(hours)
        return hours

    @field_validator("timezone")
    @classmethod
    def _known(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f'{name!r} is no time zone; write one like "Europe/Oslo"') from None
        return name

    def present(self, at: datetime) -> bool:
        """Tell whether this time falls in working hours."""
        local = at.astimezone(ZoneInfo(self.timezone) if self.timezone else None)
        opens, length = _minutes(self.hours or "00:00-24:00")
        # A shift that runs past midnight belongs to the day on which it began.
        since = local.replace(tzinfo=None) - timedelta(minutes=opens)
        days = self.days or get_args(Day)[: 5 if self.hours else 7]
        return get_args(Day)[since.weekday()] in days and since.hour * 60 + since.minute < length

    def next_start(self, now: datetime, needed_after_h: Sequence[float]) -> datetime:
        """Find the first time from which someone is there after each of these delays.

        An hour of slack is left where the week allows. Where it allows no such time at all, the
        latest delays are given up first.
        """
        first = int(now.timestamp()) // _GRID_S + 1
        delays = sorted(set(needed_after_h))
        wishes = [delays + [delay + 1 for delay in delays if delay]]
        wishes += [delays[:count] for count in range(len(delays), 0, -1)]
        for wish in wishes:
            for step in range(-1, _HORIZON_STEPS):
                start = datetime.fromtimestamp((first + step) * _GRID_S, UTC) if step >= 0 else now
                if all(self.present(start + timedelta(hours=delay)) for delay in wish):
                    return start
        return now


def _minutes(hours: str) -> tuple[int, int]:
    """When the working day opens, and its length."""
    if match := _HOURS.fullmatch(hours.strip()):
        opens, closes = (int(match[i]) * 60 + int(match[i + 1]) for i in (1, 3))
        if opens < _DAY_MINUTES and closes <= _DAY_MINUTES and opens != closes:
            return opens, (closes - opens) % _DAY_MINUTES or _DAY_MINUTES
    raise ValueError(f'{hours!r} is no span of the day; write one like "09:00-17:30"')
