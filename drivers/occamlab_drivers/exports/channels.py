"""Joining patches into channels: the reads of a kinetic run, and lists that are split in parts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf

from occamlab_drivers.exports.labels import Labels
from occamlab_drivers.exports.patches import Patch, Point
from occamlab_drivers.exports.series import clock_of
from occamlab_protocols.messages import compose
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.cells import is_saturated, stated_limit
from occamlab_protocols.spreadsheets.errors import ExportError

Found = list[tuple[Patch, Labels]]


@dataclass
class ChannelReads:
    """The reads of one plate's wells in one channel, and the first patch that they came from."""

    patch: Patch
    names: tuple[str, ...]
    name: str
    calculated: bool
    courses: dict[str, list[Point]] = field(default_factory=dict)

    @cached_property
    def reads(self) -> int:
        """The most reads that a well has."""
        return max(sum(bool(p.cell) for p in course) for course in self.courses.values())

    @property
    def kinetic(self) -> bool:
        """Whether a well is read more than once."""
        return self.reads > 1

    @property
    def timed(self) -> bool:
        """Whether the reads have times."""
        return next(iter(self.courses.values()))[0].time_s is not None

    @cached_property
    def values(self) -> dict[str, list[float | str]]:
        """Each well's numbers and markers, with empty text for a read that was not made."""
        cells = [point.cell for course in self.courses.values() for point in course]
        parse = self.patch.sheet.numbers.among(cells)

        def value(cell: str) -> float | str:
            if (number := parse(cell)) is not None:
                return number
            # A limit is kept in a spelling that can be read without knowing the file's locale.
            if (limit := stated_limit(cell)) and f"{parse(limit):g}" != limit:
                return f">{parse(limit)!r}"
            return cell if cell.strip("-–—") else ""

        values = {}
        for well, course in self.courses.items():
            try:
                values[well] = [value(point.cell) for point in course]
            except ExportError as error:
                raise ExportError(compose(f"{self.patch.place}, well {well}: ", error)) from None
        return values

    def readings(self, name: str) -> tuple[Reading, ...]:
        """Return the readings under the channel's final name, in time order within each well."""
        readings = []
        for well, course in self.courses.items():
            for count, (point, value) in enumerate(zip(course, self.values[well], strict=True), 1):
                fields: dict[str, object] = {"well": well, "channel": name, "value": value}
                if isinstance(value, str):
                    fields |= {"value": None, "marker": value, "saturated": is_saturated(value)}
                if self.kinetic:
                    counted = point.time_s is None and point.repeat is not None
                    fields |= {"time_s": point.time_s, "repeat": point.repeat if counted else count}
                if value != "":
                    readings.append(Reading.model_validate(fields))
        return tuple(readings)


def join_patches(found: Found) -> list[ChannelReads]:
    """Make channels of patches. Those of one name join if they hold other wells or later reads."""
    channels: list[ChannelReads] = []
    alike: dict[tuple[tuple[str, ...], str, bool], list[ChannelReads]] = {}
    for patch, labels in _with_steps(found):
        courses = {well: [Point(cell)] for well, cell in patch.cells.items()} | {
            well: sorted(course, key=_order)
            for well, course in patch.courses.items()
            if any(point.cell for point in course)
        }
        if not courses:
            continue
        earlier = alike.setdefault((labels.names[:1], labels.channel, labels.calculated), [])
        fitting = [channel for channel in earlier[-50:] if _continues(channel, patch, courses)]
        if fitting:
            well = next(iter(courses))
            channel = max(
                fitting,
                key=lambda c: (
                    c.patch.sheet is patch.sheet,
                    _order(c.courses.get(well, [Point("")])[-1]),
                ),
            )
            for well, course in courses.items():
                channel.courses.setdefault(well, []).extend(course)
        else:
            channels.append(
                ChannelReads(patch, labels.names, labels.channel, labels.calculated, courses)
            )
            earlier.append(channels[-1])
    return channels


def _order(point: Point) -> float:
    if point.time_s is not None:
        return point.time_s
    return -inf if point.repeat is None else point.repeat


def _continues(channel: ChannelReads, patch: Patch, courses: dict[str, list[Point]]) -> bool:
    first, new = next(iter(channel.courses.values()))[0], next(iter(courses.values()))[0]
    if (first.time_s is None) != (new.time_s is None) or (_order(first) == -inf) != (
        _order(new) == -inf
    ):
        return False
    same_sheet = channel.patch.sheet is patch.sheet
    if shared := courses.keys() & channel.courses.keys():
        later = all(_order(courses[w][0]) > _order(channel.courses[w][-1]) for w in shared)
        return later and (same_sheet or not patch.listed)
    return same_sheet and patch.shape == channel.patch.shape not in ("grid", "bare grid")


def _with_steps(found: Found) -> Found:
    """Give times and numbers to the endpoint patches whose headings make them one kinetic run."""
    runs: dict[tuple[tuple[str, ...], str, bool], list[int]] = {}
    steps = {}
    for index, (patch, labels) in enumerate(found):
        if labels.as_read and patch.cells:
            step, calculated = labels.as_read
            if step.time or step.repeat is not None:
                steps[index] = step
                runs.setdefault((labels.names[:1], step.rest, calculated), []).append(index)
    found = list(found)
    for (_, name, calculated), indices in runs.items():
        cells = [steps[index].time for index in indices]
        repeats = [steps[index].repeat for index in indices]
        times: list[float] | list[None] = [None] * len(indices)
        first = found[indices[0]][0]
        if all(cells) and len(set(cells)) > 1:
            try:
                times = clock_of(first, "", cells).series(cells)
            except ExportError as error:
                raise ExportError(compose(f"{first.place}: ", error)) from None
        elif None in repeats or len(set(repeats)) < 2:
            continue
        # Grids that are each read once may stand in any order.
        reads = list(zip(indices, times, repeats, strict=True))
        if len(set(times)) == len(times):
            reads.sort(key=lambda read: read[1] or 0)
        made = []
        for index, time, repeat in reads:
            patch, labels = found[index]
            courses = {well: [Point(cell, time, repeat)] for well, cell in patch.cells.items()}
            made.append(
                (
                    replace(patch, cells={}, courses=courses),
                    Labels(labels.names, name, calculated or patch.calculated),
                )
            )
        for index, pair in zip(indices, made, strict=True):
            found[index] = pair
    return found
