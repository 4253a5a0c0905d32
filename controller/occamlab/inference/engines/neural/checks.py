"""A learnt likelihood put to the test, on fresh simulations of the wells that were observed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from occamlab.data.observations import Observation
from occamlab.inference.diagnostics import cautions
from occamlab.inference.engines.neural.simulations import WELLS_A_CALL, Simulations
from occamlab.inference.engines.request import Request
from occamlab.likelihood.density import Likelihood
from occamlab.likelihood.noise import error_distribution
from occamlab.likelihood.predictor import Predictor, Readout
from occamlab.models.protocol import Model, Points
from occamlab.models.simulator.emulator import Emulator
from occamlab.numerics.batching import Floats, Indices

_DRAWS = 256
_MOST_WELLS = 4 * WELLS_A_CALL
_READINGS = 8
_MISCALIBRATED, _MOST_LENIENCE = 0.05, 3
_DEPENDENT = 0.1
_FAR = 5.0


@dataclass(frozen=True)
class Trial:
    """``bias`` is in nats, and ``unseen`` is the bias that the simulator's own scatter could hide,
    with what an error in the learnt width adds. ``misfit`` is the mean square of the wells' errors,
    and at least one.

    The further a model is from the data, the more a small flaw in its likelihood costs in nats,
    and the less that matters beside the margin by which it loses.
    """

    bias: float
    unseen: float
    miscalibration: float
    misfit: float
    faults: tuple[str, ...]


def try_out(request: Request, simulator: Model, emulator: Emulator, draws: Floats) -> Trial:
    """``draws`` are the posterior's, as normals."""
    campaign, rng, observations = request.campaign, request.rng, request.observations
    wells = _tried(observations, rng)
    table = request.parameters.from_normals(np.resize(draws, (_DRAWS, draws.shape[1])).T)
    signals = Readout(campaign, request.name, wells).signals(simulator, table, rng)
    with np.errstate(all="ignore"):
        predictors = [Predictor(campaign, request.name, wells, e) for e in emulator.each_network()]
        predictions = [predictor(table) for predictor in predictors]
        simulated = predictors[0].around(table, signals)
    first, actual, noise = predictions[0], simulated.location, simulated.scale
    actual = np.where(np.isfinite(actual), actual, first.location - 2 * _FAR * first.scale)

    # A miss of b sigmas moves a well's log density by about b times its error, less b² / 2.
    misses = (actual - np.mean([p.location for p in predictions], axis=0)) / first.scale
    chance = misses.var(axis=1, ddof=1) / _DRAWS
    total = max(float((misses.mean(axis=1) ** 2 - chance).mean()), 0) * len(observations)
    hidden = np.sqrt(2 * (chance**2).sum()) / len(wells) * len(observations)

    distribution = error_distribution(campaign.noise)
    readings = actual + noise * distribution.sample((_READINGS, *actual.shape), rng)
    tail = (first.blend or distribution).log_above
    log_above = np.array([tail((each - first.location) / first.scale) for each in readings])
    gap = float(stats.ks_1samp(np.exp(log_above).ravel(), stats.uniform.cdf, method="asymp")[0])
    scores = np.clip(special.ndtri_exp(np.minimum(log_above, 0)), -_FAR, _FAR)
    dependence = (len(wells) * scores.mean(axis=1).var() / scores.var() - 1) / (len(wells) - 1)
    errors = Likelihood(campaign, request.name, observations, emulator).residuals(table).errors
    misfit = max(float(np.median((errors**2).mean(axis=0))), 1)
    bias, unseen = (float(np.sqrt(each * misfit) + each / 2) for each in (total, hidden))

    # A variance that is out by a share r moves a well's log density by r (misfit - 1) / 2.
    ratios = [((actual - p.location) ** 2 + noise**2) / p.scale**2 - 1 for p in predictions]
    by_draw = np.mean(ratios, axis=(0, 1))
    share = np.hypot(by_draw.mean(), by_draw.std(ddof=1) / np.sqrt(_DRAWS))
    unseen = float(np.hypot(unseen, share * (misfit - 1) / 2 * len(observations)))
    faults = _faults(gap, dependence, _dependence_of_reads(wells, scores), misfit)
    return Trial(bias, unseen, gap, misfit, tuple(faults))


