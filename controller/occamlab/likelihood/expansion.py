"""A guess at the random effects from the parameters alone, about which the model is linearised."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import Floats

# A regression needs several draws for each of its coefficients.
_DRAWS_A_COEFFICIENT = 4
_RIDGE = 1e-3
# The guess follows a parameter for this many of the draws' standard deviations.
_REACH = 4.0


@dataclass(frozen=True)
class ExpansionPoint:
    """A ridge regression of the effects' modes on the parameters, fitted to posterior draws.

    An effect trades against parameters, as potency does against an affinity, and nearly linearly in
    their logs. Linearising at the guess makes one evaluation of the model nearly as good as
    iterating. The errors that the effects leave are guessed too, since they mark the outliers.
    """

    parameters: Parameters
    centre: Floats
    spread: Floats
    coefficients: Floats
    intercept: Floats
    latent_count: int

    @classmethod
    def fit(cls, parameters: Parameters, table: Floats, latents: Floats, misses: Floats) -> Self:
        """From a ``table`` of draws, their modes, (N, D), and their errors on the noise's scale."""
        targets = np.vstack([latents, misses])
        usable = np.isfinite(targets).all(axis=0)
        values, targets = parameters.on_own_scales(table[:, usable]), targets[:, usable]
        centre = values.mean(axis=1, keepdims=True)
        spread = values.std(axis=1, keepdims=True) + 1e-12 * np.abs(centre) + 1e-300
        scaled, count = (values - centre) / spread, int(usable.sum())
        coefficients = np.zeros((len(targets), len(values)))
        if count >= _DRAWS_A_COEFFICIENT * len(values):
            gram = scaled @ scaled.T + _RIDGE * count * np.eye(len(values))
            coefficients = np.linalg.solve(gram, scaled @ targets.T).T
        intercept = targets.mean(axis=1, keepdims=True)
        return cls(parameters, centre, spread, coefficients, intercept, len(latents))

    def guess(self, table: Floats) -> tuple[Floats, Floats]:
        """For each column, the effects, (N, D), and the errors that they leave, (M, D)."""
        scaled = (self.parameters.on_own_scales(table) - self.centre) / self.spread
        both = self.intercept + self.coefficients @ np.clip(scaled, -_REACH, _REACH)
        return both[: self.latent_count], both[self.latent_count :]
