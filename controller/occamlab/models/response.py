"""One set of parameter values and the response that it gives: what a simulation takes as true."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.models.parameters import Parameters
from occamlab.models.signal import compiled_signal
from occamlab_protocols.conditions import Condition


def draw_parameters(campaign: Campaign, model_name: str, seed: int) -> dict[str, float]:
    """One draw of the model's own parameters from their priors."""
    parameters = Parameters(campaign.models[model_name].priors)
    normals = np.random.default_rng(seed).standard_normal((len(parameters.unknown), 1))
    return dict(zip(parameters.rows, parameters.from_normals(normals)[:, 0].tolist(), strict=True))


def response(
    campaign: Campaign, model_name: str, parameters: Mapping[str, float]
) -> Callable[[Sequence[Condition]], list[float]]:
    """From conditions to their noise-free signals, without background."""
    signal = compiled_signal(campaign, model_name)
    column = np.array([parameters[name] for name in signal.parameters], dtype=float).reshape(-1, 1)

    def respond(conditions: Sequence[Condition]) -> list[float]:
        return signal(column, signal.inputs(conditions))[:, 0].tolist() if conditions else []

    return respond
