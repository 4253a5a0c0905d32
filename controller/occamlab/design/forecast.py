"""What each model expects at every candidate condition, as a mixture of normal distributions.

Posterior draws are split into cells of similar predictions, and each cell becomes a normal
distribution of low rank over the candidates. Unlike a cloud of particles, such a mixture can
still adapt to a plate of 384 wells, as the model itself would. Readings are centred, and measured
in units of each candidate's noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.inference.results import Analysis
from occamlab.likelihood.noise import error_distribution
from occamlab.likelihood.predictor import Prediction, Predictor
from occamlab.models.simulator.emulator import load_emulator
from occamlab.numerics.batching import Floats
from occamlab_protocols.conditions import Condition

_FITTED_DRAWS = 2048
_SMALLEST_CELL = 32
_MOST_DIRECTIONS = 128
# Readings further out than this, in units of noise, are as telling as any, and would overflow.
_FARTHEST = 1e4


@dataclass(frozen=True)
class Forecast:
    """One model's mixture, and held-out draws that serve as possible truths.

    Cell ``k`` reads ``means[k] + loadings[k] @ z`` with ``z`` standard normal, plus independent
    ``leftover[k]`` and the noise. The last ``z`` is the plate effect.
    """

    probability: float
    means: Floats
    loadings: Floats
    leftover: Floats
    truths: Floats
    truth_shifts: Floats


def forecast_models(
    campaign: Campaign,
    analysis: Analysis,
    observations: Sequence[Observation],
    candidates: Sequence[Condition],
) -> tuple[list[Forecast], NDArray[np.bool_]]:
    """Each model's forecast, and the candidates at which all of them are defined."""
    predictions = {}
    for name, model in analysis.models.items():
        predictor = Predictor(
            campaign, name, candidates, load_emulator(campaign, name, model.checkpoint)
        )
        predictions[name] = predictor(predictor.posterior(model.draws))
    defined = [np.isfinite(p.location).mean(axis=1) for p in predictions.values()]
    usable = np.all([(share > 0) & (share >= share.max() / 2) for share in defined], axis=0)
    predictions = {name: _mend(prediction) for name, prediction in predictions.items()}

    def average(field: str) -> Floats:
        medians = [np.median(getattr(p, field), axis=1) for p in predictions.values()]
        return np.array([model.probability for model in analysis.models.values()]) @ medians

    centre = average("location")[:, None]
    noise = average("scale")[:, None] / np.sqrt(error_distribution(campaign.noise).information)
    # Above the reader's ceiling every prediction reads the same.
    ceiling = min((well.value for well in observations if well.censored), default=np.inf)
    ceiling = np.log(ceiling) if campaign.noise.on_log_scale else ceiling
    forecasts = []
    for name, prediction in predictions.items():
        readings = (np.minimum(prediction.location, ceiling) - np.minimum(centre, ceiling)) / noise
        shifts = np.where(prediction.location < ceiling, prediction.plate_shift / noise, 0)
        readings, shifts = (np.clip(a.T, -_FARTHEST, _FARTHEST) for a in (readings, shifts))
        model = analysis.models[name]
        forecasts.append(_fit(model.probability, readings, shifts, len(model.draws)))
    return forecasts, usable


def _mend(prediction: Prediction) -> Prediction:
    """Put a typical prediction in place of each undefined one."""
    undefined = ~np.isfinite(prediction.location)
    if not undefined.any():
        return prediction

    def fill(values: Floats) -> Floats:
        typical = np.ma.median(np.ma.array(values, mask=undefined), axis=1).filled(1.0)
        return np.where(undefined, typical[:, None], values)

    return replace(
        prediction,
        location=fill(prediction.location),
        scale=fill(prediction.scale),
        plate_shift=fill(prediction.plate_shift),
    )


def _fit(probability: float, readings: Floats, shifts: Floats, unknowns: int) -> Forecast:
    """``readings`` and ``shifts`` are draws by candidates."""
    if len(readings) == 1:
        return Forecast(probability, readings, shifts[:, :, None], 0 * readings, readings, shifts)
    fitted = readings[:_FITTED_DRAWS]
    cells = _split(fitted, max(_SMALLEST_CELL, 8 * unknowns))
    means = fitted[cells].mean(axis=1)
    offsets = (fitted[cells] - means[:, None]) / np.sqrt(cells.shape[1] - 1)
    # Twice the unknowns leaves room for the curvature of the predictions within a cell.
    rank = min(2 * unknowns + 2, _MOST_DIRECTIONS, *offsets.shape[1:])
    directions = np.linalg.eigh(offsets @ offsets.mT)[1][:, :, -rank:]
    loadings = offsets.mT @ directions
    leftover = np.maximum((offsets**2).sum(axis=1) - (loadings**2).sum(axis=2), 0)
    loadings = np.concatenate([loadings, shifts[cells].mean(axis=1)[:, :, None]], axis=2)
    held_out = np.s_[_FITTED_DRAWS:]
    return Forecast(probability, means, loadings, leftover, readings[held_out], shifts[held_out])


def _split(readings: Floats, smallest: int) -> NDArray[np.intp]:
    """Halve the draws along their main direction, again and again: cells by members."""
    cells = np.arange(len(readings))[None]
    while cells.shape[1] >= 2 * smallest:
        offsets = readings[cells] - readings[cells].mean(axis=1, keepdims=True)
        scores = np.abs(offsets).sum(axis=2, keepdims=True)
        for _ in range(8):
            scores = offsets @ (offsets.mT @ scores)
            scores /= np.abs(scores).max(axis=1, keepdims=True) + 1e-300
        order = np.argsort(scores[:, :, 0], axis=1, kind="stable")
        cells = np.take_along_axis(cells, order, axis=1).reshape(2 * len(cells), -1)
    return cells
