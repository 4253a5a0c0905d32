"""A posterior as the samplers see it: a likelihood over standard normals, a row for each draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occamlab.likelihood.density import Likelihood
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import Floats

MANY_DIMENSIONS = 10

# From points to their log density and its gradient.
Differentiable = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Target:
    """``terms`` gives residuals and log scales, a row of each for a draw, such that the log
    likelihood is about ``-sum(residuals ** 2) / 2 - sum(log_scales)``. They and the gradient only
    steer proposals, and so may be approximate. ``nudge`` is the step for their differences.
    """

    dimension: int
    log_likelihood: Callable[[Floats], Floats]
    with_gradient: Differentiable
    terms: Callable[[Floats], tuple[Floats, Floats]]
    nudge: float = 1e-7


def log_prior(points: Floats) -> Floats:
    return -0.5 * (np.einsum("ni,ni->n", points, points) + points.shape[1] * np.log(2 * np.pi))


def as_target(likelihood: Likelihood, parameters: Parameters) -> Target:
    def log_likelihood(normals: Floats) -> Floats:
        return likelihood(parameters.from_normals(normals.T))

    def with_gradient(normals: Floats) -> tuple[Floats, Floats]:
        table = parameters.from_normals(normals.T)
        values, gradient = likelihood.with_gradient(table)
        return values, parameters.pull_back(normals.T, table, gradient).T

    def terms(normals: Floats) -> tuple[Floats, Floats]:
        residuals, log_scales = likelihood.terms(parameters.from_normals(normals.T))
        return residuals.T, log_scales.T

    return Target(len(parameters.unknown), log_likelihood, with_gradient, terms)
