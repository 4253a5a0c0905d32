"""The distinct things that a formula or a network must be solved for at a set of measurements."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from occamlab.campaign.expressions import TIME
from occamlab.campaign.model_specs import EquilibriumSpec
from occamlab.campaign.schema import Campaign
from occamlab.models.inputs import input_names, input_values
from occamlab.models.protocol import Points
from occamlab.numerics.batching import Floats, Indices


def row_names(campaign: Campaign, spec: EquilibriumSpec) -> tuple[str, ...]:
    """The names of a row's inputs: the factors and constants, and the time if the model uses it."""
    is_timed = campaign.time is not None and TIME in spec.used_names
    return (*input_names(campaign), *([TIME] if is_timed else []))


@dataclass(frozen=True)
class InputRows:
    """N rows: one for each series, or for each of its times.

    ``inputs``, (inputs, N), holds their named values, and ``series``, (N,), the series of each.
    Measurement m is the readout ``readout[m]`` of the row ``row[m]``.
    """

    inputs: Floats
    series: Indices
    readout: Indices
    row: Indices

    @classmethod
    def of(cls, campaign: Campaign, spec: EquilibriumSpec, points: Points) -> Self:
        """The rows of a model at these points."""
        inputs = input_values(campaign, points.conditions)
        series, row = np.arange(len(points.conditions)), points.series
        if len(row_names(campaign, spec)) > len(inputs):
            series, times, row = points.reads()
            inputs = np.vstack([inputs[:, series], times])
        return cls(inputs, series, points.readout_indices(spec.readouts), row)
