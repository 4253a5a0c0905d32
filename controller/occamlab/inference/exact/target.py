"""A posterior as the samplers see it: a likelihood over standard normals, a row for each draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occamlab.models.blocks import Floats

# From points to their log density and its gradient.
Differentiable = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Target:
    """The gradient of ``with_gradient`` only steers proposals, and so may be approximate."""

    dimension: int
    log_likelihood: Callable[[Floats], Floats]
    with_gradient: Differentiable


def log_prior(points: Floats) -> Floats:
    return -0.5 * (np.einsum("ni,ni->n", points, points) + points.shape[1] * np.log(2 * np.pi))
