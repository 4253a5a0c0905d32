"""What an export holds, and the choice of the readings to use."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.names import match_name
from occamlab_protocols.well_values import WellValue, well_signals


@dataclass(frozen=True)
class Block:
    """One plate in one channel.

    ``names`` holds every name, number and barcode that the file gives the plate, and may be
    empty. ``calculated`` marks what the reader's software derived, such as blanked values.
    """

    plate: str
    channel: str
    readings: tuple[Reading, ...]
    names: tuple[str, ...]
    calculated: bool
    place: str

    @property
    def kinetic(self) -> bool:
        """Whether the wells were read several times. Each reading then has a ``repeat``."""
        return self.readings[0].repeat is not None


@dataclass(frozen=True)
class Export:
    """Every block of a file, in order. ``notes`` are doubts that the user should be shown."""

    blocks: tuple[Block, ...]
    notes: tuple[str, ...] = ()

    @property
    def raw(self) -> tuple[Block, ...]:
        """The measured blocks; or, in a file that has none, the calculated ones."""
        return tuple(block for block in self.blocks if not block.calculated) or self.blocks

    @property
    def plates(self) -> tuple[str, ...]:
        """The names of the plates that have raw blocks."""
        return tuple(dict.fromkeys(block.plate for block in self.raw))

    def on_plate(self, plate: str | None = None) -> "Export":
        """Keep one plate's blocks. It goes by any of its names, and needs none if it is alone."""
        known = {block.plate for block in self.blocks}
        owners = {block.plate for block in self.blocks if plate in block.names}
        if plate not in known:
            plate = owners.pop() if len(owners) == 1 else match_name(plate, self.plates, "plate")
        return Export(tuple(block for block in self.blocks if block.plate == plate), self.notes)

    def select(self, *, plate: str | None = None, channel: str | None = None) -> Block:
        """Return the one block meant. A calculated block is chosen only by its full name."""
        export = self.on_plate(plate)
        blocks = {block.channel: block for block in export.blocks}
        if channel not in blocks:
            channel = match_name(channel, (block.channel for block in export.raw), "channel")
        return blocks[channel]

    def readings(self, *channels: str | None) -> list[Reading]:
        """Return the raw readings, and those of any calculated block that ``channels`` names."""
        raw = self.raw
        named = [b for b in self.blocks if b.channel in channels and not any(b is r for r in raw)]
        return [reading for block in (*raw, *named) for reading in block.readings]

    def signals(
        self,
        *,
        plate: str | None = None,
        channel: str | None = None,
        reference: str | None = None,
        wells: Iterable[str] | None = None,
    ) -> dict[str, WellValue]:
        """Return ``well_signals`` for one plate of the file."""
        readings = self.on_plate(plate).readings(channel, reference)
        return well_signals(readings, channel, reference, wells=wells)

    def at(self, time_s: float) -> "Export":
        """Make endpoint blocks of the kinetic ones, from each well's read nearest to a time.

        A well is left out if none of its reads is within half an interval of that time.
        """
        blocks = [_nearest_read(block, time_s) if block.kinetic else block for block in self.blocks]
        if not any(
            old.kinetic and new.readings for old, new in zip(self.blocks, blocks, strict=True)
        ):
            raise ExportError(
                f"the file has no kinetic read near {time_s:g} s; see its times with `read`"
            )
        return Export(tuple(block for block in blocks if block.readings), self.notes)


def _nearest_read(block: Block, time_s: float) -> Block:
    courses: dict[str, dict[float, Reading]] = {}
    for reading in block.readings:
        if reading.time_s is not None:
            courses.setdefault(reading.well, {})[reading.time_s] = reading
    steps = [b - a for course in courses.values() for a, b in pairwise(course)]
    reach = median(steps) / 2 if steps else 0
    readings = []
    for course in courses.values():
        nearest = min(course, key=lambda time: abs(time - time_s))
        if abs(nearest - time_s) <= reach:
            readings.append(course[nearest].model_copy(update={"time_s": None, "repeat": None}))
    return replace(block, readings=tuple(readings))
