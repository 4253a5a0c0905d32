"""What the loop asks of an instrument. Real and simulated ones answer to the same calls.

Calls block; the loop applies the timeouts. Building a driver touches nothing: ``connect`` does.
``plate`` is always the plate's unique name, such as ``bmp-r2``.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Protocol, runtime_checkable

from occamlab_protocols.layout import Layout
from occamlab_protocols.readings import Reading
from occamlab_protocols.transfers import DilutionPlan


class InstrumentError(Exception):
    """An instrument failed or refused. The message says which, and what a person should check."""


class OutOfTipsError(InstrumentError):
    """The racks hold too few tips for a plan. Raised before anything moves."""


class Clock(Protocol):
    """A source of the time, real or virtual."""

    def now(self) -> datetime:
        """Give the time, in UTC."""

    def sleep(self, seconds: float) -> None:
        """Let time pass. A virtual clock returns at once."""


@runtime_checkable
class Instrument(Protocol):
    """Anything that has a connection."""

    def connect(self) -> None:
        """Open the connection, or open it afresh after a failure. Safe to repeat."""

    def close(self) -> None:
        """Release the connection. Safe to repeat, and safe without ``connect``."""


@runtime_checkable
class LiquidHandler(Instrument, Protocol):
    """A connected robot. A plan with pauses reaches it one part at a time, each as a plan."""

    def prepare(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int]
    ) -> list[list[int]]:
        """Check the whole plan against the deck and split it into steps. Moves nothing.

        A step lists indices of ``plan.transfers`` that run as one call: one transfer, or several
        on parallel channels. Every transfer is in exactly one step, and steps run in order.
        ``tips_used`` counts, by pipette, the tips already gone from full racks. Safe to repeat.
        """

    def transfer(self, step: Sequence[int]) -> None:
        """Run one step of the prepared plan. Never safe to repeat, even after an error."""


@dataclass(frozen=True)
class Worklist:
    """The files that make a plate, and what a person does with them."""

    files: tuple[Path, ...]
    instructions: str


@runtime_checkable
class WorklistWriter(Protocol):
    """A robot that is not connected, or a person with a pipette."""

    def write(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int], folder: Path
    ) -> Worklist:
        """Write the files that make the plate, and say how to use them. Safe to repeat."""


@runtime_checkable
class Incubator(Instrument, Protocol):
    """An incubator that moves plates between its slots and its transfer station."""

    def store(self, plate: str, slot: int) -> None:
        """Take the plate into a slot, counted from zero. Not safe to repeat."""

    def fetch(self, plate: str, slot: int) -> None:
        """Hand back the plate in a slot. Not safe to repeat."""


@runtime_checkable
class PlateReader(Instrument, Protocol):
    """A connected plate reader."""

    def read(self, plate: str, layout: Layout) -> tuple[Reading, ...]:
        """Read every well of the layout, in every channel, or fail. Safe to repeat."""
