"""The kinds of model, found by the type of their specification."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

from occamlab.campaign.model_specs import EquilibriumSpec, KineticSpec, SimulatorSpec
from occamlab.campaign.schema import Campaign
from occamlab.models.protocol import Model
from occamlab.models.simulator.black_box import Simulator

_Builder = Callable[[Campaign, str], Model]


def _equilibrium_model(campaign: Campaign, name: str) -> Model:
    from occamlab.models.equilibrium.model import EquilibriumModel

    return EquilibriumModel(campaign, name)


def _kinetic_model(campaign: Campaign, name: str) -> Model:
    # Only a campaign with rate equations waits for Numba to load.
    from occamlab.models.kinetics.model import KineticModel

    return KineticModel(campaign, name)


@dataclass(frozen=True)
class _CacheKey:
    """Keys are equal when all that a compiled model depends on is."""

    name: str
    contents: str
    campaign: Campaign = field(compare=False)


@lru_cache(maxsize=64)
def _build_once(build: _Builder, key: _CacheKey) -> Model:
    return build(key.campaign, key.name)


def _shared(build: _Builder) -> Callable[[Campaign, str, str | None], Model]:
    """A builder whose models are shared by every round, so that each is compiled once."""

    def shared(campaign: Campaign, name: str, _cluster: str | None) -> Model:
        inputs = (list(campaign.factors), campaign.cell_lines, campaign.time and campaign.time.unit)
        contents = repr((campaign.models[name], inputs, campaign.variation is None))
        return _build_once(build, _CacheKey(name, contents, campaign))

    return shared


_KINDS: dict[type, Callable[[Campaign, str, str | None], Model]] = {
    EquilibriumSpec: _shared(_equilibrium_model),
    KineticSpec: _shared(_kinetic_model),
    SimulatorSpec: Simulator,
}


def build_model(campaign: Campaign, name: str, cluster: str | None = None) -> Model:
    """The campaign's model of that name. A simulator runs on the Dask scheduler at ``cluster``."""
    return _KINDS[type(campaign.models[name])](campaign, name, cluster)


def fingerprint(campaign: Campaign, name: str) -> str:
    """The SHA-256 of a model's source text, or of its specification where it has none."""
    text = build_model(campaign, name).code or repr(campaign.models[name])
    return hashlib.sha256(text.encode()).hexdigest()
