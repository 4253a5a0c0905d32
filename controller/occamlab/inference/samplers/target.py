"""A posterior as the samplers see it: a likelihood over standard normals, a row for each draw."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from occamlab.campaign.priors import Prior
from occamlab.likelihood.density import Likelihood
from occamlab.likelihood.joint import JointLikelihood
from occamlab.likelihood.summary import telling_predictions
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import Floats, Indices

# From this many unknowns of the model and its noise, a random walk no longer mixes.
MANY_DIMENSIONS = 10
# Cell-line constants and the sizes of effects are nearly normal, and a mixture copes with more.
_MOST_FOR_A_MIXTURE = 28


# From typical draws, a function that gives a few predictions for any draws, (N, k), in units of the
# noise; and the indices of the unknowns that describe the noise and the effects.
Reduction = Callable[[Floats], tuple[Callable[[Floats], Floats], Indices]]


@dataclass(frozen=True)
class Target:
    """A likelihood of ``dimension`` unknowns with independent standard normal priors.

    ``least_squares`` gives residuals and log scales, a row of each for a draw, such that the log
    likelihood is about ``-sum(residuals ** 2) / 2 - sum(log_scales)``. They and the gradient only
    steer proposals, and so may be approximate. ``nudge`` is the step for their differences. The
    last ``nuisance`` unknowns are cell-line constants and sizes of effects, which have one mode.

    A ``reduction`` allows a surrogate of the likelihood to be fitted. A ``pilot`` is the same
    likelihood on a part of the data. ``bounded`` gives, by index, each unknown whose prior has
    bounds: the log of their ratio if it is uniform between positive ones, and else zero.
    """

    dimension: int
    log_likelihood: Callable[[Floats], Floats]
    with_gradient: Callable[[Floats], tuple[Floats, Floats]]
    least_squares: Callable[[Floats], tuple[Floats, Floats]]
    nudge: float = 1e-7
    nuisance: int = 0
    reduction: Reduction | None = None
    pilot: "Target | None" = None
    bounded: Mapping[int, float] = field(default_factory=dict)

    @property
    def needs_gradients(self) -> bool:
        """Whether the dimensions are so many that only Hamiltonian moves mix."""
        core = self.dimension - self.nuisance
        return core >= MANY_DIMENSIONS or self.dimension > _MOST_FOR_A_MIXTURE

    def log_ratio(self, points: Floats, base: "Base") -> Floats:
        """``log(prior * likelihood / base)`` at each point."""
        likelihoods = self.log_likelihood(points)
        if isinstance(base, StandardNormal):
            return likelihoods
        return likelihoods + log_prior(points) - base.log_density(points)


class Base(Protocol):
    """A normalised distribution from which a sampler sets out for the posterior."""

    def log_density(self, points: Floats) -> Floats:
        """The log density at each point, (N,)."""

    def with_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density, and its gradient, (N, d)."""


class StandardNormal:
    """The prior, as a base."""

    def log_density(self, points: Floats) -> Floats:
        """The log density at each point, (N,)."""
        return log_prior(points)

    def with_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density, and its gradient, (N, d)."""
        return log_prior(points), -points


PRIOR = StandardNormal()


def log_prior(points: Floats) -> Floats:
    """The standard normal log density of each row."""
    return -0.5 * (np.einsum("ni,ni->n", points, points) + points.shape[1] * np.log(2 * np.pi))


def as_target(likelihood: Likelihood, parameters: Parameters) -> Target:
    """The likelihood as a function of the normals that ``parameters`` maps to their priors."""

    def log_likelihood(normals: Floats) -> Floats:
        return likelihood(parameters.from_normals(normals.T))

    def with_gradient(normals: Floats) -> tuple[Floats, Floats]:
        table = parameters.from_normals(normals.T)
        values, gradient = likelihood.with_gradient(table)
        return values, parameters.pull_back(normals.T, table, gradient).T

    def least_squares(normals: Floats) -> tuple[Floats, Floats]:
        residuals, log_scales = likelihood.least_squares(parameters.from_normals(normals.T))
        return residuals.T, log_scales.T

    def reduction(typical: Floats) -> tuple[Callable[[Floats], Floats], Indices]:
        predict = telling_predictions(likelihood, parameters.from_normals(typical.T))
        sizes = np.flatnonzero([name.startswith(("noise.", "sd.")) for name in parameters.unknown])
        return lambda normals: predict(parameters.from_normals(normals.T)).T, sizes

    return Target(
        len(parameters.unknown),
        log_likelihood,
        with_gradient,
        least_squares,
        nuisance=len(parameters.nuisance),
        reduction=reduction if likelihood.is_varied else None,
        pilot=as_target(likelihood.pilot, parameters) if likelihood.pilot else None,
        bounded={i: _span(p) for i, p in enumerate(parameters.unknown.values()) if p.bounded},
    )


def as_joint_target(likelihood: Likelihood, parameters: Parameters) -> Target:
    """The same, with the random effects as further unknowns after the parameters."""
    joint, count = JointLikelihood(likelihood), len(parameters.unknown)

    def table_of(normals: Floats) -> Floats:
        return np.vstack([parameters.from_normals(normals.T[:count]), normals.T[count:]])

    def with_gradient(normals: Floats) -> tuple[Floats, Floats]:
        values, gradient = joint.with_gradient(table := table_of(normals))
        by_normal = parameters.pull_back(normals.T[:count], table, gradient)
        return values, np.vstack([by_normal, gradient[len(parameters.rows) :]]).T

    def least_squares(normals: Floats) -> tuple[Floats, Floats]:
        residuals, log_scales = joint.least_squares(table_of(normals))
        return residuals.T, log_scales.T

    dimension = count + likelihood.effects.count
    return Target(dimension, lambda own: joint(table_of(own)), with_gradient, least_squares)


def _span(prior: Prior) -> float:
    return (
        0.0 if prior.logarithmic or prior.first <= 0 else float(np.log(prior.second / prior.first))
    )
