"""A posterior as the samplers see it: a likelihood over standard normals, a row for each draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occamlab.models.blocks import Floats

MANY_DIMENSIONS = 10

# From points to their log density and its gradient.
Differentiable = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Target:
    """``terms`` gives residuals and log scales, a row of each for a draw, such that the log
    likelihood is about ``-sum(residuals ** 2) / 2 - sum(log_scales)``. They and the gradient only
    steer proposals, and so may be approximate.
    """

    dimension: int
    log_likelihood: Callable[[Floats], Floats]
    with_gradient: Differentiable
    terms: Callable[[Floats], tuple[Floats, Floats]]


def log_prior(points: Floats) -> Floats:
    return -0.5 * (np.einsum("ni,ni->n", points, points) + points.shape[1] * np.log(2 * np.pi))
