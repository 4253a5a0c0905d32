"""One set of parameter values and the response that it gives: what a simulation takes as true."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.models.inputs import input_names, input_values
from occamlab.models.parameters import Parameters
from occamlab.models.protocol import Points
from occamlab.models.registry import build_model
from occamlab_protocols.conditions import Condition


def draw_parameters(campaign: Campaign, model_name: str, seed: int) -> dict[str, float]:
    """One draw of the model's own parameters from their priors."""
    parameters = Parameters(campaign.models[model_name].priors)
    normals = np.random.default_rng(seed).standard_normal((len(parameters.unknown), 1))
    return dict(zip(parameters.rows, parameters.from_normals(normals)[:, 0].tolist(), strict=True))


def response(
    campaign: Campaign, model_name: str, parameters: Mapping[str, float], seed: int = 0
) -> Callable[..., list[float]]:
    """The function from conditions to the model's signals, without background or noise.

    Its optional second argument multiplies cell-line constants and parameters, by name, with a
    number for each condition; names that the model lacks are passed over. ``seed`` is for a
    simulator that is random.
    """
    model, rng = build_model(campaign, model_name), np.random.default_rng(seed)
    spec = campaign.models[model_name]

    def respond(
        conditions: Sequence[Condition], multipliers: Mapping[str, Sequence[float]] | None = None
    ) -> list[float]:
        if not conditions:
            return []
        scales, count = multipliers or {}, len(conditions)
        scaled = [name for name in campaign.constants if name in scales]
        keys = [tuple(scales[name][index] for name in scaled) for index in range(count)]
        points = Points.of(conditions, keys)
        first = np.unique(points.series, return_index=True)[1]
        inputs = input_values(campaign, conditions, absent=0.0 if spec.explicit else np.nan)
        overrides = {
            name: (row * scales[name])[first, None]
            for name, row in zip(input_names(campaign), inputs, strict=True)
            if name in scaled
        }
        table = np.empty((len(spec.priors), count))
        for row, name in zip(table, spec.priors, strict=True):
            row[:] = np.multiply(parameters[name], scales.get(name, 1.0))
        # Each distinct set of parameters is one draw, since a simulator takes one set a call.
        draws, draw_of = np.unique(table, axis=1, return_inverse=True)
        signals = model.simulate(draws, points, rng, overrides)
        return signals[np.arange(count), draw_of.ravel()].tolist()

    return respond
