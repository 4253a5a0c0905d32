"""From one plate's readings to the value of each well, at one time or at each of several."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf, isfinite

from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.cells import stated_limit
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.names import match_name


@dataclass(frozen=True, slots=True)
class WellValue:
    """The value of one read of a well. With ``censored``, the true value is that or more.

    ``value`` is None where the read has to be left out, and ``reason`` then says why. A kinetic
    read has the instrument's own ``time_s``, if the file gives times, and its number, ``repeat``.
    """

    value: float | None
    censored: bool = False
    reason: str = ""
    time_s: float | None = None
    repeat: int | None = None


TimeCourses = dict[str, list[WellValue]]

_UNREAD = WellValue(None, reason="was not read")


def well_signals(
    readings: Iterable[Reading],
    channel: str | None = None,
    reference: str | None = None,
    *,
    wells: Iterable[str] | None = None,
) -> dict[str, WellValue]:
    """Return each well's endpoint value in ``channel``, divided by ``reference`` if one is named.

    ``channel`` may be left out where there is no choice. With ``wells``, exactly those are
    reported, read or not. Kinetic readings are refused; ``time_courses`` takes those.
    """
    (courses,) = time_courses(readings, [channel], reference, wells=wells).values()
    return endpoints(courses)


def endpoints(courses: TimeCourses) -> dict[str, WellValue]:
    """Return each well's only value. Raises ExportError if a well has several."""
    if (most := max(map(len, courses.values()), default=0)) > 1:
        raise ExportError(
            f"this is a kinetic run, with {most} reads of a well where one is expected; export "
            "the one time point that you want, or give the campaign a [time] table"
        )
    return {well: value for well, (value,) in courses.items()}


def time_courses(
    readings: Iterable[Reading],
    channels: Iterable[str | None] | None = None,
    reference: str | None = None,
    *,
    wells: Iterable[str] | None = None,
) -> dict[str, TimeCourses]:
    """Return one plate's values by channel and by well, each well's in time order.

    ``channels`` names those wanted, each in full or by a part of its name, or as None where there
    is no choice. By default all but the reference are wanted. The result has their full names, in
    the order asked. Each value is divided by the same read in ``reference``, if one is named. With
    ``wells``, exactly those are reported, and one that was not read has one value that says so.

    A saturated read is censored at its stated limit, or else at the highest number that the
    channel gives at any time. An endpoint read is a time course of one value.
    """
    by_name: dict[str, list[Reading]] = {}
    for reading in readings:
        by_name.setdefault(reading.channel, []).append(reading)
    below = None if reference is None else match_name(reference, by_name, "channel")
    others = [name for name in by_name if name != below] or list(by_name)
    references = None if below is None else _courses(by_name[below])
    wanted = None if wells is None else list(wells)
    result = {}
    for channel in others if channels is None else channels:
        above = match_name(channel, others if channel is None else by_name, "channel")
        if above == below:
            raise ExportError(f"a ratio needs two different channels; both are {above!r}")
        if above in result:
            raise ExportError(f"the channel {above!r} is asked for twice; name another")
        courses = _courses(by_name[above])
        if wanted is not None:
            courses = {well: courses.get(well, [_UNREAD]) for well in wanted}
        if references is not None:
            courses = {w: _ratios(c, references.get(w, [_UNREAD])) for w, c in courses.items()}
        result[above] = courses
    return result


def _courses(readings: list[Reading]) -> TimeCourses:
    # A saturated well is at least as bright as any that the reader could still measure.
    highest = max((r.value for r in readings if r.value is not None), default=None)
    courses: TimeCourses = {}
    for reading in readings:
        value, reason = reading.value, ""
        if reading.saturated:
            stated = stated_limit(reading.marker or "")
            value = float(stated) if stated and "," not in stated else highest
            if value is None:
                reason = "is saturated, and no well of the plate gives a number to bound it"
        elif value is None:
            reason = f"reads {reading.marker or 'nothing'}"
        censored = reading.saturated and value is not None
        read = WellValue(value, censored, reason, reading.time_s, reading.repeat)
        courses.setdefault(reading.well, []).append(read)
    for well, course in courses.items():
        if len({(read.time_s, read.repeat) for read in course}) < len(course):
            raise ExportError(f"well {well} is read twice in channel {readings[0].channel!r}")
        course.sort(key=lambda read: (read.time_s or 0, read.repeat or 0))
    return courses


def _ratios(course: list[WellValue], references: list[WellValue]) -> list[WellValue]:
    """Divide each read by the reference of the same cycle."""
    if len(references) == 1 and references[0].repeat is None is references[0].time_s:
        return [_ratio(read, references[0]) for read in course]
    if course[0].value is not None and course[0].repeat is None is course[0].time_s:
        raise ExportError("the reference channel is kinetic and the other is not; name another")
    by_repeat = {read.repeat: read for read in references}
    by_time = {read.time_s: read for read in references if read.time_s is not None}
    same_cycles = None not in by_repeat and list(by_repeat) == [read.repeat for read in course]
    if same_cycles or not by_time:
        return [_ratio(read, by_repeat.get(read.repeat, _UNREAD)) for read in course]
    # Where a channel has missed a read, the two may count their cycles differently.
    times = list(by_time)
    course_times = [read.time_s for read in course if read.time_s is not None]
    reach = min((b - a for each in (times, course_times) for a, b in pairwise(each)), default=0) / 2
    ratios = []
    for read in course:
        time_s = -inf if read.time_s is None else read.time_s
        nearest = times[min(bisect_left(times, time_s - reach), len(times) - 1)]
        ratios.append(_ratio(read, by_time[nearest] if abs(nearest - time_s) <= reach else _UNREAD))
    return ratios


def _ratio(top: WellValue, bottom: WellValue) -> WellValue:
    if top.value is None:
        return top
    if bottom.value is None:
        reason = bottom.reason
    elif bottom.censored:  # The ratio then has only an upper bound, which no observation can state.
        reason = "is saturated"
    elif bottom.value <= 0 or not isfinite(top.value / bottom.value):
        reason = f"reads {bottom.value:g}"
    else:
        return replace(top, value=top.value / bottom.value)
    return replace(top, value=None, censored=False, reason=f"{reason} in the reference channel")
