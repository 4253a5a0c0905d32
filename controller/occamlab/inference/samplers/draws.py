"""The draws that the attempts have found so far, and the proposal that is fitted to them."""

import math

import numpy as np

from occamlab.inference.samplers.annealing import Annealed
from occamlab.inference.samplers.proposals import Proposal
from occamlab.inference.samplers.target import Target
from occamlab.inference.samplers.weights import effective_size, largest_power, normalise, resample
from occamlab.numerics.batching import Floats

_MAX_DRAWS = 6000
# Draws lean towards what their proposal neglected by up to this power of the ratio, as long as
# they keep this share of their worth.
_MAX_TILT, _TILTED_WORTH = 0.7, 0.2


class DrawPool:
    """Draws of the target's posterior, and ``guesses``, which are draws of one like it.

    ``hot`` draws are from the way between the priors and the posterior. They reach further along
    its ridges and arms than its own draws do.
    """

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self.guesses: list[Floats] = []
        self.hot: Floats | None = None
        self.found: list[tuple[float, Floats]] = []

    def sample_of(self, annealed: Annealed, is_tilted: bool) -> Floats:
        """Equally weighted draws of an attempt, about as many as they are worth.

        An arm that the proposal neglected has few draws. If they are ``is_tilted``, half are chosen
        for lying in such places, so that the next proposal gives those components of their own.
        """
        weights, ratios = annealed.visited.balanced_weights(), annealed.log_ratios
        if is_tilted:
            power = largest_power(ratios, _MAX_TILT, _TILTED_WORTH, weights)
            weights = (weights + normalise(np.log(weights + 1e-300) + power * ratios)) / 2
        count = min(2 * int(effective_size(weights)) + 64, _MAX_DRAWS)
        return annealed.visited.points[resample(weights, count, self._rng)]

    def draws(self) -> Floats:
        """All of them. An attempt's count for less as its log evidence falls below the highest."""
        top = max((estimate for estimate, _ in self.found), default=0.0)
        counts = np.array([len(d) * math.exp((estimate - top) / 2) for estimate, d in self.found])
        counts *= _MAX_DRAWS / max(counts.sum(), _MAX_DRAWS)
        thinned = (
            draws[np.linspace(0, len(draws) - 1, round(count)).astype(int)]
            for (_, draws), count in zip(self.found, counts, strict=True)
        )
        return np.vstack([*self.guesses, *thinned])

    def proposal(self) -> Proposal:
        """A proposal fitted to the draws."""
        if not self._target.dimension:
            return Proposal.of_priors(0)
        return Proposal.fit(self.draws(), self._target.core, self._rng, self.hot)
