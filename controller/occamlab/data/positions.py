"""Where wells lie on their plates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from occamlab.data.observations import Measurement

_WELL = re.compile(r"(A?)([A-Z])0*([1-9][0-9]?)")
_FORMATS = ((8, 12), (16, 24), (32, 48))


@dataclass(frozen=True)
class Positions:
    """Each measurement's row and column, from zero, on a plate of ``shape``, where ``known``."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    known: NDArray[np.bool_]
    shape: tuple[int, int]

    @property
    def on_edge(self) -> NDArray[np.bool_]:
        """Whether each well is in the plate's outer ring."""
        outer = np.isin(self.rows, (0, self.shape[0] - 1))
        return self.known & (outer | np.isin(self.columns, (0, self.shape[1] - 1)))

    @property
    def down(self) -> NDArray[np.float64]:
        """The rows, from -1 at the top edge of the plate to 1 at the bottom."""
        return (2 * self.rows + 1) / self.shape[0] - 1

    @property
    def across(self) -> NDArray[np.float64]:
        """The columns, from -1 at the left edge of the plate to 1 at the right."""
        return (2 * self.columns + 1) / self.shape[1] - 1


def positions_of(measurements: Sequence[Measurement]) -> Positions:
    """The positions, on the smallest plate of 96, 384 or 1536 wells that has every well named."""
    places = np.array(
        [_place(measurement.well) for measurement in measurements], dtype=np.intp
    ).reshape(-1, 2)
    last = places.max(axis=0, initial=0)
    shape = next((size for size in _FORMATS if (last < size).all()), _FORMATS[-1])
    return Positions(places[:, 0], places[:, 1], places[:, 0] >= 0, shape)


@cache
def _place(well: str | None) -> tuple[int, int]:
    """Rows run from A to Z and on from AA, as on a 1536-well plate."""
    if not (match := _WELL.fullmatch((well or "").strip().upper())):
        return -1, -1
    return 26 * len(match[1]) + ord(match[2]) - ord("A"), int(match[3]) - 1
