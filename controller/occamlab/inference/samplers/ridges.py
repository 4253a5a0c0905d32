"""A mixture that is fitted on the parameters' own scales, where ridges are straight.

Parameters often trade against each other linearly in their logs. The map from a bounded prior to a
standard normal bends such a ridge sharply near the bound, and a mixture in the normals then leaves
that end with enormous importance weights.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from occamlab.inference.samplers.mixture import Mixture
from occamlab.inference.samplers.target import Target, log_prior
from occamlab.numerics.batching import Floats

# An unknown lies on a ridge if the others pin it to within this much of its prior's width.
_PINNED = 0.5


class RidgeMixture:
    """A proposal fitted to ``draws``, (N, d), by ``steps`` of expectation-maximisation.

    A bounded unknown on a ridge is replaced by its place between the bounds, from 0 to 1.
    """

    def __init__(self, target: Target, draws: Floats, rng: np.random.Generator, steps: int) -> None:
        covariance = np.cov(draws.T) + 1e-20 * np.eye(target.dimension)
        pinned = np.linalg.pinv(covariance).diagonal() > _PINNED**-2
        self._own = [index for index in target.bounded if pinned[index]]
        self._spans = np.array([max(target.bounded[index], 1e-6) for index in self._own])
        places = draws.copy()
        places[:, self._own] = (
            np.log1p(np.expm1(self._spans) * ndtr(draws[:, self._own])) / self._spans
        )
        self._mixture = Mixture.fit(places, rng, steps).with_wider_copies()

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Of ``count`` draws, those within the bounds; and the log of prior over proposal there."""
        points = self._mixture.sample(count, rng)
        places = points[:, self._own]
        inside = (np.abs(places - 0.5) < 0.5 - 1e-12).all(axis=1)
        points, places = points[inside], places[inside] * self._spans
        log_priors = (places + np.log(self._spans / np.expm1(self._spans))).sum(axis=1)
        log_priors += log_prior(np.delete(points, self._own, axis=1))
        log_ratios = log_priors - self._mixture.log_density(points)
        points[:, self._own] = ndtri(np.expm1(places) / np.expm1(self._spans))
        return points, log_ratios