def _tried(observations: Sequence[Observation], rng: np.random.Generator) -> list[Observation]:
    """Observations at random. Where wells are read more than once, they come in such pairs."""
    indices = rng.permutation(max(len(observations), WELLS_A_CALL))[:_MOST_WELLS]
    indices %= len(observations)
    are_reads = _are_reads_of_a_well(observations, indices[: len(indices) // 2])
    for place, row in enumerate(are_reads, 1):
        if row.any():
            indices[-place] = rng.choice(np.flatnonzero(row))
    return [observations[index] for index in indices]


def _are_reads_of_a_well(wells: Sequence[Observation], chosen: Indices) -> NDArray[np.bool_]:
    """For each chosen one, which have its condition but another time or readout.

    A simulator is not told the wells, so it cannot tell these from reads of the same well.
    """
    series = Points.of(wells).series
    reads = Points.of(wells, [(well.time, well.readout) for well in wells]).series
    return np.asarray((series[chosen, None] == series) & (reads[chosen, None] != reads))


def _dependence_of_reads(wells: Sequence[Observation], scores: Floats) -> float:
    """The root mean square correlation between reads of a well, less what chance gives."""
    if not (pairs := _are_reads_of_a_well(wells, np.arange(len(wells)))).any():
        return 0.0
    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(np.corrcoef(np.hstack(list(scores))))
    return float(np.sqrt(max(np.mean(correlations[pairs] ** 2) - 1 / _DRAWS, 0)))


def _faults(
    miscalibration: float, dependence: float, dependence_of_reads: float, misfit: float
) -> Iterator[str]:
    """``dependence`` is the mean correlation between wells of one call."""
    if miscalibration > _MISCALIBRATED * min(np.sqrt(misfit), _MOST_LENIENCE):
        yield (
            "The learnt likelihood is not calibrated: on fresh simulations its probabilities are "
            f"out by up to {miscalibration:.2f}. Raise `simulations` or `refinements` in [neural]."
        )
    if dependence > _DEPENDENT:
        yield (
            f"Wells of one call are not independent (correlation {dependence:.2f}). Draw the "
            "simulator's randomness for each well, and leave plate effects to `plate_sd`."
        )
    if dependence_of_reads > _DEPENDENT:
        yield (
            f"A well's readings are not independent (correlation {dependence_of_reads:.2f}), so "
            "the networks would count the same evidence more than once. Keep one reading of each "
            "well, or leave what they share to a well effect in [variation]."
        )


def outside_simulations(
    request: Request, likelihood: Likelihood, made: Simulations, draws: Floats
) -> Iterator[str]:
    """Wells that lie far from all that was simulated, or from all that the priors allow there."""
    observations, parameters = request.observations, request.parameters
    prior = request.rng.standard_normal((4 * _DRAWS, draws.shape[1]))
    both = parameters.from_normals(np.vstack([prior, draws[:_DRAWS]]).T)
    predictor, table = likelihood.predictor, parameters.from_normals(draws[:_DRAWS].T)
    learnt = predictor(both)
    varied = predictor(table, predictor.draw_latents(table, request.rng), jacobian=True)
    with np.errstate(all="ignore"):
        noise = np.median(varied.scale, axis=1)
        shift = np.sqrt(
            np.nanmean((varied.location - learnt.location[:, len(prior) :]) ** 2, axis=1)
        )
        low, high = (
            np.median(predictor.around(table, np.full(varied.mean.shape, end)).location, axis=1)
            for end in (made.signals.min(), made.signals.max())
        )
    margin = _FAR * np.hypot(noise, shift)
    low = np.fmax(low, learnt.location.min(axis=1)) - margin
    high = np.fmin(high, learnt.location.max(axis=1)) + margin
    values = likelihood.wells.values
    outside = (values > high) | ((values < low) & ~likelihood.wells.censored)
    if names := [cautions.describe(i, observations[i]) for i in np.flatnonzero(outside).tolist()]:
        yield (
            f"Outside what was simulated: {cautions.some(names)}. The learnt likelihood is a guess "
            "there; check those wells and their units, or widen the priors."
        )
