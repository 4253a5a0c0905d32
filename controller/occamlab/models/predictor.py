"""What a model expects a set of conditions to read, and how widely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from occamlab.campaign.schema import Campaign
from occamlab.models.blocks import Floats, map_blocks
from occamlab.models.parameters import LINE_SETTINGS, Parameters, model_priors, noise_name
from occamlab.models.signal import Slopes, compiled_signal
from occamlab_protocols.conditions import Condition


@dataclass(frozen=True)
class Prediction:
    """Conditions by draws, on the noise's scale: the log of the reading for the log kinds.

    ``plate_shift`` is how far one standard deviation of the plate effect moves ``location``.
    ``mean`` is the signal plus the background, and ``slopes`` are the signal's.
    """

    location: Floats
    scale: Floats
    plate_shift: Floats
    mean: Floats
    slopes: Floats


class Predictor:
    """Takes tables of ``parameters``, which has the model's rows first and then the noise's."""

    def __init__(self, campaign: Campaign, model: str, conditions: Sequence[Condition]) -> None:
        self.parameters = Parameters(model_priors(campaign, model))
        self._noise = campaign.noise
        self._signal = compiled_signal(campaign, model)
        self._own = len(self._signal.parameters)
        self.block_size = self._signal.block_size
        inputs = self._signal.inputs(conditions)
        self._inputs, self._repeats = np.unique(inputs, axis=1, return_inverse=True)
        self._rows = {
            setting: [
                self.parameters.rows[noise_name(campaign, setting, c.cell_line)] for c in conditions
            ]
            for setting in LINE_SETTINGS
        }

    def posterior(self, draws: Mapping[str, Sequence[float]], count: int | None = None) -> Floats:
        """A table of an analysis's first ``count`` draws; one column if nothing is unknown."""
        kept = {name: values[:count] for name, values in draws.items()}
        return self.parameters.table(kept, min(map(len, kept.values()), default=1))

    def __call__(self, table: Floats) -> Prediction:
        parts = map_blocks(self.block, table, self.block_size)
        return Prediction(
            **{
                field: np.concatenate([getattr(part, field) for part in parts], axis=-1)
                for field in Prediction.__dataclass_fields__
            }
        )

    def block(self, table: Floats, slopes: Slopes = "none") -> Prediction:
        results = self._signal.block(table[: self._own], self._inputs, slopes)
        mean = results[0, self._repeats] + table[self._rows["background"]]
        sigma = table[self._rows["sigma"]]
        plate_sd = table[self.parameters.rows["noise.plate_sd"]]
        if self._noise.on_log_scale:
            shift = np.broadcast_to(plate_sd, mean.shape)
            return Prediction(np.log(mean), sigma, shift, mean, results[1:])
        scale = np.sqrt(sigma**2 + (table[self._rows["cv"]] * mean) ** 2)
        return Prediction(mean, scale, plate_sd * mean, mean, results[1:])

    def dose_slope(self, prediction: Prediction, factor: int, wells: NDArray[np.intp]) -> Floats:
        """The slope of some wells' ``location`` in one factor's log dose."""
        slope = prediction.slopes[factor, self._repeats[wells]]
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
        by_input = _gather(self._repeats, by_mean, self._inputs.shape[1])
        own = prediction.slopes[len(prediction.slopes) - self._own :]
        gradient[: self._own] = np.einsum("kcp,cp->kp", own, by_input)
        for setting, by_setting in (
            ("background", by_mean),
            ("sigma", by_variance * table[self._rows["sigma"]]),
            ("cv", by_variance * cv * mean**2),
        ):
            gradient += _gather(self._rows[setting], by_setting, len(table))
        return gradient


def _gather(targets: Sequence[int] | NDArray[np.intp], rows: Floats, count: int) -> Floats:
    """``count`` rows, each the sum of the given rows that have it as their target."""
    return (np.arange(count)[:, None] == np.asarray(targets)).astype(float) @ rows
