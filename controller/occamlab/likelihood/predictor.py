"""What a model expects a set of conditions to read, and how widely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from occamlab.campaign.schema import Campaign
from occamlab.likelihood.noise import Blend, error_distribution
from occamlab.models.equilibrium.signal import PullBack, compiled_signal
from occamlab.models.parameters import LINE_SETTINGS, Parameters, model_priors, noise_name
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
        self._signal = emulator or compiled_signal(campaign, model)
        self._own = len(campaign.models[model].priors)
        self.block_size = self._signal.block_size
        inputs = self._signal.inputs(conditions)
        self._inputs, self._repeats = np.unique(inputs, axis=1, return_inverse=True)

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
        results, pull = self._signal.block(table[: self._own], self._inputs, slopes)
        if self._emulator:
            return self._learnt(self._emulator, table, results, pull)
        return Prediction(*self.around(table, results[0, self._repeats]), results[1:], pull)

    def _learnt(
        self, emulator: Emulator, table: Floats, results: Floats, pull: PullBack
    ) -> Prediction:
        """Each of the emulator's components, widened by the noise; and their mean and spread."""
        results, parts = np.split(results, [-3 * emulator.components])
        low, high, shares = np.split(parts[:, self._repeats], 3)
        faintest = emulator.faintest if self._noise.on_log_scale else -np.inf
        least = faintest - table[self._rows["background"]]
        _, noise, shift, mean = self.around(table, np.maximum(results[0, self._repeats], least))
        low, high = (self.around(table, np.maximum(end, least))[0] for end in (low, high))
        centres, variances = (low + high) / 2, ((high - low) / 2) ** 2 + noise**2
        location = (shares * centres).sum(axis=0)
        offsets = centres - location
        scale = np.sqrt((shares * (variances + offsets**2)).sum(axis=0))
        blend = Blend(
            error_distribution(self._noise), shares, offsets / scale, np.sqrt(variances) / scale
        )
        return Prediction(
            location, scale, shift, mean, results[1:], pull, blend if len(shares) > 1 else None
        )

    def dose_slopes(
        self, prediction: Prediction, factors: NDArray[np.intp], wells: NDArray[np.intp]
    ) -> Floats:
        """For each pair of a factor and a well, the slope of ``location`` in the log dose."""
        slope = prediction.slopes[factors, self._repeats[wells]]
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
        by_input = self._gather["input"] @ by_mean
        assert prediction.pull, "gradients are taken a block at a time"
        gradient[: self._own] = prediction.pull(by_input)
        for setting, by_setting in (
            ("background", by_mean),
            ("sigma", by_variance * table[self._rows["sigma"]]),
            ("cv", by_variance * cv * mean**2),
        ):
            gradient += self._gather[setting] @ by_setting
        return gradient

    @cached_property
    def _gather(self) -> dict[str, sparse.csr_array]:
        """Matrices that add up conditions' rows: by distinct input, and by each noise setting."""
        sizes = dict.fromkeys(LINE_SETTINGS, len(self.parameters.rows))
        sizes["input"] = self._inputs.shape[1]
        columns = np.arange(len(self._repeats))
        return {
            key: sparse.csr_array(
                (np.ones(len(columns)), (rows, columns)), (sizes[key], len(columns))
            )
            for key, rows in (self._rows | {"input": self._repeats}).items()
        }
