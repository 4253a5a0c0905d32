"""The evidence itself: importance sampling from a mixture fitted to the posterior."""

from dataclasses import dataclass

import numpy as np

from occamlab.inference.exact.mixture import Mixture
from occamlab.inference.exact.tempering import LogLikelihood, log_prior
from occamlab.inference.exact.weights import effective_size, log_mean, normalise, tail_shape
from occamlab.models.blocks import Floats

_MOST_REFITS = 6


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

    def draw(mixture: Mixture) -> WeightedSample:
        points = mixture.sample(batch, rng)
        log_weights = log_likelihood(points) + log_prior(points) - mixture.log_density(points)
        return WeightedSample(points, log_weights)

    points, weights = particles, np.full(len(particles), 1 / len(particles))
    for _ in range(_MOST_REFITS):
        proposal = Mixture.fit(points, weights, rng, steps=12).with_defences()
        trial = draw(proposal)
        if trial.standard_error < target_error * 2:
            break
        points, weights = _pool(points, weights, trial)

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


def _pool(points: Floats, weights: Floats, trial: WeightedSample) -> tuple[Floats, Floats]:
    """Old and new draws together, each set counting for its effective size."""
    if not np.isfinite(trial.log_weights).any():
        return points, weights
    # Capped, the rare huge weights pull a component their way without collapsing the fit.
    fresh = np.minimum(normalise(trial.log_weights), 1 / np.sqrt(len(trial.points)) / 4)
    fresh /= fresh.sum()
    pooled = np.concatenate([weights * effective_size(weights), fresh * effective_size(fresh)])
    kept = pooled > 0.02
    return np.vstack([points, trial.points])[kept], pooled[kept] / pooled[kept].sum()
