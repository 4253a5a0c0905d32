"""What a model expects a set of measurements to read, given its parameters and the random effects.

With the signal s, and the shifts a (amplitude), p (slope), g (gain) and b (baseline):

    m = s · exp(a) · (|s| / pivot)^(exp(0.3 tanh(p / 0.3)) - 1) + background
    location = log(m · exp(g) + b)   for noise on the log scale
    location = m · (1 + g) + b       otherwise

A shift c on a factor, a constant or a parameter multiplies that input by exp(c) before the model
runs. Tables have a row for each parameter, the model's own first, and a column for each draw.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from occamlab.campaign.effects import BASELINE_IN_SIGMAS, DOSE_ERROR
from occamlab.campaign.schema import Campaign
from occamlab.campaign.variation import AMPLITUDE, BASELINE, GAIN, READING_TARGETS, SLOPE
from occamlab.data.observations import Measurement
from occamlab.likelihood.effects import Effects
from occamlab.likelihood.inputs import VariedInputs
from occamlab.likelihood.noise import Blend, error_distribution
from occamlab.likelihood.terms import build_terms
from occamlab.models.parameters import NOISE_SETTINGS, Parameters, model_priors, noise_name
from occamlab.models.protocol import Model, Signals
from occamlab.models.registry import build_model
from occamlab.models.simulator.emulator import Emulator
from occamlab.numerics.batching import Floats, map_slices
from occamlab_protocols.conditions import Condition

# Below this share of the pivot a change of slope has no further effect, so that zero stays finite.
_FAINTEST = 1e-12
# Three times a harsh bench's. With no limit, a plate's slope could hide a wrong Hill coefficient.
_LARGEST_SLOPE = 0.3


@dataclass(frozen=True)
class Prediction:
    """Measurements by draws, (M, D), on the noise's scale: the log of the reading for log kinds.

    ``mean`` is the signal plus the background. ``by_mean`` and ``by_signal`` are the derivatives of
    ``location`` in those, and ``jacobian``, (K, M, D), is that in each channel of the effects.
    ``blend`` is the errors' distribution, where a simulator's own scatter changes its shape.
    ``stiffening``, (N, D), is the curvature that ``jacobian`` misses in each latent variable near
    its mode, in units of its prior's.
    """

    location: Floats
    scale: Floats
    mean: Floats
    by_mean: Floats | float
    by_signal: Floats | float
    jacobian: Floats | None = None
    blend: Blend | None = None
    stiffening: Floats | float = 0.0


def within_range(gradient: Floats) -> Floats:
    """The gradient, with zeros where it is undefined or has all but overflowed."""
    return np.where(np.abs(gradient) < 1e100, gradient, 0)


class Readout:
    """How a model's signals become readings. ``latents``, (N, D), are the random effects' values.

    ``pivots``, (M, 1), are the signals that a change of slope leaves as they are; by default, each
    draw's largest.
    """

    def __init__(
        self,
        campaign: Campaign,
        model: str,
        conditions: Sequence[Condition],
        pivots: Floats | None = None,
    ) -> None:
        wells = [c if isinstance(c, Measurement) else Measurement(**dict(c)) for c in conditions]
        self.parameters = Parameters(model_priors(campaign, model))
        terms = list(build_terms(campaign, model, wells))
        self.effects = Effects(terms, [well.plate for well in wells], self.parameters.rows)
        targets = {term.effect.on for term in terms} - {*READING_TARGETS, BASELINE_IN_SIGMAS}
        varied = {term.effect.on for term in terms if term.effect.size != DOSE_ERROR} & targets
        # Pipetting errors are small, so alone they act through the slope of the response.
        self.linear_targets = targets - varied
        self.slope_names = tuple(sorted(targets))
        self.inputs = VariedInputs(campaign, model, wells, self.effects, varied, self.parameters)
        self.points = self.inputs.points
        self._on_slope = np.flatnonzero([effect.on == SLOPE for effect in self.effects.effect_of])
        self._noise, self._pivots = campaign.noise, pivots
        self._own = len(campaign.models[model].priors)
        self._readouts = np.unique([well.readout or "" for well in wells], return_inverse=True)[1]
        self._rows = {}
        for setting in NOISE_SETTINGS:
            names = [noise_name(campaign, setting, well.cell_line, well.readout) for well in wells]
            rows = [self.parameters.rows[name] for name in names]
            self._rows[setting] = rows[:1] if len(set(rows)) == 1 else rows
        overrides = (*campaign.noise.cell_lines.values(), *campaign.noise.readouts.values())
        self._has_cv = campaign.noise.cv != 0 or any(each.cv for each in overrides)

    def around(
        self,
        table: Floats,
        signal: Floats,
        latents: Floats | None = None,
        slopes: Floats | None = None,
    ) -> Prediction:
        """The prediction from signals that already have the effects on the model's inputs.

        With the signal's ``slopes`` in the log of each of ``slope_names``, the prediction also has
        its Jacobian, and the shifts of the ``linear_targets``.
        """
        shifts = self._shifts(latents)
        sigma = table[self._rows["sigma"]]
        needs_level = any(c.target == SLOPE for c in self.effects.channels)
        level = self._level(signal) if needs_level else 0.0
        steepening = np.tanh(shifts.get(SLOPE, 0.0) / _LARGEST_SLOPE)
        power = np.exp(_LARGEST_SLOPE * steepening)
        stretch: Floats | float = 1.0
        if SLOPE in shifts or AMPLITUDE in shifts:
            stretch = np.exp(shifts.get(AMPLITUDE, 0.0) + (power - 1) * level)
            signal = signal * stretch
        mean = signal + table[self._rows["background"]]
        baseline = shifts.get(BASELINE, 0.0)
        if BASELINE_IN_SIGMAS in shifts:
            baseline = baseline + sigma * shifts[BASELINE_IN_SIGMAS]
        gain, scale = shifts.get(GAIN, 0.0), sigma
        by_gain: Floats | float
        by_baseline: Floats | float
        if not self._noise.on_log_scale:
            location = mean * (1 + gain) + baseline if shifts else mean
            by_mean, by_gain, by_baseline = 1 + gain, mean, 1.0
            if self._has_cv:
                scale = np.sqrt(sigma**2 + (table[self._rows["cv"]] * mean) ** 2)
        elif BASELINE in shifts:
            reading = mean * np.exp(gain) + baseline
            location, by_baseline = np.log(reading), 1 / reading
            by_mean = np.exp(gain) * by_baseline
            by_gain = by_mean * mean
        else:
            location, by_mean, by_gain = np.log(mean) + gain, 1 / mean, 1.0
            by_baseline = by_mean
        by_signal = by_mean * stretch * power
        prediction = Prediction(
            location, np.broadcast_to(scale, mean.shape), mean, by_mean, by_signal
        )
        if slopes is None:
            return prediction
        by_target = dict(zip(self.slope_names, slopes, strict=True))
        jacobian = np.empty((len(self.effects.channels), *mean.shape))
        for row, channel in zip(jacobian, self.effects.channels, strict=True):
            if channel.target in by_target:
                np.multiply(by_signal, by_target[channel.target], out=row)
            elif channel.target in (AMPLITUDE, SLOPE):
                np.multiply(by_mean, signal, out=row)
                if channel.target == SLOPE:
                    row *= power * (1 - steepening**2) * level
            elif channel.target == BASELINE_IN_SIGMAS:
                row[:] = by_baseline * sigma
            else:
                row[:] = by_gain if channel.target == GAIN else by_baseline
            if channel.target in self.linear_targets and channel.target in shifts:
                location = location + row * shifts[channel.target]
            if channel.profile is not None:
                row *= channel.profile
        stiffening = 0.0 if latents is None else self._stiffening(latents)
        return replace(prediction, location=location, jacobian=jacobian, stiffening=stiffening)

    def draw_latents(self, table: Floats, rng: np.random.Generator) -> Floats:
        """The random effects' values, drawn afresh for each column of ``table``."""
        sizes = self.effects.sizes(table)
        return sizes * rng.standard_normal(sizes.shape)

    def signals(
        self, model: Model, table: Floats, rng: np.random.Generator, latents: Floats | None = None
    ) -> Floats:
        """Run the model once for each column of ``table``, giving signals of shape (M, D)."""
        overrides = self.inputs.overrides(table, latents)
        return model.simulate(table[: self._own], self.points, rng, overrides)

    def read(
        self, table: Floats, signal: Floats, rng: np.random.Generator, latents: Floats | None = None
    ) -> Floats:
        """Noisy readings on the noise's scale. Without ``latents``, each draw has new effects."""
        latents = self.draw_latents(table, rng) if latents is None else latents
        with np.errstate(all="ignore"):
            prediction = self.around(table, signal, latents)
        errors = error_distribution(self._noise).sample(signal.shape, rng)
        return prediction.location + prediction.scale * errors

    def simulate(self, model: Model, normals: Floats, rng: np.random.Generator) -> Floats:
        """For each row of ``normals``, a row of readings; NaN where the model is undefined."""
        table = self.parameters.from_normals(normals.T)
        latents = self.draw_latents(table, rng)
        return self.read(table, self.signals(model, table, rng, latents), rng, latents).T

    def _shifts(self, latents: Floats | None) -> dict[str, Floats]:
        """By target, the sum of its channels' shifts."""
        shifts: dict[str, Floats] = {}
        if latents is not None:
            for channel, plain in zip(
                self.effects.channels, self.effects.shifts(latents), strict=True
            ):
                shift = plain if channel.profile is None else plain * channel.profile
                shifts[channel.target] = (
                    shifts[channel.target] + shift if channel.target in shifts else shift
                )
        return shifts

    def _stiffening(self, latents: Floats) -> Floats:
        """At a mode the data pull as hard as the prior does, and through a tanh that bends."""
        stiffening, shares = np.zeros_like(latents), latents[self._on_slope] / _LARGEST_SLOPE
        stiffening[self._on_slope] = 2 * shares * np.tanh(shares)
        return stiffening

    def _level(self, signal: Floats) -> Floats:
        """``log(|signal| / pivot)``."""
        size, pivots = np.abs(signal), self._pivots
        if pivots is None:
            readouts = range(self._readouts.max() + 1)
            tops = [np.fmax.reduce(size[self._readouts == readout]) for readout in readouts]
            pivots = np.maximum(tops, np.finfo(float).tiny)[self._readouts]
        return np.log(size / pivots + _FAINTEST)


