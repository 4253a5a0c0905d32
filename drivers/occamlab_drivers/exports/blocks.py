"""What an export holds, and the choice of the readings to use."""

from collections.abc import Iterable
from dataclasses import dataclass

from occamlab_drivers.exports.names import match_name
from occamlab_drivers.exports.signals import Signal, well_signals
from occamlab_protocols.readings import Reading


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
        return tuple(dict.fromkeys(block.plate for block in self.raw))

    def on_plate(self, plate: str | None = None) -> "Export":
        """One plate's blocks. It goes by any of its names, and needs none if it is alone."""
        known = {block.plate for block in self.blocks}
        owners = {block.plate for block in self.blocks if plate in block.names}
        if plate not in known:
            plate = owners.pop() if len(owners) == 1 else match_name(plate, self.plates, "plate")
        return Export(tuple(block for block in self.blocks if block.plate == plate), self.notes)

    def select(self, *, plate: str | None = None, channel: str | None = None) -> Block:
        """The one block meant. A calculated block is chosen only by its channel's full name."""
        export = self.on_plate(plate)
        blocks = {block.channel: block for block in export.blocks}
        if channel not in blocks:
            channel = match_name(channel, (block.channel for block in export.raw), "channel")
        return blocks[channel]

    def signals(
        self,
        *,
        plate: str | None = None,
        channel: str | None = None,
        reference: str | None = None,
        wells: Iterable[str] | None = None,
    ) -> dict[str, Signal]:
        """``well_signals`` for one plate of the file."""
        export = self.on_plate(plate)
        blocks = [block for block in export.blocks if block.channel in (channel, reference)]
        readings = (r for block in dict.fromkeys([*export.raw, *blocks]) for r in block.readings)
        return well_signals(readings, channel, reference, wells=wells)
