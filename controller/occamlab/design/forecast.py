"""What each model expects at every candidate condition, as a mixture of normal distributions.

Posterior draws are split into cells of similar predictions, and each cell becomes a normal
distribution of low rank over the candidates. Unlike a cloud of particles, such a mixture can
still adapt to a plate of 384 wells, as the model itself would.

Shapes are written with K cells, C candidates and Q readings of a well. Readings are centred and
whitened, so that a well's own noise is Q independent standard normals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from occamlab.campaign.effects import RandomEffect
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.scenarios import PredictedReadings, predict_readings, reader_ceilings
from occamlab.hints import Progress, silently
from occamlab.inference.results import Analysis
from occamlab.numerics.batching import Floats, Indices
from occamlab_protocols.conditions import Condition

_FITTED_DRAWS = 2048
_SMALLEST_CELL = 32
_MOST_DIRECTIONS = 128
# A direction that moves all the candidates together by less than this variance cannot be seen.
_FAINTEST_DIRECTION = 0.01
# The reads of one well are summarised by at most this many of their principal components.
_MOST_COMPONENTS = 4
# Readings further out than this, in units of noise, are as telling as any, and would overflow.
_MAX_READING_IN_SIGMAS = 1e4


@dataclass(frozen=True)
class Forecast:
    """One model's mixture, and held-out draws that serve as possible truths.

    Cell k reads ``means[k] + loadings[k] @ z + plate_loadings[k] @ u``, with z and u standard
    normal, plus independent ``leftover[k]`` and the noise. The u are the effects that each plate
    draws afresh. ``means`` and ``leftover`` are (K, C, Q), and the loadings (K, C, Q, rank).
    ``truths`` is (draws, C, Q), and ``truth_cells`` gives the cell that is nearest to each.
    ``layout_errors`` holds the loadings, (C, Q, readouts), of the effects that follow a layout, if
    they are not counted as noise.
    """

    probability: float
    means: Floats
    loadings: Floats
    plate_loadings: Floats
    leftover: Floats
    truths: Floats
    truth_cells: Indices
    layout_errors: Mapping[RandomEffect, Floats] = field(default_factory=dict)


def forecast_models(
    campaign: Campaign,
    analysis: Analysis,
    observations: Sequence[Observation],
    candidates: Sequence[Condition],
    rng: np.random.Generator,
    times: Sequence[float] | None = None,
    placed: bool = False,
    progress: Progress = silently,
) -> tuple[list[Forecast], NDArray[np.bool_]]:
    """Give each model's forecast, and the candidates at which all of them are defined.

    ``placed`` is for plates whose wells are laid out in a pattern, and not shuffled.
    """
    ceilings = reader_ceilings(campaign, observations)
    predictions = [
        predict_readings(
            campaign, name, model, observations, candidates, times, ceilings, rng, placed, progress
        )
        for name, model in analysis.models.items()
    ]
    progress("summarising the models' predictions")
    return forecasts_from(predictions, analysis)


def forecasts_from(
    predictions: Sequence[PredictedReadings], analysis: Analysis
) -> tuple[list[Forecast], NDArray[np.bool_]]:
    """Do the same from each model's predictions, given in the order of the analysis."""
    usable = np.all(
        [(p.defined > 0) & (p.defined >= p.defined.max() / 2) for p in predictions], axis=0
    )
    probabilities = np.array([model.probability for model in analysis.models.values()])
    centre = np.tensordot(probabilities, [np.median(p.location, axis=0) for p in predictions], 1)
    covariance = np.tensordot(probabilities, [p.well_covariance() for p in predictions], 1)
    whitening = _whitening(covariance, [p.location[:256] - centre for p in predictions])
    forecasts = []
    for probability, predicted in zip(probabilities, predictions, strict=True):
        readings = np.einsum("cqr,dcr->dcq", whitening, predicted.location - centre)
        forecasts.append(
            _fit(
                probability,
                np.clip(readings, -_MAX_READING_IN_SIGMAS, _MAX_READING_IN_SIGMAS),
                predicted,
                whitening,
            )
        )
    return forecasts, usable


def _whitening(covariance: Floats, offsets: Sequence[Floats]) -> Floats:
    """For each candidate, the map (Q, R) from its R readings to independent, telling summaries.

    ``covariance`` is (C, R, R). Of the whitened readings, the directions are kept in which the
    models' draws, (draws, C, R), vary most. Each draw counts alike, or the wildest would decide.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    if covariance.shape[1] <= _MOST_COMPONENTS:
        return whitening
    white = np.einsum("cqr,dcr->cdq", whitening, np.concatenate(offsets))
    white /= np.sqrt(1 + (white**2).sum(axis=2, keepdims=True))
    return np.linalg.eigh(white.mT @ white)[1][:, :, -_MOST_COMPONENTS:].mT @ whitening


def _fit(
    probability: float, readings: Floats, predicted: PredictedReadings, whitening: Floats
) -> Forecast:
    """``readings`` is (draws, C, Q)."""
    shape, flat = readings.shape[1:], readings.reshape(len(readings), -1)
    fitted = flat[:_FITTED_DRAWS]
    cells = _split(fitted, max(_SMALLEST_CELL, 8 * predicted.unknowns))
    means = fitted[cells].mean(axis=1)
    offsets = (fitted[cells] - means[:, None]) / np.sqrt(max(cells.shape[1] - 1, 1))
    variances, directions = np.linalg.eigh(offsets @ offsets.mT)
    # Twice the unknowns leaves room for the curvature of the predictions within a cell.
    visible = int((variances > _FAINTEST_DIRECTION).sum(axis=1).max())
    rank = max(min(2 * predicted.unknowns + 2, _MOST_DIRECTIONS, visible), 1)
    loadings = offsets.mT @ directions[:, :, -rank:]
    leftover = np.maximum((offsets**2).sum(axis=1) - (loadings**2).sum(axis=2), 0)
    typical = cells[np.arange(len(cells)), (offsets**2).sum(axis=2).argmin(axis=1)]
    plate_loadings = np.einsum("cqr,kcru->kcqu", whitening, predicted.plate_loadings(typical))
    held_out = flat[_FITTED_DRAWS:] if len(flat) > _FITTED_DRAWS else flat
    return Forecast(
        probability,
        means.reshape(-1, *shape),
        loadings.reshape(len(cells), *shape, rank),
        np.clip(plate_loadings, -_MAX_READING_IN_SIGMAS, _MAX_READING_IN_SIGMAS),
        leftover.reshape(-1, *shape),
        held_out.reshape(-1, *shape),
        ((means**2).sum(axis=1) - 2 * held_out @ means.T).argmin(axis=1),
        {effect: whitening @ errors for effect, errors in predicted.layout_errors().items()},
    )


def _split(readings: Floats, smallest: int) -> Indices:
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