class Predictor(Readout):
    """A readout whose signals come from the model's equations, or from an ``emulator``."""

    def __init__(
        self,
        campaign: Campaign,
        model: str,
        conditions: Sequence[Condition],
        emulator: Emulator | None = None,
        pivots: Floats | None = None,
    ) -> None:
        super().__init__(campaign, model, conditions, pivots)
        self._emulator = emulator
        self.gradient_slopes = tuple(dict.fromkeys((*self.slope_names, *self.inputs.inferred)))
        function = emulator or build_model(campaign, model).signal_function()
        self._evaluate, self.block_size = function.bind(self.points), function.block_size

    def posterior(self, draws: Mapping[str, Sequence[float]], count: int | None = None) -> Floats:
        """A table of an analysis's first ``count`` draws; one column if nothing is unknown."""
        return self.parameters.table({name: values[:count] for name, values in draws.items()})

    def __call__(
        self, table: Floats, latents: Floats | None = None, jacobian: bool = False
    ) -> Prediction:
        """The prediction for any number of draws, without ``by_mean`` and ``by_signal``."""

        def block(draws: slice) -> Prediction:
            effects = None if latents is None else latents[:, draws]
            signals = self.evaluate(table[:, draws], effects, self.slope_names if jacobian else ())
            return self.predict(table[:, draws], signals, effects, jacobian)

        parts = map_slices(block, table.shape[1], self.block_size)

        def joined(field: str) -> Floats:
            return np.concatenate([getattr(part, field) for part in parts], axis=-1)

        whole = Prediction(joined("location"), joined("scale"), joined("mean"), np.nan, np.nan)
        blends = [part.blend for part in parts if part.blend]
        blend = Blend.joined(blends) if blends else None
        return replace(whole, jacobian=joined("jacobian") if jacobian else None, blend=blend)

    def locations(self, table: Floats) -> Floats:
        """The locations alone, (M, D), with no effects."""

        def block(draws: slice) -> Floats:
            columns = table[:, draws]
            mean = self.evaluate(columns, None, ()).values + columns[self._rows["background"]]
            return np.log(mean) if self._noise.on_log_scale else mean

        return np.hstack(map_slices(block, table.shape[1], self.block_size))

    def evaluate(self, table: Floats, latents: Floats | None, slopes: Sequence[str]) -> Signals:
        """The signals for one block of draws, with their ``slopes`` in the logs of those names."""
        return self._evaluate(table[: self._own], self.inputs.overrides(table, latents), slopes)

    def predict(
        self, table: Floats, signals: Signals, latents: Floats | None, jacobian: bool
    ) -> Prediction:
        """The prediction from ``evaluate``'s signals, whose first slopes are ``slope_names``'."""
        slopes = signals.slopes[: len(self.slope_names)] if jacobian else None
        if self._emulator is None or signals.scatter is None:
            return self.around(table, signals.values, latents, slopes)
        # Each of the emulator's components is widened by the noise.
        low, high, shares = signals.scatter
        faintest = self._emulator.faintest if self._noise.on_log_scale else -np.inf
        least = faintest - table[self._rows["background"]]
        central = self.around(table, np.maximum(signals.values, least), latents, slopes)
        low, high = (
            np.array(
                [self.around(table, np.maximum(s, least), latents, slopes).location for s in end]
            )
            for end in (low, high)
        )
        centres, variances = (low + high) / 2, ((high - low) / 2) ** 2 + central.scale**2
        location = (shares * centres).sum(axis=0)
        offsets = centres - location
        scale = np.sqrt((shares * (variances + offsets**2)).sum(axis=0))
        widths = np.sqrt(variances) / scale
        blend = Blend(error_distribution(self._noise), shares, offsets / scale, widths)
        return replace(
            central, location=location, scale=scale, blend=blend if len(shares) > 1 else None
        )

    def pull_back(self, table: Floats, signals: Signals, by_signal: Floats) -> Floats:
        """From a gradient in signals that have ``gradient_slopes``, the one in the table's rows."""
        gradient = np.zeros_like(table)
        gradient[: self._own] = signals.pull_back(by_signal)
        if inferred := self.inputs.inferred:
            slopes = dict(zip(self.gradient_slopes, signals.slopes, strict=True))
            gradient += self.inputs.gradient(table, {n: by_signal * slopes[n] for n in inferred})
        return gradient

    def noise_gradient(
        self, table: Floats, prediction: Prediction, by_location: Floats, by_log_scale: Floats
    ) -> tuple[Floats, Floats]:
        """From gradients in location and log scale, those in the table's rows and in the signal."""
        by_variance = by_log_scale / prediction.scale**2
        by_background = by_location * prediction.by_mean
        by_signal = by_location * prediction.by_signal
        by_setting = {"sigma": by_variance * table[self._rows["sigma"]]}
        if self._has_cv:
            cv, mean = table[self._rows["cv"]], prediction.mean
            by_setting["cv"] = by_variance * cv * mean**2
            by_background += by_variance * cv**2 * mean
            by_signal += by_variance * cv**2 * mean
        by_setting["background"] = by_background
        return sum(
            self._gather[name] @ gradient for name, gradient in by_setting.items()
        ), by_signal

    @cached_property
    def _gather(self) -> dict[str, sparse.csr_array]:
        """For each noise setting, the matrix that adds up wells by the parameter that gives it."""
        columns = np.arange(len(self.points.series))
        shape = (len(self.parameters.rows), len(columns))
        return {
            setting: sparse.csr_array(
                (np.ones(len(columns)), (np.resize(rows, len(columns)), columns)), shape
            )
            for setting, rows in self._rows.items()
        }
