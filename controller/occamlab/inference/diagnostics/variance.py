"""Where the variance of a reading comes from."""

import numpy as np

from occamlab.campaign.effects import WELL_NOISE
from occamlab.likelihood.density import Likelihood, Residuals
from occamlab.numerics.batching import Floats


def variance_shares(
    likelihood: Likelihood, table: Floats, residuals: Residuals
) -> dict[str, float]:
    """Each effect's share of the variance on the noise's scale, largest first.

    An effect's variance at a measurement is ``Σ (design * size * d location / d shift) ** 2`` over
    its latent variables. That is averaged over the measurements and the posterior draws in
    ``table``.
    """
    effects, prediction = likelihood.effects, residuals.prediction
    variances = {
        WELL_NOISE: np.nanmean(prediction.scale**2) * likelihood.wells.distribution.variance
    }
    if prediction.jacobian is not None and effects.count:
        by_latent = effects.mean_squared_loadings(prediction.jacobian) * effects.sizes(table) ** 2
        for effect, variance in zip(effects.effect_of, np.nanmean(by_latent, axis=1), strict=True):
            variances[effect.name] = variances.get(effect.name, 0.0) + variance
    total = sum(variances.values())
    ordered = sorted(variances, key=lambda name: -variances[name])
    return {name: float(variances[name] / total) for name in ordered}
