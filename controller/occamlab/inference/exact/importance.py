"""The evidence itself: importance sampling from a mixture fitted to the posterior."""

from dataclasses import dataclass

import numpy as np

from occamlab.inference.exact.proposal import Proposal
from occamlab.inference.exact.tempering import LogLikelihood, log_prior, move
from occamlab.inference.exact.weights import log_mean, normalise, resample, tail_shape
from occamlab.models.blocks import Floats

_MOST_REFITS = 8
# Some draws come from the prior, so that no region has a weight without bound.
_PRIOR_SHARE = 0.02


@dataclass(frozen=True)
class WeightedSample:
    points: Floats
    log_weights: Floats

    @property
    def log_evidence(self) -> float:
        return log_mean(self.log_weights)

    @property
    def standard_error(self) -> float:
        """Of the log evidence. A heavy tail hides variance, and so widens it."""
        weights = normalise(self.log_weights)
        plain = np.sqrt(max(weights @ weights - 1 / len(weights), 0))
        return float(plain * (1 + 3 * np.clip(tail_shape(weights) - 0.3, 0, 0.7)))


def sample_posterior(
    log_likelihood: LogLikelihood,
    particles: Floats,
    batch: int,
    target_error: float,
    most_batches: int,
    rng: np.random.Generator,
) -> WeightedSample:
    """Refine the proposal, then freeze it and draw until the error is down to ``target_error``.

    Draws that shaped the proposal do not enter the estimate, which they would bias.
    """

    def draw(proposal: Proposal) -> WeightedSample:
        points = proposal.sample(batch, rng)
        from_prior = rng.random(batch) < _PRIOR_SHARE
        points[from_prior] = rng.standard_normal((from_prior.sum(), points.shape[1]))
        log_ratio = np.logaddexp(
            np.log(_PRIOR_SHARE),
            np.log1p(-_PRIOR_SHARE) + proposal.log_density(points) - log_prior(points),
        )
        return WeightedSample(points, log_likelihood(points) - log_ratio)

    visited, stride = particles, 1.0
    for _ in range(_MOST_REFITS):
        evenly = np.full(len(visited), 1 / len(visited))
        proposal = Proposal.fit(visited, evenly, rng, steps=10).widened()
        trial = draw(proposal)
        if trial.standard_error < 2 * target_error:
            break
        # A heavy weight marks a region that the proposal neglects. Its copies spread out to map it.
        points = trial.points[resample(normalise(trial.log_weights), len(particles), rng)]
        stride = move(log_likelihood, 1.0, proposal, points, log_likelihood(points), stride, rng)
        visited = np.vstack([visited, points])

    sample = draw(proposal)
    for _ in range(most_batches - 1):
        if sample.standard_error <= target_error:
            break
        more = draw(proposal)
        sample = WeightedSample(
            np.vstack([sample.points, more.points]),
            np.concatenate([sample.log_weights, more.log_weights]),
        )
    return sample
