"""One set of parameter values and the response that it gives: what a simulation takes as true."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from occamlab.campaign.schema import Campaign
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
) -> Callable[[Sequence[Condition]], list[float]]:
    """From conditions to their signals, without background or noise. ``seed`` is a simulator's."""
    model, rng = build_model(campaign, model_name), np.random.default_rng(seed)
    names = campaign.models[model_name].priors
    column = np.array([parameters[name] for name in names], dtype=float).reshape(-1, 1)

    def respond(conditions: Sequence[Condition]) -> list[float]:
        return model.simulate(column, Points.of(conditions), rng)[:, 0].tolist()

    return lambda conditions: respond(conditions) if conditions else []
