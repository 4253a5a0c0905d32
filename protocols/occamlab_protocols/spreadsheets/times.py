"""Times as instruments and people write them: numbers, clock text, durations and dates."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from occamlab_protocols.messages import Action, compose
from occamlab_protocols.spreadsheets.cells import Numbers, is_number
from occamlab_protocols.spreadsheets.errors import ExportError

SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ms": "ms|msecs?|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "m|mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_UNIT = f"(?:{'|'.join(_SPELLINGS.values())})"
_AMOUNT = r"\d+(?:[.,]\d+){0,3}"
# A capital M is molar, and 3D or 16S is a name.
_PART = rf"({_AMOUNT})(?!(?-i: ?[MD]|[SH])\b) ?({_UNIT})(?![^\W\d]|/)\.?"
_PARTS = re.compile(_PART, re.IGNORECASE)
_DURATION = rf"{_PART}(?:[ ,]{{0,2}}{_PART}){{0,3}}"
_CLOCK = (
    r"(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T]+|(?P<days>\d{1,4})(?:\.| days?,? | ?d ?))?"
    r"(?P<first>\d{1,5}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?:[.,](?P<fraction>\d{1,9}))?"
    r"(?: ?(?P<half>[AP]M))?"
)
_CLOCK_TEXT = re.compile(_CLOCK, re.IGNORECASE)
_TIME = re.compile(rf"{_CLOCK}|{_DURATION}", re.IGNORECASE)
_TIME_WITHIN = re.compile(rf"(?<![\w.,:/])(?:{_TIME.pattern})(?![\w:])", re.IGNORECASE)
_TIME_WORD = (
    r"(?:(?:avg|average|meas(?:ure(?:ment)?)?|elapsed|kinetic|run|read|relative|incubation|date)"
    r"\.?[ _/]?)?(?:times?(?:[ _]?(?:point|stamp)s?)?|elapsed|duration|zeit|temps|tiempo"
    r"|(?-i:t)|t(?= ?[(\[=]))(?:[ _](?:since|after|from|post)(?:[ _][a-z]{4,20}){1,3}?)?"
)
_UNIT_AFTER = rf"[ _,/]*[(\[]? ?(?:in )?(?P<unit>{_UNIT}|[dhmins.]+(?::[hmsec.0]+)+)\b\.? ?[)\]]?"
_TITLE = re.compile(
    rf"(?:\w+:)?{_TIME_WORD}(?:{_UNIT_AFTER})?:?|(?P<word>(?:hour|hr|min(?:ute)?|sec(?:ond)?)s?)",
    re.IGNORECASE,
)
_KEYED_TIME = re.compile(
    rf"\b{_TIME_WORD}(?:{_UNIT_AFTER})?(?: ?[:=] ?|[ _])(?P<amount>{_AMOUNT})(?![\d:]|[.,]\d)",
    re.IGNORECASE,
)
_REPEAT_WORD = r"(?:cycles?|(?:plate ?)?repeat|reading|loop|interval|kinetic read|read(?= ?#))"
_NUMBER_WORD = r"(?:[ _]?(?:nr|no|number|#)\.?)?"
_REPEAT_TITLE = re.compile(rf"(?:\w+:)?{_REPEAT_WORD}{_NUMBER_WORD}:?", re.IGNORECASE)
_KEYED_REPEAT = re.compile(
    rf"(?:\b|_){_REPEAT_WORD}{_NUMBER_WORD}[ :_]*(\d{{1,6}})(?![\d.,:])", re.IGNORECASE
)
# The number of the read in front of its time, as in `2 - 0 h 2 min` or `Time 2 (0:05:00)`.
_NUMBER_BEFORE = re.compile(r"(?i)(?:\btime (\d{1,6}) ?\(|((?<= )\d{1,6}|^\d\d?) - )$")
_TIME_WORD_BEFORE = re.compile(rf"\b(?:{_TIME_WORD}(?:{_UNIT_AFTER})?|at|after)[ :=]*$", re.I)
_LONGEST_TEXT = 200
_LARGEST_NUMBER = 1e15


class ReadHeading(NamedTuple):
    """What a heading says of a read: its time as text, its number, and its other words."""

    time: str = ""
    repeat: int | None = None
    rest: str = ""


def unit_named(text: str) -> str | None:
    """Return the key of ``SECONDS`` that a word such as ``hours`` spells, or None."""
    return next((u for u, words in _SPELLINGS.items() if re.fullmatch(words, text.lower())), None)


def is_time(cell: str) -> bool:
    """Tell whether a cell is a time by its own spelling, as ``0:05:00`` and ``5 min`` are."""
    return cell[:1].isdigit() and len(cell) < _LONGEST_TEXT and bool(_TIME.fullmatch(cell))


@lru_cache(maxsize=4096)
def is_time_title(title: str) -> bool:
    """Tell whether a header says that its cells are times, as ``Time [s]`` does."""
    return len(title) < _LONGEST_TEXT and bool(_TITLE.fullmatch(" ".join(title.split())))


def is_repeat_title(title: str) -> bool:
    """Tell whether a header says that its cells count the reads, as ``Cycle Nr.`` does."""
    return bool(_REPEAT_TITLE.fullmatch(title))


def split_step(heading: str) -> ReadHeading:
    """Take the time and the number of a read out of a heading such as ``OD600 Cycle 2 (5 min)``."""
    text, time, repeat = " ".join(heading.split()), "", None
    if len(text) > _LONGEST_TEXT:
        return ReadHeading(rest=text)
    if found := _TIME_WITHIN.search(text.replace("_", " ")):
        time, before = found[0], text[: found.start()]
        if number := _NUMBER_BEFORE.search(before):
            repeat, before = int(number[1] or number[2]), before[: number.start()]
        text = f"{_TIME_WORD_BEFORE.sub('', before)} {text[found.end() :]}"
    elif found := _KEYED_TIME.search(text):
        time = f"{found['amount']} {unit_named(found['unit'] or '') or ''}".strip()
        text = text.replace(found[0], " ")
    if found := _KEYED_REPEAT.search(text):
        repeat, text = int(found[1]), text.replace(found[0], " ")
    if not time and repeat is None:
        return ReadHeading(rest=text)
    text = " ".join(re.sub(r"[(\[]\s*[)\]]", " ", text).split()).strip(" -–_,;:/@")
    return ReadHeading(time, repeat, text.removesuffix(")").strip() if "(" not in text else text)


def duration_s(text: str) -> float:
    """Convert a time that a user typed, such as ``90 s`` or ``0``, to seconds."""
    text = text.strip()
    clock = TimeParser("", [text], Numbers([], "", "."), plain_unit="s" if text == "0" else None)
    if clock.by_calendar:
        raise ExportError(f"{text} is a date or a time of day; give a length of time")
    return clock.seconds(text)


class TimeParser:
    """Converts the times of one row or column to seconds, and refuses those that are ambiguous.

    The unit comes from the cell, else from ``title``, else from ``unit``, which the user states.
    It tells what a bare number counts, and whether 1:30 starts with hours or with minutes.
    ``plain_unit`` is the last resort for bare numbers only. ``settings`` are numbers from the
    file's protocol: if the interval in seconds is among them, that also settles 1:30.
    """

    def __init__(
        self,
        title: str,
        cells: Iterable[str],
        numbers: Numbers,
        *,
        unit: str | None = None,
        plain_unit: str | None = None,
        settings: Sequence[float] = (),
    ) -> None:
        self._cells = [cell for cell in dict.fromkeys(cells) if cell]
        titled = _TITLE.fullmatch(" ".join(title.split()))
        self._format = (titled["unit"] or titled["word"] or "").lower() if titled else ""
        self._stated = unit_named(self._format) or unit
        self.unit = self._stated or plain_unit
        self._settings = settings
        amounts = (amount for cell in self._cells for amount, _ in _PARTS.findall(cell))
        self._parse = numbers.among([*filter(is_number, self._cells), *amounts])

    @cached_property
    def _clocks(self) -> dict[str, re.Match[str]]:
        return {cell: found for cell in self._cells if (found := _CLOCK_TEXT.fullmatch(cell))}

    @cached_property
    def by_calendar(self) -> bool:
        """Whether the cells are dates or times of day, which are counted from the first of them."""
        return any(
            clock["half"] or (clock["date"] and _excel_days(clock["date"]) is None)
            for clock in self._clocks.values()
        )

    def seconds(self, cell: str) -> float:
        """Convert one cell. Raises ExportError if it is no time, or could be several."""
        if (amount := self._parse(cell)) is not None and abs(amount) < _LARGEST_NUMBER:
            if self.unit is None:
                raise ExportError(
                    compose(
                        f"the time {cell} has no unit; put it in the header, as in `Time (min)`, "
                        "or give it with ",
                        Action.TIME_UNIT,
                    )
                )
            return amount * SECONDS[self.unit]
        if clock := self._clocks.get(cell):
            return self._days(clock) * SECONDS["d"] + self._within_day(clock)
        parts = [(self._parse(n), unit_named(unit)) for n, unit in _PARTS.findall(cell[:80])]
        if not is_time(cell) or any(amount is None for amount, _ in parts):
            raise ExportError(f"{cell[:60]!r} is not a time; write it as 90 s, 1.5 min or 0:01:30")
        return sum((amount or 0) * SECONDS[unit or "s"] for amount, unit in parts)

    def in_unit(self, cell: str, unit_s: float) -> float:
        """Convert one cell to a unit of ``unit_s`` seconds. A number already in it stays exact."""
        if self.unit and SECONDS[self.unit] == unit_s and (amount := self._parse(cell)) is not None:
            return amount
        return float(f"{self.seconds(cell) / unit_s:.12g}")

    def series(self, cells: Sequence[str]) -> list[float]:
        """Convert the times of successive reads, to the millisecond, counting on past midnight.

        A clock that only shows the time within a day starts again after 24 hours. That is told
        from rows that are out of order because the step across midnight is like the others.
        """
        times = [self.seconds(cell) for cell in cells]
        steps = [later - earlier for earlier, later in pairwise(times)]
        if self._clocks and steps and min(steps) < 0:
            # Spreadsheets also show times as minutes and seconds, which start again each hour.
            hourly = not any(clock["third"] for clock in self._clocks.values())
            period = SECONDS["h" if hourly and self._starts_with == "min" else "d"]
            longest = max(2 * max(steps), period / 24)
            if max(times) < period and all(s >= 0 or s + period <= longest for s in steps):
                for index, step in enumerate(steps, 1):
                    times[index] = times[index - 1] + step % period
        start = self._start if self.by_calendar else 0
        return [round(time - start, 3) for time in times]

    @cached_property
    def _start(self) -> float:
        dated = any(clock["date"] for clock in self._clocks.values())
        return min(map(self.seconds, self._cells if dated else self._cells[:1]))

    def _within_day(self, clock: re.Match[str]) -> float:
        first, second = int(clock["first"]), int(clock["second"])
        fraction = float(f"0.{clock['fraction'] or 0}")
        if clock["half"]:
            first = first % 12 + 12 * (clock["half"].upper() == "PM")
        if clock["third"] or clock["half"] or clock["date"] or clock["days"]:
            return 3600 * first + 60 * second + int(clock["third"] or 0) + fraction
        return (first + (second + fraction) / 60) * SECONDS[self._starts_with]

    @cached_property
    def _starts_with(self) -> str:
        """The unit of the first number of a time in two parts, such as 1:30."""
        if ":" in self._format:
            return "min" if "s" in self._format.rpartition(":")[2] else "h"
        if self._stated:
            return "h" if self._stated in ("h", "d") else "min"
        clocks = self._clocks.values()
        if self.by_calendar:
            return "h"
        if any(c["fraction"] or (c["third"] and int(c["first"]) < 24) for c in clocks):
            return "min"
        short = [c for c in clocks if not c["third"]]
        first, *later = (60 * int(c["first"]) + int(c["second"]) for c in short)
        if later and any(abs(later[0] - first - s) <= 0.05 * s for s in self._settings):
            return "min"
        raise ExportError(
            f"{short[-1][0]} could be minutes and seconds, or hours and minutes; head the times "
            "`Time (mm:ss)` or `Time (hh:mm)`, or write them as h:mm:ss"
        )

    def _days(self, clock: re.Match[str]) -> int:
        if not clock["date"]:
            return int(clock["days"] or 0)
        days = _excel_days(clock["date"])
        return self._dates[clock["date"]] if days is None else days

    @cached_property
    def _dates(self) -> dict[str, int]:
        """Each date's day number. Of day-first and month-first, only one gives successive days."""
        dates = list(dict.fromkeys(c["date"] for c in self._clocks.values() if c["date"]))
        readings = []
        for day_first in (True, False):
            with suppress(ValueError):
                readings.append([_date(text, day_first).toordinal() for text in dates])
        if not readings:
            raise ExportError(f"the dates from {dates[0]} on cannot be read; write them as Y-M-D")
        days = min(readings, key=lambda days: max(days) - min(days))
        return dict(zip(dates, days, strict=True))


def _date(text: str, day_first: bool) -> date:
    first, second, third = map(int, re.split(r"\D", text))
    if first > 31:
        return date(first, second, third)
    day, month = (first, second) if day_first else (second, first)
    return date(third if third > 99 else 2000 + third, month, day)


def _excel_days(text: str) -> int | None:
    """The whole days of a duration that Excel shows as a date at the start of its calendar."""
    numbers = sorted(map(int, re.split(r"\D", text)))
    if numbers[2] == 1899:
        return 0
    if numbers[2] in (1900, 1904) and numbers[0] <= 1:
        # The month is January, so the other number is the day; 1904 starts at day 1, not day 0.
        return (numbers[1] if numbers[0] else 0) - (numbers[2] == 1904)
    return None
