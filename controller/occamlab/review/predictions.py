"""What the weighed models predict, for drawing. Nothing here changes the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.inference.results import Analysis
from occamlab.likelihood.density import Likelihood
from occamlab.likelihood.noise import error_distribution
from occamlab.likelihood.predictor import Predictor
from occamlab.models.simulator.emulator import load_emulator
from occamlab.numerics.batching import Floats
from occamlab_protocols.conditions import Condition

_DRAWS = 1024
_RESIDUAL_DRAWS = 64


@dataclass(frozen=True)
class Curve:
    """A prediction by condition. ``low`` and ``high`` bound 95% of readings on a typical plate.

    ``location`` holds draws on the noise's scale, on which ``noise`` is one sigma.
    """

    median: Floats
    low: Floats
    high: Floats
    location: Floats
    noise: Floats


def predict(
    campaign: Campaign, analysis: Analysis, model: str, conditions: Sequence[Condition]
) -> Curve:
    """A model's posterior prediction at each condition."""
    emulator = load_emulator(campaign, model, analysis.models[model].checkpoint)
    predictor = Predictor(campaign, model, conditions, emulator)
    prediction = predictor(predictor.posterior(analysis.models[model].draws, _DRAWS))
    location = np.where(np.isfinite(prediction.location), prediction.location, np.nan)
    rng, noise = np.random.default_rng(0), campaign.noise
    count = location.shape[1] if location.shape[1] > 1 else _DRAWS
    errors = error_distribution(noise).sample((count,), rng)
    low, high = _quantiles(location + prediction.scale * errors, [0.025, 0.975])
    [median] = _quantiles(location, [0.5])
    if noise.on_log_scale:
        median, low, high = np.exp([median, low, high])
    return Curve(median, low, high, location, _quantiles(prediction.scale, [0.5])[0])


def _quantiles(values: Floats, levels: list[float]) -> Floats:
    """Of each row's defined values, and NaN for a row with none."""
    ordered = np.sort(values, axis=1)
    ranks = np.outer(levels, np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)).round().astype(int)
    return ordered[np.arange(len(values)), ranks]


def gap(first: Curve, second: Curve) -> Floats:
    """The first prediction less the second, in sigmas of one well: quartiles, a row each."""
    return _quantiles(first.location - second.location, [0.25, 0.5, 0.75]) / first.noise


@dataclass(frozen=True)
class Residuals:
    """By well: its own error in sigmas, and its reading less the random effects."""

    errors: Floats
    corrected: Floats
    expected: Floats


def residuals(
    campaign: Campaign, analysis: Analysis, model: str, wells: Sequence[Observation]
) -> Residuals:
    """A model's posterior median error at each well."""
    emulator = load_emulator(campaign, model, analysis.models[model].checkpoint)
    likelihood = Likelihood(campaign, model, wells, emulator)
    table = likelihood.predictor.posterior(analysis.models[model].draws, _RESIDUAL_DRAWS)
    found = likelihood.residuals(table)
    errors, prediction = found.errors, found.prediction
    expected = np.median(likelihood.predictor(table).location, axis=1)
    corrected = expected + np.median(errors * prediction.scale, axis=1)
    if campaign.noise.on_log_scale:
        expected, corrected = np.exp([expected, corrected])
    return Residuals(np.median(errors, axis=1), corrected, expected)
