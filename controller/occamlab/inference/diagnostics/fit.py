"""Posterior predictive checks: does the model describe the data, and how far does it miss?

For a posterior draw of a true model, the wells' own errors are independent draws of the noise
(Johnson 2007, pivotal quantities). Each check compares a statistic of those errors with its values
on fresh noise, and reports the median p-value over draws. An inferred sigma can grow until it
swallows a misfit and passes ``spread``, but it cannot stop replicates from missing together or
neighbouring doses from missing on the same side. What a preset's smooth misfit has absorbed is put
back into the errors first.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from occamlab.campaign.effects import MISFIT_SD
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.inference.diagnostics.neighbours import Neighbours
from occamlab.inference.results import Fit, Miss
from occamlab.likelihood.density import Likelihood, Residuals
from occamlab.numerics.batching import Floats

DRAWS = 200
_SIMULATIONS = 4000
# Large tables need fewer simulations, since their statistics are then close to normal.
_MOST_SIMULATED = 8_000_000
# One wild well must not fail a model, so no score counts for more than this.
_CLIP = 3.0
_MOST_MISSES = 8
_LEAST_RANGE = 1 / 3


def check_fit(
    campaign: Campaign,
    observations: Sequence[Observation],
    likelihood: Likelihood,
    residuals: Residuals,
    rng: np.random.Generator,
) -> Fit:
    """The checks' p-values, the misfit's size and where it lies. ``verdict`` judges them."""
    neighbours = Neighbours(campaign, observations)
    scale, latents = residuals.prediction.scale, residuals.latents
    is_misfit = np.array(
        [effect.size == MISFIT_SD for effect in likelihood.effects.effect_of], bool
    )
    smooth, others = (
        _mean_shift(likelihood, residuals, latents * chosen[:, None])
        for chosen in (is_misfit, ~is_misfit)
    )
    errors = _with_censored_drawn(likelihood, residuals, rng)
    own_scores, scores = (
        _scores(likelihood, residuals, e) for e in (errors, errors + smooth / scale)
    )
    p_values = p_values_of(
        {"spread": lambda z: (z * z).sum(axis=0), **neighbours.statistics},
        lambda name: own_scores if name == "spread" else scores,
        len(observations),
        rng,
    )
    misses = np.nanmean(errors * scale, axis=1) + smooth[:, 0]
    readings = likelihood.wells.values - others[:, 0]
    ranges = _response_ranges(observations, neighbours, readings)
    # Scatter beyond a sigma that cannot grow is misfit too, where it is more than chance.
    excess = np.nanmean((own_scores**2 - 1) * (scale / ranges[:, None]) ** 2) * (
        p_values["spread"] < 0.02
    )
    squares = [
        np.mean((smooth[:, 0] / ranges) ** 2),
        neighbours.shared_variance(misses / ranges),
        excess,
    ]
    return Fit(
        passed=True,
        p_values=p_values,
        misfit=float(np.sqrt(abs(np.max(np.array(squares))))),
        misses=_worst(campaign, observations, neighbours, likelihood.wells.values, misses, scores),
    )


def p_values_of(
    statistics: dict[str, Callable[[Floats], Floats]],
    scores_for: Callable[[str], Floats],
    count: int,
    rng: np.random.Generator,
) -> dict[str, float]:
    """The chance that ``count`` standard normals give more than each statistic's median."""
    batches = max(min(_SIMULATIONS, _MOST_SIMULATED // count) // DRAWS, 1)
    simulated: dict[str, list[Floats]] = {name: [] for name in statistics}
    for _ in range(batches):
        noise = np.clip(rng.standard_normal((count, DRAWS)), -_CLIP, _CLIP)
        for name, statistic in statistics.items():
            simulated[name].append(statistic(noise))
    p_values = {}
    for name, statistic in statistics.items():
        null, found = np.concatenate(simulated[name]), np.nanmedian(statistic(scores_for(name)))
        p_values[name] = float((1 + (null >= found).sum()) / (1 + null.size))
        if null.size < _SIMULATIONS:
            normal_tail = special.ndtr((null.mean() - found) / null.std())
            p_values[name] = max(float(normal_tail), 1 / (1 + _SIMULATIONS))
    return p_values


def normal_scores(likelihood: Likelihood, residuals: Residuals, rng: np.random.Generator) -> Floats:
    """The errors, (M, D), mapped to standard normals and clipped."""
    return _scores(likelihood, residuals, _with_censored_drawn(likelihood, residuals, rng))


def _mean_shift(likelihood: Likelihood, residuals: Residuals, latents: Floats) -> Floats:
    """How far these latent variables move each location, averaged over the draws, (M, 1)."""
    jacobian = residuals.prediction.jacobian
    if jacobian is None or not latents.any():
        return np.zeros((len(residuals.errors), 1))
    return np.nanmean(likelihood.effects.change(jacobian, latents), axis=1, keepdims=True)


def _with_censored_drawn(
    likelihood: Likelihood, residuals: Residuals, rng: np.random.Generator
) -> Floats:
    """The errors, with each censored one drawn from the tail in which it lies."""
    errors, cut = residuals.errors.copy(), likelihood.wells.censored
    if cut.any():
        distribution = likelihood.wells.distribution
        log_above = distribution.log_above(errors[cut]) - rng.standard_exponential(
            errors[cut].shape
        )
        errors[cut] = distribution.with_log_above(log_above)
    return errors


def _scores(likelihood: Likelihood, residuals: Residuals, errors: Floats) -> Floats:
    log_above = (residuals.prediction.blend or likelihood.wells.distribution).log_above(errors)
    return np.clip(-special.ndtri_exp(np.minimum(log_above, 0)), -_CLIP, _CLIP)


def _response_ranges(
    observations: Sequence[Observation], neighbours: Neighbours, readings: Floats
) -> Floats:
    """For each measurement, the range of the conditions' medians on its own cell line and readout.

    A strong line's range would hide a misfit on a weak one. But a line that hardly responds has no
    range to speak of, so none counts as less than a share of the readout's whole range.
    """
    medians = np.empty(len(readings))
    for group in neighbours.groups:
        medians[group] = np.median(readings[group])
    readouts = np.array([well.readout or "" for well in observations])
    lines = np.array([well.cell_line or "" for well in observations])
    ranges = np.empty(len(readings))
    for readout, line in set(zip(readouts, lines, strict=True)):
        whole = np.ptp(medians[readouts == readout]) or np.ptp(readings[readouts == readout]) or 1.0
        members = (readouts == readout) & (lines == line)
        ranges[members] = max(np.ptp(medians[members]), _LEAST_RANGE * whole)
    return ranges


def _worst(
    campaign: Campaign,
    observations: Sequence[Observation],
    neighbours: Neighbours,
    values: Floats,
    misses: Floats,
    scores: Floats,
) -> tuple[Miss, ...]:
    sizes = np.abs(neighbours.averaging @ np.nanmean(scores, axis=1))
    reading = np.exp if campaign.noise.on_log_scale else np.asarray
    return tuple(
        Miss(
            doses=observations[group[0]].doses,
            cell_line=observations[group[0]].cell_line,
            time=observations[group[0]].time,
            readout=observations[group[0]].readout,
            wells=len(group),
            observed=float(reading(values[group].mean())),
            predicted=float(reading((values - misses)[group].mean())),
        )
        for group in (neighbours.groups[index] for index in np.argsort(-sizes)[:_MOST_MISSES])
    )
