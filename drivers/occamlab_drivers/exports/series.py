"""From a table with one line for each read to the time course of each well.

A line is a row where the wells run along the top, and a column where they run down the side. The
cells beside the readings, such as the time, cycle, temperature and channel, describe each line.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from occamlab_drivers.exports.patches import Patch, Point, spectrum_error
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.spreadsheets import limits
from occamlab_protocols.spreadsheets.cells import (
    AmbiguousNumberError,
    is_measured,
    is_number,
    whole_number,
)
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.times import (
    SECONDS,
    TimeParser,
    is_repeat_title,
    is_time,
    is_time_title,
    split_step,
    unit_named,
)

TEMPERATURE = re.compile(r"temp(\b|_|erat).*|t ?[°∞º¡\ufffd(\[].*|.*[°∞º¡] ?C\b.*", re.IGNORECASE)
PLATE = re.compile(r"(well|plate)?[ _]?(barcode|plate[ _]?(id|name|number|no\.?)?)", re.IGNORECASE)
WAVELENGTH = re.compile(r"(\w+:)?(wavel|wl\b|(ex|em)\w*[ _]?(wl|wavel)).*", re.IGNORECASE)
_NAMES_LINES = re.compile(
    r"(|<>|(well|pos|content|group|channel|label|read|filter|measure|data|chrom|row|col).*)",
    re.IGNORECASE | re.DOTALL,
)
_SHORTEST_WAVELENGTH_NM = 190


class Axis(NamedTuple):
    """One kind of description, such as the time: its header, and its cell for each line."""

    title: str
    cells: Mapping[int, str]


@dataclass
class _Descriptions:
    """The axes of a table, sorted by what they tell."""

    times: list[Axis] = field(default_factory=list)
    numbers: list[Axis] = field(default_factory=list)
    labels: list[Axis] = field(default_factory=list)
    plates: Mapping[int, str] = field(default_factory=dict)
    repeats: dict[int, int] = field(default_factory=dict)


def series_patches(
    frame: Patch, axes: Sequence[Axis], wells: Sequence[str], lines: Mapping[int, Sequence[str]]
) -> list[Patch]:
    """Return a patch for each channel of a kinetic table, or nothing if the table is not kinetic.

    ``lines`` holds each line's cells in the order of ``wells``. ``frame`` gives the patches their
    place. Lines without a reading, which a run that was stopped early leaves, are dropped.
    """
    read = [line for line, cells in lines.items() if any(map(is_measured, cells))]
    found = _describe(frame, axes, read)
    timed = {line for axis in found.times if _varies(axis.cells) for line in axis.cells}
    stepped = timed or (found.repeats if _varies(found.repeats) else ())
    channels: dict[tuple[str, str], list[int]] = {}
    label = ""
    for line in (line for line in read if line in stepped):
        # A header that is merged over several lines stands only in the first.
        label = " ".join(filter(None, (a.cells.get(line) for a in found.labels))) or label
        channels.setdefault((found.plates.get(line, ""), label), []).append(line)
    if all(len(members) < 2 for members in channels.values()):
        return []
    if len({label for _, label in channels}) > 4 * limits.MAX_CHANNELS:
        raise spectrum_error(frame.place)

    patches = []
    for (plate, label), members in channels.items():
        times = _times(frame, found, members) if timed else {}
        counted = all(line in found.repeats for line in members) and _varies(found.repeats)
        for run in _runs(
            frame, {line: (found.repeats if counted else times)[line] for line in members}
        ):
            steps = [(lines[line], times.get(line), found.repeats.get(line)) for line in run]
            courses = {
                well: [Point(cells[index], time, repeat) for cells, time, repeat in steps]
                for index, well in enumerate(wells)
            }
            named = " ".join(filter(None, (frame.label, label)))
            patches.append(replace(frame, courses=courses, label=named, plate=plate or frame.plate))
    notes = [f"the numbers under {a.title!r} are not used" for a in found.numbers if a.title]
    if strays := [line for line in read if line not in stepped]:
        names = (next(filter(None, (a.cells.get(line) for a in axes)), "") for line in strays)
        notes.append(f"numbers that have no time are left out: {', '.join(map(repr, names))}")
    if len(read) < len(lines):
        notes.append("some reads hold no readings, as when a run is stopped early")
    return [replace(patches[0], note=", and ".join(notes)), *patches[1:]]


def clock_of(frame: Patch, title: str, cells: Sequence[str]) -> TimeParser:
    """Return the clock for times that stand in or above a patch."""
    sheet = frame.sheet
    above = sheet.rows[max(frame.rows.start - 3, 0) : frame.rows.start]
    settings = [number for row in above for cell in row if (number := whole_number(cell))]
    return TimeParser(title, cells, sheet.numbers, unit=sheet.time_unit, settings=settings)


def _varies(cells: Mapping[int, object]) -> bool:
    return len(set(cells.values())) > 1


def _describe(frame: Patch, axes: Sequence[Axis], read: list[int]) -> _Descriptions:
    found = _Descriptions()
    for title, given in axes:
        cells = {line: given[line] for line in read if given.get(line)}
        # A time or a cycle may stand only on the first of its channels' lines.
        each = len(read) // len(cells) if len(cells) > 1 else 1
        if each > 1 and list(cells) == read[::each]:
            cells = {line: cells[read[index - index % each]] for index, line in enumerate(read)}

        def those(test: Callable[[str], object], cells: dict[int, str] = cells) -> dict[int, str]:
            """The cells that pass the test, provided that at least half of all cells do."""
            passed = {line: cell for line, cell in cells.items() if test(cell)}
            return passed if 2 * len(passed) >= len(cells) else {}

        if is_time_title(title) and (times := those(lambda c: is_number(c) or is_time(c))):
            found.times.append(Axis(title, times))
        elif times := those(is_time):
            found.times.append(Axis("", times))
        elif not cells or TEMPERATURE.fullmatch(title) or those(TEMPERATURE.fullmatch):
            continue
        elif is_repeat_title(title) and (counts := those(lambda c: whole_number(c) is not None)):
            if not _varies(found.repeats):
                found.repeats = {line: whole_number(cell) or 0 for line, cell in counts.items()}
        elif PLATE.fullmatch(title):
            found.plates = cells
        elif WAVELENGTH.fullmatch(title):
            if len(set(cells.values())) > limits.MAX_CHANNELS:
                raise spectrum_error(frame.place)
            found.labels.append(Axis(title, cells))
        elif numbers := those(is_number):
            found.numbers.append(Axis(title, numbers))
        else:
            _describe_headings(found, title, cells)
    if found.numbers and not found.times and not _varies(found.repeats):
        _describe_numbers(frame, found)
    return found


def _describe_headings(found: _Descriptions, title: str, cells: dict[int, str]) -> None:
    """Sort text such as ``Raw Data (600) 2 - 0 h 5 min`` into a channel, a number and a time."""
    steps = {line: split_step(cell) for line, cell in cells.items()}
    times = {line: step.time for line, step in steps.items() if step.time}
    repeats = {line: step.repeat for line, step in steps.items() if step.repeat is not None}
    short = [re.fullmatch(r"(?i)t_?(\d+)", cell) for cell in cells.values()]
    if len(short) > 2 and all(short) and short[0] and short[0][1] == "0":
        found.times.append(Axis("", {line: cell.lstrip("Tt_") for line, cell in cells.items()}))
        return
    if times:
        found.times.append(Axis("", times))
    if _varies(repeats):
        found.repeats = repeats
    if times or repeats or _NAMES_LINES.fullmatch(title):
        found.labels.append(Axis(title, {line: step.rest for line, step in steps.items()}))


def _describe_numbers(frame: Patch, found: _Descriptions) -> None:
    """Decide what the numbers beside the lines are, where no header says so."""
    title, cells = found.numbers[0]
    parse = frame.sheet.numbers.among(list(cells.values()))
    try:
        numbers = [parse(cell) or 0 for cell in cells.values()]
    except AmbiguousNumberError:
        return  # They are pairs of wavelengths, such as 485,528.
    many = len(numbers) > limits.MAX_CHANNELS
    if len(numbers) < 2 or any(later <= earlier for earlier, later in pairwise(numbers)):
        return
    unit = re.search(r"[(\[](\w+)[)\]]$", title)
    timed = unit_named(unit[1]) if unit else None
    if timed or frame.sheet.time_unit or re.search(r"(?i)\btime", title):
        found.times.append(Axis(f"time ({timed})" if timed else "", found.numbers.pop(0).cells))
    elif numbers[0] >= _SHORTEST_WAVELENGTH_NM:
        if many:
            raise spectrum_error(frame.place)
    elif numbers == list(range(1, len(numbers) + 1)):
        if many:
            found.repeats = {line: count for count, line in enumerate(cells, 1)}
            del found.numbers[0]
    elif many or (len(numbers) > 2 and _NAMES_LINES.fullmatch(title)):
        raise ExportError(
            compose(
                f"{frame.place}: the readings are headed {numbers[0]:g}, {numbers[1]:g} and so "
                "on, and nothing says what these numbers are; if they are times, give their unit "
                "with ",
                Action.TIME_UNIT,
                " or in a header such as `Time (min)`",
            )
        )


def _times(frame: Patch, found: _Descriptions, members: list[int]) -> dict[int, float]:
    """Each line's time in seconds, from the axis that gives it most exactly."""
    spacing = min((later - earlier for earlier, later in pairwise(members)), default=1)
    starts = [0, *(i for i in range(1, len(members)) if members[i] - members[i - 1] > spacing)]
    choices, unread, errors = [], [], []
    for axis in found.times:
        cells = [axis.cells.get(line, "") for line in members]
        clock = clock_of(frame, axis.title, cells)
        try:
            # After an empty line, an earlier time starts another channel and not another day.
            parts = (cells[start:stop] for start, stop in pairwise([*starts, len(cells)]))
            times = [time for part in parts for time in clock.series(part)]
            choices.append(
                ((not clock.by_calendar, len(set(times)), -SECONDS[clock.unit or "s"]), times)
            )
        except ExportError as error:
            unread.append(axis)
            errors.append(error)
    if not choices or (errors and all(rank[1] == 1 for rank, _ in choices)):
        raise ExportError(f"{frame.place}: {errors[0]}")
    _, times = max(choices, key=lambda choice: choice[0])
    # Times that are cut to the minute give a unit to the exact numbers that stand beside them.
    for axis in (*unread, *found.numbers) if all(time % 60 == 0 for time in times) else ():
        parse = frame.sheet.numbers.among(list(axis.cells.values()))
        numbers = [parse(axis.cells.get(line, "")) for line in members]
        for unit_s in SECONDS.values():
            exact = [round(number * unit_s, 3) for number in numbers if number is not None]
            excess = [mine - cut for mine, cut in zip(exact, times, strict=False)]
            if (
                len(exact) == len(times)
                and -30 <= min(excess) < 59
                and max(excess) < 61 < exact[-1]
            ):
                return dict(zip(members, exact, strict=True))
    return dict(zip(members, times, strict=True))


def _runs(frame: Patch, steps: Mapping[int, float]) -> list[list[int]]:
    """Split lines into channels that have no names, which shows in times that start again."""
    seen: Counter[float] = Counter()
    runs: list[list[int]] = []
    for line, step in steps.items():
        if seen[step] == len(runs):
            runs.append([])
        runs[seen[step]].append(line)
        seen[step] += 1
    if len(runs[-1]) < max(len(runs[0]) - 1, 2) and len(runs) > 1:
        raise ExportError(
            f"{frame.place}: {len(runs[-1])} of the reads have the same time or number as "
            "another; delete the extra ones, or give each channel a table of its own"
        )
    if len(runs) > 1:
        return runs
    (lines,) = runs
    starts = [0, *(i for i in range(1, len(lines)) if steps[lines[i]] < steps[lines[i - 1]])]
    runs = [lines[start:stop] for start, stop in pairwise([*starts, len(lines)])]
    lengths = [len(run) for run in runs]
    return runs if min(lengths) >= max(max(lengths) - 1, 2) else [lines]
