"""The density of the observations under one model, with the random effects integrated out.

Samplers explore a fast Laplace approximation of it. ``estimate`` then gives an unbiased estimate of
the density itself, by importance sampling, which corrects the evidence and the posterior.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from occamlab.campaign.effects import BASELINE_IN_SIGMAS
from occamlab.campaign.schema import Campaign
from occamlab.campaign.variation import BASELINE, GAIN
from occamlab.data.observations import Observation
from occamlab.likelihood.expansion import ExpansionPoint
from occamlab.likelihood.importance import LatentProposal
from occamlab.likelihood.laplace import Laplace
from occamlab.likelihood.noise import WellErrors, error_distribution
from occamlab.likelihood.predictor import Prediction, Predictor, within_range
from occamlab.models.protocol import Model, Signals
from occamlab.models.simulator.emulator import Emulator
from occamlab.numerics.batching import Floats, map_slices

# Draws are integrated so many readings at a time, so that the arrays stay in a core's cache.
_CACHED_READINGS = 24_000
_FEWEST_DRAWS = 32
# Newton steps for one linearisation: from zero, and from near the mode.
_FIRST_STEPS, _LATER_STEPS = 4, 2
# A step that gains less than this many nats for two plates ends so near the mode that one more
# reaches it.
_SETTLED_NATS, _MOST_PASSES = 5.0, 6
# In natural logs. A longer step of an input's shift leaves the region where its slope holds.
_LONGEST_SHIFT = 1.0
_REPLICATES, _MANY_PLATES = 4, 4
# In nats. The fast approximation is used if its error varies by less than the first. Below the
# second, which is for each plate and adds up in quadrature, it can also guide its own correction.
_MAX_SPREAD, _GUIDING_SPREAD = 3.0, 1.0

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Residuals:
    """For D draws: the effects' values, the prediction with them, and each standardised error."""

    latents: Floats
    prediction: Prediction
    errors: Floats


