"""A smooth departure of the cells' response from their model, the same on every plate."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from occamlab_drivers.simulated.cells import Cells, Sample
from occamlab_drivers.simulated.draws import keyed_random

_WAVES = 16
_GRID_POINTS = 64
# A dose range that begins at zero is taken to span this ratio.
_LOWEST_SHARE_OF_TOP_DOSE = 1e-3


def with_misfit(
    signals: NDArray[np.float64], wells: Sequence[Sample], cells: Cells, share: float, seed: int
) -> NDArray[np.float64]:
    """Bend each cell line's dose response by ``share`` of its range, as a root mean square.

    A signal s becomes s + (s - low) max(c f(x), -1), where low is the line's lowest signal and x
    the log10 doses. f is a draw of a Gaussian process with a length scale of one decade, made of
    random cosines, and c sets the size over a grid of doses. The departure fades towards the bottom
    of the curve, so that a faint well never turns negative. The curve is that of the wells'
    readout, at the time since the last of them was dosed.
    """
    ranges = cells.ranges or _ranges_on(wells)
    ends = np.log10(
        [(low or high * _LOWEST_SHARE_OF_TOP_DOSE, high) for low, high in ranges.values()]
    )
    grid = _grid(ends, seed)
    doses = np.array([[well.doses[name] for name in ranges] for well in wells])
    places = np.log10(np.maximum(doses, 10 ** ends[:, 0]))
    bent, latest = signals.copy(), min(wells, key=lambda well: well.time_s)
    for line in dict.fromkeys(well.cell_line for well in wells):
        conditions = [
            latest.model_copy(
                update={"doses": dict(zip(ranges, row.tolist(), strict=True)), "cell_line": line}
            )
            for row in [np.zeros(len(ranges)), *10**grid]
        ]
        curve = np.array(cells.signals(conditions, {}))
        low, span = np.nanmin(curve), np.nanmax(curve) - np.nanmin(curve)
        size = np.sqrt(np.nanmean(((curve[1:] - low) * _wave(grid, line, seed)) ** 2))
        if size > 0:
            of_line = np.array([well.cell_line == line for well in wells])
            bend = share * span / size * _wave(places[of_line], line, seed)
            bent[of_line] += (signals[of_line] - low) * np.maximum(bend, -1)
    return bent


def _ranges_on(wells: Sequence[Sample]) -> dict[str, tuple[float, float]]:
    """Each factor's lowest and highest dose above zero on this plate."""
    given = {name: [w.doses[name] for w in wells if w.doses[name] > 0] for name in wells[0].doses}
    return {name: (min(doses, default=1), max(doses, default=1)) for name, doses in given.items()}


def _grid(ends: NDArray[np.float64], seed: int) -> NDArray[np.float64]:
    """A Latin hypercube of log doses, (points, factors), between each factor's two ``ends``."""
    rng = keyed_random(seed, "misfit grid")
    even = np.linspace(ends[:, 0], ends[:, 1], _GRID_POINTS).T.tolist()
    return np.array([rng.sample(column, _GRID_POINTS) for column in even]).T


def _wave(places: NDArray[np.float64], line: str | None, seed: int) -> NDArray[np.float64]:
    """The cell line's smooth random function at log doses of shape (points, factors)."""
    rng = keyed_random(seed, "misfit", line)
    frequencies = np.array([[rng.gauss() for _ in range(_WAVES)] for _ in places.T])
    phases = [rng.uniform(0, 2 * math.pi) for _ in range(_WAVES)]
    return np.asarray(np.cos(places @ frequencies + phases).sum(axis=1))
