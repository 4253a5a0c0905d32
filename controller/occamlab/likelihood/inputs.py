"""A model's inputs that differ by draw: uncertain constants, and whatever effects move."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Measurement
from occamlab.likelihood.effects import Effects
from occamlab.models.inputs import input_names, input_values
from occamlab.models.parameters import Parameters, constant_name
from occamlab.models.protocol import Overrides, Points
from occamlab.numerics.batching import Floats, Indices

# A shift that is far out in a sampler's tail must not overflow the model.
_LARGEST_SHIFT = 30.0


class VariedInputs:
    """Groups measurements into the series that a model must run, and gives each its own inputs.

    ``shifted`` names the factors, constants and parameters that effects multiply. ``inferred``
    names those whose values come from a table of parameters, other than through the model's own
    rows.
    """

    def __init__(
        self,
        campaign: Campaign,
        model: str,
        measurements: Sequence[Measurement],
        effects: Effects,
        shifted: Collection[str],
        parameters: Parameters,
    ) -> None:
        everywhere = np.arange(len(measurements))
        channels = {c.target: k for k, c in enumerate(effects.channels) if c.target in shifted}
        designs = [effects.design(channel, everywhere) for channel in channels.values()]
        keys = [
            tuple(d.indices[d.indptr[m] : d.indptr[m + 1]].tobytes() for d in designs)
            for m in everywhere.tolist()
        ]
        self.points = Points.of(measurements, keys)
        firsts = np.unique(self.points.series, return_index=True)[1]
        self._designs = {name: effects.design(k, firsts) for name, k in channels.items()}
        conditions = self.points.conditions
        values = input_values(campaign, conditions)[:, :, None]
        self._given = dict(zip(input_names(campaign), values, strict=True))
        # By name, the row of the table that each series takes it from; -1 where it is as given.
        self._rows: dict[str, Indices] = {
            name: np.full(len(conditions), parameters.rows[name])
            for name in campaign.models[model].priors
            if name in shifted
        }
        for name in campaign.uncertain_constants:
            names = (constant_name(condition.cell_line, name) for condition in conditions)
            self._rows[name] = np.array([parameters.rows.get(key, -1) for key in names])
        self.inferred, self.shifted = tuple(self._rows), tuple(self._designs)
        self._table_rows = len(parameters.rows)

    def overrides(self, table: Floats, latents: Floats | None) -> Overrides:
        """The inputs' values by series: (S, D), or (S, 1) where every draw has the same."""
        values = {}
        for name, rows in self._rows.items():
            given = rows[:, None] < 0
            values[name] = (
                np.where(given, self._given[name], table[rows]) if given.any() else table[rows]
            )
        for name, design in self._designs.items() if latents is not None else ():
            shift = np.clip(design @ latents, -_LARGEST_SHIFT, _LARGEST_SHIFT)
            values[name] = (values[name] if name in values else self._given[name]) * np.exp(shift)
        return values

    def gradient(self, table: Floats, by_log_input: Mapping[str, Floats]) -> Floats:
        """From gradients in the logs of the ``inferred`` inputs, (M, D), the one in the table."""
        total = sum(adding @ by_log_input[name] for name, adding in self._adding.items())
        return np.divide(total, table, out=np.zeros_like(table), where=total != 0)

    @cached_property
    def _adding(self) -> dict[str, sparse.csr_array]:
        """For each inferred input, the matrix that adds up measurements by their row of a table."""
        matrices = {}
        for name, rows in self._rows.items():
            by_measurement = rows[self.points.series]
            inferred = np.flatnonzero(by_measurement >= 0)
            shape = (self._table_rows, len(by_measurement))
            matrices[name] = sparse.csr_array(
                (np.ones(len(inferred)), (by_measurement[inferred], inferred)), shape
            )
        return matrices
