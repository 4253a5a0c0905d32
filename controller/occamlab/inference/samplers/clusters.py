"""Telling apart the draws of modes that lie far from each other."""

import numpy as np

from occamlab.numerics.batching import Floats, Indices

_MOST_CLUSTERS = 24
# An empty stretch this many of either side's standard deviations wide is no chance gap.
_GAP = 1.5


def separate(points: Floats) -> list[Indices]:
    """The rows of each cluster, where clusters lie on either side of a gap in some unknown.

    Mirror-image modes differ in single unknowns, as when two rates trade places. Looking at one
    unknown at a time finds them however many others the data say nothing of. A cluster has enough
    distinct points to have a covariance.
    """
    waiting = [np.arange(len(points))]
    clusters: list[Indices] = []
    while waiting:
        rows = waiting.pop()
        below = _split(points[rows]) if len(clusters) + len(waiting) + 1 < _MOST_CLUSTERS else None
        if below is None:
            clusters.append(rows)
        else:
            waiting += [rows[below], rows[~below]]
    return clusters


def _split(points: Floats) -> np.ndarray | None:
    """Which points lie below the clearest gap, if there is one."""
    distinct = points[np.unique(points.sum(axis=1), return_index=True)[1]]
    fewest = points.shape[1] + 8
    if len(distinct) < 2 * fewest or not points.shape[1]:
        return None
    ordered = np.sort(distinct, axis=0)
    gaps = np.diff(ordered, axis=0)[fewest - 1 : len(ordered) - fewest]
    best, clearest = None, _GAP
    for unknown, cut in enumerate(gaps.argmax(axis=0) + fewest):
        low, high = ordered[:cut, unknown], ordered[cut:, unknown]
        # The narrower side sets the scale, since the other may hold several more clusters.
        spreads = sorted([low.std(), high.std()])
        clarity = (high[0] - low[-1]) / (max(2 * spreads[0], spreads[1] / 2) + 1e-300)
        if clarity > clearest:
            best, clearest = points[:, unknown] <= low[-1], clarity
    return best
