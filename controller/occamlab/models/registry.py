"""The kinds of model, found by the type of their specification."""

import hashlib
from collections.abc import Callable

from occamlab.campaign.model_specs import EquilibriumSpec, SimulatorSpec
from occamlab.campaign.schema import Campaign
from occamlab.models.equilibrium.model import equilibrium_model
from occamlab.models.protocol import Model
from occamlab.models.simulator.black_box import Simulator

_KINDS: dict[type, Callable[[Campaign, str, str | None], Model]] = {
    EquilibriumSpec: lambda campaign, name, _cluster: equilibrium_model(campaign, name),
    SimulatorSpec: Simulator,
}


def build_model(campaign: Campaign, name: str, cluster: str | None = None) -> Model:
    """The campaign's model of that name. A simulator runs on the Dask scheduler at ``cluster``."""
    return _KINDS[type(campaign.models[name])](campaign, name, cluster)


def fingerprint(campaign: Campaign, name: str) -> str:
    """The SHA-256 of a model's source text, or of its specification where it has none."""
    text = build_model(campaign, name).code or repr(campaign.models[name])
    return hashlib.sha256(text.encode()).hexdigest()
