"""What the simulated bench needs to know about the cells on a plate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from occamlab_protocols.conditions import Condition

Respond = Callable[[str, Sequence[Condition]], Sequence[float]]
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
    """

    signals: Callable[[Sequence[Condition], Multipliers], Sequence[float]]
    background: Callable[[str | None], float] = lambda line: 0.0
    constants: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    groups: Mapping[str, str] = field(default_factory=dict)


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
