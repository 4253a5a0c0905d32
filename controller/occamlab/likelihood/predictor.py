"""What a model expects a set of conditions to read, and how widely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from occamlab.campaign.schema import Campaign
from occamlab.likelihood.noise import Blend, error_distribution
from occamlab.models.parameters import LINE_SETTINGS, Parameters, model_priors, noise_name
from occamlab.models.protocol import Model, Points, PullBack, Signals
from occamlab.models.registry import build_model
from occamlab.models.simulator.emulator import Emulator
from occamlab.numerics.batching import Floats, map_blocks
from occamlab_protocols.conditions import Condition


@dataclass(frozen=True)
class Prediction:
    """Conditions by draws, on the noise's scale: the log of the reading for the log kinds.

    ``plate_shift`` is how far one standard deviation of the plate effect moves ``location``.
    ``mean`` is the signal plus the background, and ``slopes`` are the signal's, in log dose.
    ``blend`` is the errors' distribution, where a simulator's own scatter changes its shape.
    """

    location: Floats
    scale: Floats
    plate_shift: Floats
    mean: Floats
    slopes: Floats
    pull: PullBack | None = None
    blend: Blend | None = None


class Readout:
    """How signals become readings. Tables have the model's rows first, and then the noise's."""

    def __init__(self, campaign: Campaign, model: str, conditions: Sequence[Condition]) -> None:
        self.parameters = Parameters(model_priors(campaign, model))
        self._noise = campaign.noise
        self._own = len(campaign.models[model].priors)
        self.points = Points.of(conditions)
        self._rows = {
            setting: [
                self.parameters.rows[noise_name(campaign, setting, c.cell_line)] for c in conditions
            ]
            for setting in LINE_SETTINGS
        }

    def around(self, table: Floats, signal: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The first four fields of a Prediction, from the signal."""
        mean = signal + table[self._rows["background"]]
        sigma = table[self._rows["sigma"]]
        plate_sd = table[self.parameters.rows["noise.plate_sd"]]
        if self._noise.on_log_scale:
            return np.log(mean), sigma, np.broadcast_to(plate_sd, mean.shape), mean
        scale = np.sqrt(sigma**2 + (table[self._rows["cv"]] * mean) ** 2)
        return mean, scale, plate_sd * mean, mean

    def read(self, table: Floats, signal: Floats, rng: np.random.Generator) -> Floats:
        """Noisy readings on the noise's scale, each draw on a plate of its own."""
        with np.errstate(all="ignore"):
            location, scale, shift, _ = self.around(table, signal)
        plate_effects = rng.standard_normal(signal.shape[1])
        errors = error_distribution(self._noise).sample(signal.shape, rng)
        return location + shift * plate_effects + scale * errors

    def signals(self, model: Model, table: Floats, rng: np.random.Generator) -> Floats:
        """Run the model once for each column of ``table``, giving signals of shape (M, D)."""
        return model.simulate(table[: self._own], self.points, rng)

    def simulate(self, model: Model, normals: Floats, rng: np.random.Generator) -> Floats:
        """For each row of ``normals``, a row of readings; NaN where the model is undefined."""
        table = self.parameters.from_normals(normals.T)
        return self.read(table, self.signals(model, table, rng), rng).T


class Predictor(Readout):
    """The signal comes from the model's equations, or from an ``emulator`` if one is given."""

    def __init__(
        self,
        campaign: Campaign,
        model: str,
        conditions: Sequence[Condition],
        emulator: Emulator | None = None,
    ) -> None:
        super().__init__(campaign, model, conditions)
        self._emulator = emulator
        function = emulator or build_model(campaign, model).signal_function()
        self._evaluate, self.block_size = function.bind(self.points), function.block_size
        self._factors = tuple(campaign.factors)

    def posterior(self, draws: Mapping[str, Sequence[float]], count: int | None = None) -> Floats:
        """A table of an analysis's first ``count`` draws; one column if nothing is unknown."""
        kept = {name: values[:count] for name, values in draws.items()}
        return self.parameters.table(kept, min(map(len, kept.values()), default=1))

    def __call__(self, table: Floats) -> Prediction:
        """For any number of draws, and without ``pull`` and ``blend``."""
        parts = map_blocks(self.block, table, self.block_size)
        rows = [(p.location, p.scale, p.plate_shift, p.mean, p.slopes) for p in parts]
        location, scale, shift, mean, slopes = (
            np.concatenate(r, axis=-1) for r in zip(*rows, strict=True)
        )
        return Prediction(location, scale, shift, mean, slopes)

    def block(self, table: Floats, slopes: bool = False) -> Prediction:
        signals = self._evaluate(table[: self._own], slopes=self._factors if slopes else ())
        if self._emulator:
            return self._learnt(self._emulator, table, signals)
        return Prediction(*self.around(table, signals.values), signals.slopes, signals.pull_back)

    def _learnt(self, emulator: Emulator, table: Floats, signals: Signals) -> Prediction:
        """Each of the emulator's components, widened by the noise; and their mean and spread."""
        assert signals.scatter is not None
        low, high, shares = signals.scatter
        faintest = emulator.faintest if self._noise.on_log_scale else -np.inf
        least = faintest - table[self._rows["background"]]
        _, noise, shift, mean = self.around(table, np.maximum(signals.values, least))
        low, high = (self.around(table, np.maximum(end, least))[0] for end in (low, high))
        centres, variances = (low + high) / 2, ((high - low) / 2) ** 2 + noise**2
        location = (shares * centres).sum(axis=0)
        offsets = centres - location
        scale = np.sqrt((shares * (variances + offsets**2)).sum(axis=0))
        blend = Blend(
            error_distribution(self._noise), shares, offsets / scale, np.sqrt(variances) / scale
        )
        return Prediction(
            location,
            scale,
            shift,
            mean,
            signals.slopes,
            signals.pull_back,
            blend if len(shares) > 1 else None,
        )

    def dose_slopes(
        self, prediction: Prediction, factors: NDArray[np.intp], wells: NDArray[np.intp]
    ) -> Floats:
        """For each pair of a factor and a well, the slope of ``location`` in the log dose."""
        slope = prediction.slopes[factors, wells]
        return slope / prediction.mean[wells] if self._noise.on_log_scale else slope

    def pull_back(
        self, table: Floats, prediction: Prediction, by_location: Floats, by_log_scale: Floats
    ) -> Floats:
        """Gradients in each condition's location and log scale, as one in the table's rows."""
        mean, cv = prediction.mean, table[self._rows["cv"]]
        by_variance = by_log_scale / prediction.scale**2
        by_mean = by_location / mean if self._noise.on_log_scale else by_location
        by_mean = by_mean + by_variance * cv**2 * mean
        gradient = np.zeros_like(table)
        assert prediction.pull, "gradients are taken a block at a time"
        gradient[: self._own] = prediction.pull(by_mean)
        for setting, by_setting in (
            ("background", by_mean),
            ("sigma", by_variance * table[self._rows["sigma"]]),
            ("cv", by_variance * cv * mean**2),
        ):
            gradient += self._gather[setting] @ by_setting
        return gradient

    @cached_property
    def _gather(self) -> dict[str, sparse.csr_array]:
        """For each noise setting, the matrix that adds up wells by the parameter that gives it."""
        columns = np.arange(len(self.points.series))
        shape = (len(self.parameters.rows), len(columns))
        return {
            setting: sparse.csr_array((np.ones(len(columns)), (rows, columns)), shape)
            for setting, rows in self._rows.items()
        }
