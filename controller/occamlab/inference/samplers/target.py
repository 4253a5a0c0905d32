"""A posterior as the samplers see it: a likelihood over standard normals, a row for each draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occamlab.numerics.batching import Floats, Indices


@dataclass(frozen=True)
class Target:
    """A likelihood of ``dimension`` unknowns with independent standard normal priors.

    A target ``with_gradient`` is sampled by Hamiltonian moves. ``least_squares`` gives residuals
    and log scales, a row of each for a draw, such that the log likelihood is about
    ``-sum(residuals ** 2) / 2 - sum(log_scales)``. They and the gradient only steer the sampler,
    and so may be approximate. ``nudge`` is the step for the residuals' differences. ``swapped``
    gives a point with its unknowns' values in another order, where their priors may differ.

    The last ``nuisance`` unknowns are cell-line constants, sizes of effects and effects, which have
    one mode. ``integrated`` counts the effects that each evaluation integrates out. A ``pilot`` is
    the same likelihood on a part of the data.

    Where ``log_likelihood`` is an approximation, ``log_correction`` gives the log of an unbiased
    estimate of the true likelihood over it. ``fitted_to`` then gives the target whose approximation
    suits some draws, if the likelihood is raised to some power.
    """

    dimension: int
    log_likelihood: Callable[[Floats], Floats]
    least_squares: Callable[[Floats], tuple[Floats, Floats]]
    with_gradient: Callable[[Floats], tuple[Floats, Floats]] | None = None
    nudge: float = 1e-7
    swapped: Callable[[Floats, Indices], Floats] = np.take
    nuisance: int = 0
    integrated: int = 0
    pilot: "Target | None" = None
    log_correction: Callable[[Floats, np.random.Generator], Floats] | None = None
    fitted_to: Callable[[Floats, float], "Target"] | None = None

    @property
    def core(self) -> int:
        """How many of the first unknowns are the model's and the noise's."""
        return self.dimension - self.nuisance

    @property
    def size(self) -> int:
        """How many numbers an evaluation depends on, which stands for its cost."""
        return self.dimension + self.integrated

    def near(self, points: Floats, power: float = 1.0) -> "Target":
        """The target with any approximation fitted to these points."""
        return self.fitted_to(points, power) if self.fitted_to else self

    def log_posterior(self, points: Floats) -> Floats:
        """``log(prior * likelihood)`` at each point, (N,)."""
        return self.log_likelihood(points) + log_prior(points)


def log_prior(points: Floats) -> Floats:
    """The standard normal log density of each row."""
    return -0.5 * (np.einsum("ni,ni->n", points, points) + points.shape[1] * np.log(2 * np.pi))
