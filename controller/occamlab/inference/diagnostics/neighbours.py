"""Which measurements would miss together if a model were wrong."""

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.numerics.batching import Floats

_NEIGHBOURS, _MOST_NEIGHBOURS = 3, 24


class Neighbours:
    """``groups`` lists the replicates of each condition, read and readout.

    ``averaging``, (groups, M), takes independent standard normals to one for each group.
    ``statistics`` are quadratic forms of normal scores, (M, D), that a misfit makes large.
    """

    def __init__(self, campaign: Campaign, observations: Sequence[Observation]) -> None:
        self.groups = _grouped([_condition(well) for well in observations])
        sizes = np.array([len(group) for group in self.groups])
        rows = np.repeat(np.arange(len(sizes)), sizes)
        entries = (1 / np.sqrt(sizes)[rows], (rows, np.concatenate(self.groups)))
        self.averaging = sparse.csr_array(entries, shape=(len(sizes), len(observations)))
        self._sizes = sizes
        self._links = _nearest(campaign, [observations[group[0]] for group in self.groups])
        self._earlier, self._later = _successive_reads(observations)
        self.statistics: dict[str, Callable[[Floats], Floats]] = {}
        if sizes.max() > 1:
            self.statistics["replicates"] = self._replicates
        if self._links.nnz:
            self.statistics["trend"] = self._trend
        if len(self._later):
            self.statistics["time"] = self._along_time

    def shared_variance(self, misses: Floats) -> float:
        """The mean square of what the ``misses``, (M,), of a condition have in common.

        Noise adds nothing to a product of two wells' misses, on average. A condition with no
        replicate is paired with its nearest neighbours.
        """
        sums = self.averaging @ misses * np.sqrt(self._sizes)
        squares = self.averaging @ misses**2 * np.sqrt(self._sizes)
        means, nearest = sums / self._sizes, self._links == 1
        by_pairs = (sums**2 - squares) / np.maximum(self._sizes * (self._sizes - 1), 1)
        by_neighbours = means * (nearest @ means) / np.maximum(nearest.sum(axis=1), 1)
        return float(np.mean(np.where(self._sizes > 1, by_pairs, by_neighbours)))

    def _replicates(self, scores: Floats) -> Floats:
        """The lack-of-fit sum of squares, less the part that each well makes alone."""
        alone = (self.averaging @ scores**2) / np.sqrt(self._sizes)[:, None]
        return ((self.averaging @ scores) ** 2 - alone).sum(axis=0)

    def _trend(self, scores: Floats) -> Floats:
        """Moran's statistic: each condition's score times those of its nearest."""
        means = self.averaging @ scores
        return np.einsum("gd,gd->d", means, self._links @ means)

    def _along_time(self, scores: Floats) -> Floats:
        """The lag-one autocovariance of each well's reads."""
        return np.einsum("md,md->d", scores[self._earlier], scores[self._later])


def _grouped(keys: Sequence[Hashable]) -> list[list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for index, key in enumerate(keys):
        groups.setdefault(key, []).append(index)
    return list(groups.values())


def _condition(well: Observation) -> Hashable:
    """Doses as reached, and true times, differ a little from plate to plate."""
    doses = tuple(f"{dose:.1e}" for _, dose in sorted(well.doses.items()))
    return well.cell_line, well.readout, doses, f"{well.time or 0:.1e}"


def _nearest(campaign: Campaign, firsts: Sequence[Observation]) -> sparse.csr_array:
    """Weights on each condition's nearest, by rank of dose and time, in its line and readout."""
    places = np.array(
        [[*(w.doses[name] for name in campaign.factors), w.time or 0] for w in firsts]
    )
    rows, columns, weights = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for group in _grouped([(well.cell_line, well.readout) for well in firsts]):
        if len(members := np.array(group)) < 2:
            continue
        ranks = np.array(
            [np.unique(column, return_inverse=True)[1] for column in places[members].T]
        ).T
        points = ranks / np.maximum(ranks.max(axis=0), 1)
        # The wider reach finds slow trends when doses are many and noise is large.
        reach = min(
            max(_NEIGHBOURS, int(np.sqrt(len(members)))), len(members) - 1, _MOST_NEIGHBOURS
        )
        rows.append(np.repeat(members, reach))
        columns.append(members[KDTree(points).query(points, reach + 1)[1][:, 1:]].ravel())
        weights.append(np.tile(1 / np.ceil(np.arange(1, reach + 1) / 2), len(members)))
    entries = (np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns)))
    return sparse.csr_array(entries, shape=(len(firsts), len(firsts)))


def _successive_reads(observations: Sequence[Observation]) -> np.ndarray:
    """The pairs of measurements that follow each other in one well and readout, (2, pairs)."""
    timed = [i for i, well in enumerate(observations) if well.time is not None and well.well]
    timed.sort(key=lambda index: observations[index].time or 0)
    wells = [(well.plate, well.well, well.readout) for well in (observations[i] for i in timed)]
    pairs = [(timed[a], timed[b]) for group in _grouped(wells) for a, b in pairwise(group)]
    return np.array(pairs, dtype=np.intp).reshape(-1, 2).T