class Likelihood:
    """Log densities of the values in the table's own units, for tables of shape (rows, D).

    They are minus infinity where the model is undefined. ``parameters`` holds as unknown only what
    these observations bear on.
    """

    def __init__(
        self,
        campaign: Campaign,
        model: str,
        observations: Sequence[Observation],
        emulator: Emulator | None = None,
    ) -> None:
        values = np.array([well.value for well in observations])
        self.pivots = _pivots(values, [well.readout or "" for well in observations])
        self.predictor = predictor = Predictor(campaign, model, observations, emulator, self.pivots)
        self.observations, self.campaign, self.model = observations, campaign, model
        self.effects = effects = predictor.effects
        on_log_scale = campaign.noise.on_log_scale
        self.wells = WellErrors(
            error_distribution(campaign.noise),
            np.log(values) if on_log_scale else values,
            np.array([well.censored for well in observations]),
            # The wells pin down about a third of the latent variables.
            blur=min(effects.count / len(values), 1.0) / 3,
        )
        self.log_jacobian = -self.wells.values[~self.wells.censored].sum() * on_log_scale
        linear = {GAIN, *predictor.linear_targets}
        linear |= set() if on_log_scale else {BASELINE, BASELINE_IN_SIGMAS}
        self._is_linear = all(channel.target in linear for channel in effects.channels)
        self.is_learnt = emulator is not None
        self.is_varied = campaign.variation is not None and effects.count > 0 and not self.is_learnt
        self._blended = emulator is not None and emulator.components > 1
        used = {effect.size for effect in effects.effect_of}
        unused = [name for name in predictor.parameters.sizes if name not in used]
        self.parameters = predictor.parameters.fixing(unused)
        self._expansion: ExpansionPoint | None = None
        self.is_close, self._guides_itself = self._blended, False
        self._part = max(_CACHED_READINGS // len(values) // _FEWEST_DRAWS, 1) * _FEWEST_DRAWS

    @property
    def is_exact(self) -> bool:
        """Whether calling it gives the density itself, and not an approximation."""
        closed_form = self.wells.is_normal and self._is_linear and not self._blended
        return closed_form or not self.effects.count

    @cached_property
    def pilot(self) -> "Likelihood | None":
        """The likelihood of the first and the last plate alone, if there are many plates."""
        plates = list(dict.fromkeys(well.plate for well in self.observations))
        if len(plates) < _MANY_PLATES or not self.is_varied:
            return None
        wells = [well for well in self.observations if well.plate in (plates[0], plates[-1])]
        return Likelihood(self.campaign, self.model, wells)

    def expanded_about(self, table: Floats) -> Self:
        """The same, with an approximation that is closest near these posterior draws."""
        if self.is_exact:
            return self
        fitted = self.residuals(table)
        misses = fitted.errors * fitted.prediction.scale
        expanded = copy.copy(self)
        expanded._expansion = ExpansionPoint.fit(self.parameters, table, fitted.latents, misses)
        return expanded

    def tried_at(self, table: Floats, power: float) -> Self:
        """The same, with the fast approximation only where it serves at these draws.

        What counts is how much its error varies over most of them, when the likelihood is raised to
        ``power``. The correction would otherwise take too many draws.
        """
        fast = copy.copy(self)
        fast.is_close = self._blended
        with np.errstate(invalid="ignore"):
            gaps = self.relinearised()(table) - fast(table)
        gaps = gaps[np.isfinite(gaps)]
        spread = power * np.ptp(np.quantile(gaps, [0.05, 0.95])) if len(gaps) else 0.0
        fast._guides_itself = spread < _GUIDING_SPREAD * self.effects.plate_count**0.5
        return fast if spread < _MAX_SPREAD else self.relinearised()

    def relinearised(self) -> Self:
        """The same, with a slower approximation that evaluates the model again near each mode."""
        closer = copy.copy(self)
        closer.is_close = True
        return closer

    def __call__(self, table: Floats) -> Floats:
        """The approximate log likelihood of each column, (D,)."""

        def block(columns: Floats) -> list[Floats]:
            return [fit.log_likelihood() for _, fit in self._fit(columns, self.is_close)[1]]

        parts = [part for parts in self._map(block, table) for part in parts]
        return np.concatenate(parts) + self.log_jacobian

    def with_gradient(self, table: Floats) -> tuple[Floats, Floats]:
        """Also an approximate gradient in the table's rows, (rows, D)."""
        rows = np.hstack(self._map(self._block_with_gradient, table))
        return rows[0] + self.log_jacobian, rows[1:]

    def least_squares(self, table: Floats) -> tuple[Floats, Floats]:
        """Residuals and log scales that state the likelihood as a least-squares problem."""

        def block(columns: Floats) -> list[tuple[Floats, Floats]]:
            return [fit.least_squares() for _, fit in self._fit(columns, self.is_close)[1]]

        parts = [part for parts in self._map(block, table) for part in parts]
        residuals, log_scales = zip(*parts, strict=True)
        return np.hstack(residuals), np.hstack(log_scales)

    def failed(self, table: Floats) -> Floats:
        """For each column, 1 if a solver gave up on it and 0 if not."""

        def block(columns: Floats) -> Floats:
            failed = self.predictor.evaluate(columns, None, ()).failed
            return np.zeros(columns.shape[1]) if failed is None else failed.astype(float)

        return np.concatenate(self._map(block, table))

    def residuals(self, table: Floats, rng: np.random.Generator | None = None) -> Residuals:
        """The effects at their mode, or drawn with ``rng``, and the errors that they leave."""
        latents = self.latents(table, rng)
        prediction = self.predictor(table, latents, jacobian=True)
        with np.errstate(all="ignore"):
            errors = self.wells.standardise(prediction.location, prediction.scale)
        return Residuals(latents, prediction, errors)

    def latents(
        self, table: Floats, rng: np.random.Generator | None = None, closely: bool = True
    ) -> Floats:
        """The random effects, (N, D), at their mode or drawn from the approximate posterior."""
        shape = (self.effects.count, table.shape[1])
        normals = np.zeros(shape) if rng is None else rng.standard_normal(shape)

        def block(draws: slice) -> Floats:
            _, fits = self._fit(table[:, draws], closely or self.is_close)
            noise = normals[:, draws]
            return np.hstack(
                [fit.latents + fit.factor.sample(noise[:, part]) for part, fit in fits]
            )

        if not self.effects.count:
            return normals
        return np.hstack(map_slices(block, table.shape[1], self.predictor.block_size))

    def estimate(
        self, table: Floats, rng: np.random.Generator, simulator: Model | None = None
    ) -> Floats:
        """The log of an unbiased estimate of the likelihood of each column, (D,).

        With a ``simulator`` that is not random, its signals take the place of the emulator's, which
        then only guides the sampling of the effects.
        """
        if self.is_exact and simulator is None:
            return self(table)
        return self._estimate(table, rng, simulator, True)[0]

    def log_correction(self, table: Floats, rng: np.random.Generator) -> Floats:
        """The log of an unbiased estimate of the likelihood over its approximation, (D,)."""
        closely = not self._guides_itself
        estimate, guide = self._estimate(table, rng, None, closely)
        guide = self(table) if closely and not self.is_close else guide
        return np.where(np.isfinite(guide), estimate, -np.inf) - np.nan_to_num(guide)

    def _estimate(
        self, table: Floats, rng: np.random.Generator, simulator: Model | None, closely: bool
    ) -> tuple[Floats, Floats]:
        """The estimate, and the approximation that guided it."""
        guide = np.empty(table.shape[1])
        proposal = LatentProposal(
            self.effects, 1 if simulator else _REPLICATES, table.shape[1], rng
        )
        predictor, size = self.predictor, self.predictor.block_size
        slope_names = predictor.slope_names if predictor.linear_targets else ()

        def propose(draws: slice) -> None:
            for part, fit in self._fit(table[:, draws], closely or self.is_close)[1]:
                proposal.place(fit, draws.start + part.start)
                guide[draws][part] = fit.log_likelihood()

        if self.effects.count:
            map_slices(propose, table.shape[1], size)
        simulated = (
            predictor.signals(simulator, table, rng, proposal.latents[0]) if simulator else None
        )

        def block(draws: slice) -> Floats:
            columns, by_plate, signals = table[:, draws], [], None
            for latents in proposal.latents[:, :, draws]:
                if signals is None or predictor.inputs.shifted:
                    signals = predictor.evaluate(columns, latents, slope_names)
                if simulated is not None:
                    signals = replace(signals, values=simulated[:, draws], scatter=None)
                found = predictor.predict(columns, signals, latents, bool(slope_names))
                by_plate.append(
                    proposal.sum_by_plate(
                        self.wells.log_densities(found.location, found.scale, found.blend)
                    )
                )
            return proposal.combine(np.array(by_plate), self.effects.sizes(columns), draws)

        estimate = np.concatenate(map_slices(block, table.shape[1], size))
        return estimate + self.log_jacobian, guide + self.log_jacobian

    def _map(self, function: Callable[[Floats], _Result], table: Floats) -> list[_Result]:
        size = self.predictor.block_size
        return map_slices(lambda draws: function(table[:, draws]), table.shape[1], size)

    def _fit(
        self, table: Floats, closely: bool, slopes: Sequence[str] = ()
    ) -> tuple[Signals, Iterable[tuple[slice, Laplace]]]:
        """For one block of draws, the signals, and the approximation part by part."""
        start, misses = self._expansion.guess(table) if self._expansion else (None, None)
        if closely := closely and not self.is_exact:
            start, misses = self._near_modes(table, start, misses), None
        signals = self.predictor.evaluate(table, start, slopes or self.predictor.slope_names)
        return signals, self._parts(table, signals, start, misses, closely)

    def _near_modes(self, table: Floats, guess: Floats | None, misses: Floats | None) -> Floats:
        """The effects after Gauss-Newton steps, each halved if it lowers the joint density.

        A draw stops once it has little left to gain, so its result does not depend on the others.
        """
        predictor, active = self.predictor, np.arange(table.shape[1])
        latents = np.zeros((self.effects.count, len(active))) if guess is None else guess.copy()
        settled = _SETTLED_NATS * max(self.effects.plate_count / 2, 1)
        best, highest = latents.copy(), np.full(len(active), -np.inf)
        for number in range(_MOST_PASSES):
            columns, tried = table[:, active], latents[:, active]
            start = tried if number else guess
            signals = predictor.evaluate(columns, start, predictor.slope_names)
            fits = [
                fit
                for _, fit in self._parts(
                    columns, signals, start, None if number else misses, False
                )
            ]
            here = np.concatenate([fit.log_joint_at_start() for fit in fits])
            gains = np.concatenate([fit.log_joint_at_mode() for fit in fits]) - here
            rose = here > highest[active] - settled
            best[:, active[rose]], highest[active[rose]] = tried[:, rose], here[rose]
            onward = self._shortened(tried, np.hstack([fit.latents for fit in fits]))
            latents[:, active] = np.where(rose, onward, (tried + best[:, active]) / 2)
            if not len(active := active[np.isfinite(here) & ~(rose & (np.abs(gains) < settled))]):
                break
        return latents

    def _parts(
        self,
        table: Floats,
        signals: Signals,
        start: Floats | None,
        misses: Floats | None,
        cautious: bool,
    ) -> Iterator[tuple[slice, Laplace]]:
        steps = _FIRST_STEPS if start is None else _LATER_STEPS
        for first in range(0, table.shape[1], self._part):
            part = slice(first, first + self._part)
            columns = table[:, part]
            latents, errors = (None if a is None else a[:, part] for a in (start, misses))
            scatter = None if signals.scatter is None else signals.scatter[..., part]
            cut = replace(
                signals,
                values=signals.values[:, part],
                slopes=signals.slopes[..., part],
                scatter=scatter,
            )
            prediction = self.predictor.predict(columns, cut, latents, self.effects.count > 0)
            sizes = self.effects.sizes(columns)
            yield (
                part,
                Laplace(
                    self.effects, self.wells, prediction, sizes, latents, errors, steps, cautious
                ),
            )

    def _shortened(self, start: Floats, end: Floats) -> Floats:
        """``end``, or as much of the way there as keeps the inputs' shifts within reach."""
        step, names = end - start, self.predictor.inputs.shifted
        on_inputs = [
            self.effects.channels[channel].target in names for channel in self.effects.channel_of
        ]
        return start + step * _LONGEST_SHIFT / np.abs(step[on_inputs]).max(
            axis=0, initial=_LONGEST_SHIFT
        )

    def _block_with_gradient(self, table: Floats) -> Floats:
        """The log likelihood, and under it the rows of its gradient."""
        predictor = self.predictor
        signals, fits = self._fit(table, self.is_close, predictor.gradient_slopes)
        rows, by_signal = np.empty((1 + len(table), table.shape[1])), np.empty_like(signals.values)
        for part, fit in fits:
            columns = table[:, part]
            by_location, by_log_scale, by_log_size = fit.gradients()
            rows[0, part] = fit.log_likelihood()
            rows[1:, part], by_signal[:, part] = predictor.noise_gradient(
                columns, fit.prediction, by_location, by_log_scale
            )
            rows[1:, part] += self.effects.sum_by_size(by_log_size / self.effects.sizes(columns))
        rows[1:] = within_range(rows[1:] + predictor.pull_back(table, signals, by_signal))
        return rows


def _pivots(values: Floats, readouts: Sequence[str]) -> Floats:
    """For each measurement, a reading near the top of its readout's range, (M, 1)."""
    names, readout_of = np.unique(readouts, return_inverse=True)
    tops = [
        np.quantile(np.abs(values[readout_of == index]), 0.9) or 1.0 for index in range(len(names))
    ]
    return np.array(tops)[readout_of, None]
