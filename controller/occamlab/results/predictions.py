"""What the analysed models predict, for drawing. Nothing here changes the evidence.

Curves and wells are both shown on the campaign's average plate. For each posterior draw, the gain
is averaged over the wells of each cell line and readout, and a curve is given that gain. A well has
every other random effect taken out of its reading, except a preset's smooth misfit: that term
stands for what the model gets wrong, so it stays in sight.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from occamlab.campaign.effects import MISFIT_SD
from occamlab.campaign.schema import Campaign
from occamlab.campaign.variation import GAIN
from occamlab.data.observations import Measurement, Observation
from occamlab.inference.results import Analysis
from occamlab.likelihood.density import Likelihood
from occamlab.likelihood.noise import error_distribution
from occamlab.likelihood.predictor import Predictor
from occamlab.models.parameters import Parameters, model_priors
from occamlab.models.simulator.emulator import load_emulator
from occamlab.numerics.batching import Floats

# A large table gets fewer draws, so that its arrays stay within about this many numbers.
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS = 32, 256, 1_000_000
# A band is found from this many noisy readings at each condition.
_READINGS_PER_BAND = 2048


@dataclass(frozen=True)
class Curve:
    """A prediction for M measurements. ``low`` and ``high``, (M,), bound 95% of the readings.

    ``location``, (M, D), holds draws on the noise's scale, on which ``noise`` is one sigma.
    """

    median: Floats
    low: Floats
    high: Floats
    location: Floats
    noise: Floats

    def split(self, count: int) -> "list[Curve]":
        """Cut it into curves of equal length. One prediction costs less than several short ones."""
        parts = (np.split(values, count) for values in vars(self).values())
        return [Curve(*arrays) for arrays in zip(*parts, strict=True)]


class FittedModel:
    """One model's posterior, with the random effects that all of a campaign's wells imply.

    These are posterior medians for each well, (M,): ``errors`` is its distance from the model in
    sigmas, ``expected`` the model's reading, and ``corrected`` its reading on the average plate.
    """

    def __init__(
        self, campaign: Campaign, analysis: Analysis, model: str, wells: Sequence[Observation]
    ) -> None:
        self._campaign, self._model = campaign, model
        # A curve takes nothing from the random effects but the gain, and they are slow to lay out.
        self._plain = campaign.model_copy(update={"variation": None, "dose_error": 0.0})
        self._draws = analysis.models[model].draws
        self._count = min(max(_MOST_NUMBERS // (len(wells) + 1), _FEWEST_DRAWS), _MOST_DRAWS)
        self._table = Parameters(model_priors(self._plain, model)).table(
            {name: draws[: self._count] for name, draws in self._draws.items()}
        )
        self._emulator = load_emulator(campaign, model, analysis.models[model].checkpoint)
        self._gains: dict[tuple[str | None, str | None], Floats] = {}
        self.errors = self.expected = self.corrected = np.empty(0)
        if wells:
            with np.errstate(all="ignore"):
                self._fit(wells)

    def _fit(self, wells: Sequence[Observation]) -> None:
        likelihood = Likelihood(self._campaign, self._model, wells, self._emulator)
        table = likelihood.predictor.posterior(self._draws, self._count)
        found, effects = likelihood.residuals(table), likelihood.effects
        scale, jacobian = found.prediction.scale, found.prediction.jacobian
        misses = found.errors * scale
        if effects.count and jacobian is not None:
            smooth = np.array([effect.size == MISFIT_SD for effect in effects.effect_of])[:, None]
            misses = misses + effects.change(jacobian, found.latents * smooth)
            shifts = zip(effects.channels, effects.shifts(found.latents * ~smooth), strict=True)
            for gain in (shift for c, shift in shifts if c.target == GAIN and c.profile is None):
                keys = [(well.cell_line, well.readout) for well in wells]
                self._gains = {k: gain[[key == k for key in keys]].mean(axis=0) for k in set(keys)}
        location = self._with_gain(likelihood.predictor(table).location, wells)
        self.errors = _median(misses / scale)
        self.expected = self._reading(_median(location))
        self.corrected = self._reading(_median(location) + _median(misses))

    def predict(self, measurements: Sequence[Measurement]) -> Curve:
        """Give the posterior prediction of each measurement, on the average plate."""
        predictor = Predictor(self._plain, self._model, measurements, self._emulator)
        with np.errstate(all="ignore"):
            prediction = predictor(self._table)
        location = self._with_gain(prediction.location, measurements)
        location = np.where(np.isfinite(location), location, np.nan)
        draws = np.arange(_READINGS_PER_BAND) % location.shape[1]
        noise = error_distribution(self._campaign.noise)
        errors = noise.sample((_READINGS_PER_BAND,), np.random.default_rng(0))
        readings = location[:, draws] + prediction.scale[:, draws] * errors
        low, high = self._reading(_quantiles(readings, [0.025, 0.975]))
        median = self._reading(_median(location))
        return Curve(median, low, high, location, _median(prediction.scale))

    def _with_gain(self, location: Floats, measurements: Sequence[Measurement]) -> Floats:
        none = np.zeros(location.shape[1])
        gain = np.array([self._gains.get((m.cell_line, m.readout), none) for m in measurements])
        return location + gain if self._campaign.noise.on_log_scale else location * (1 + gain)

    def _reading(self, location: Floats) -> Floats:
        return np.exp(location) if self._campaign.noise.on_log_scale else location


def gap(first: Curve, second: Curve) -> Floats:
    """Give the quartiles, (3, M), of the first prediction less the second, in sigmas of a well."""
    draws = min(first.location.shape[1], second.location.shape[1])
    # A model with nothing unknown has one column, which serves for every draw of the other.
    paired = slice(draws if draws > 1 else None)
    differences = first.location[:, paired] - second.location[:, paired]
    return _quantiles(differences, [0.25, 0.5, 0.75]) / first.noise


def _median(values: Floats) -> Floats:
    return _quantiles(values, [0.5])[0]


def _quantiles(values: Floats, levels: list[float]) -> Floats:
    """The quantiles of each row's defined values, and NaN for a row with none."""
    ordered = np.sort(values, axis=1)
    ranks = np.outer(levels, np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)).round().astype(int)
    return ordered[np.arange(len(values)), ranks]
