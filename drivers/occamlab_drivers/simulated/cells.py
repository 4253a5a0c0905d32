"""What the simulated bench needs to know about the cells on a plate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from occamlab_protocols.conditions import Condition


class Sample(Condition):
    """What a well holds, and when and in which readout it is read. ``time_s`` is since its dose."""

    time_s: float = 0.0
    readout: str | None = None


Respond = Callable[[str, Sequence[Sample]], Sequence[float]]
"""From a plate's name and its wells' contents to their noise-free signal plus background."""

Multipliers = Mapping[str, Sequence[float]]
"""By the name of a cell-line constant or a parameter, what it is multiplied by in each well."""


@dataclass(frozen=True)
class Cells:
    """The true response of one plate's cells, before any variation.

    ``signals`` leaves out the ``background``, which is given by cell line. ``constants`` names the
    cell-line constants. ``ranges`` holds each factor's lowest and highest dose in the campaign.
    ``groups`` holds the plate's ``day``, ``round``, ``lot`` and ``FACTOR_lot``; in any column that
    it lacks, the plate has a value of its own.

    Each of the ``readouts`` is read in a channel of its name, and may have a background of its own.
    The reads of a ``timed`` plate each have their own noise; otherwise a read can be repeated.
    """

    signals: Callable[[Sequence[Sample], Multipliers], Sequence[float]]
    background: Callable[[str | None], float] = lambda line: 0.0
    constants: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    groups: Mapping[str, str] = field(default_factory=dict)
    readouts: tuple[str, ...] = ()
    readout_backgrounds: Mapping[str | None, float] = field(default_factory=dict)
    timed: bool = False


@runtime_checkable
class Truth(Protocol):
    """A source of each plate's cells."""

    def cells(self, plate: str) -> Cells:
        """The cells on the plate of that name."""


def cells_on(plate: str, truth: Truth | Respond) -> Cells:
    """The plate's cells. A plain function has no constants, and all that it gives is signal."""
    if isinstance(truth, Truth):
        return truth.cells(plate)
    return Cells(lambda conditions, _multipliers: truth(plate, conditions))
