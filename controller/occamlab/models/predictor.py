"""What a model expects a set of conditions to read, and how widely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.models.blocks import Floats, map_blocks
from occamlab.models.parameters import LINE_SETTINGS, Parameters, model_priors, noise_name
from occamlab.models.signal import compiled_signal
from occamlab_protocols.conditions import Condition


@dataclass(frozen=True)
class Prediction:
    """Conditions by draws, on the noise's scale: the log of the reading for the log kinds.

    ``plate_shift`` is how far one standard deviation of the plate effect moves ``location``.
    ``dose_slopes`` has, for each factor, the slope of ``location`` in the log dose.
    """

    location: Floats
    scale: Floats
    plate_shift: Floats
    dose_slopes: Floats


class Predictor:
    """Takes tables of ``parameters``, which has the model's rows first and then the noise's."""

    def __init__(self, campaign: Campaign, model: str, conditions: Sequence[Condition]) -> None:
        self.parameters = Parameters(model_priors(campaign, model))
        self._noise = campaign.noise
        self._signal = compiled_signal(campaign, model)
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
        """A table of the first ``count`` of an analysis's draws; one column if nothing is unknown."""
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

    def block(self, table: Floats, *, slopes: bool = False) -> Prediction:
        own = table[: len(self._signal.parameters)]
        results = self._signal.block(own, self._inputs, slopes=slopes)[:, self._repeats]
        mean = results[0] + table[self._rows["background"]]
        sigma = table[self._rows["sigma"]]
        plate_sd = table[self.parameters.rows["noise.plate_sd"]]
        if self._noise.on_log_scale:
            shift = np.broadcast_to(plate_sd, mean.shape)
            return Prediction(np.log(mean), sigma, shift, results[1:] / mean)
        proportional = table[self._rows["cv"]] * mean
        return Prediction(mean, np.sqrt(sigma**2 + proportional**2), plate_sd * mean, results[1:])
