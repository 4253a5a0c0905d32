"""The engines, by the name that a campaign gives. Looking one up imports no numerical library."""

import platform
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Protocol, cast

from occamlab import extras
from occamlab.campaign.schema import Campaign
from occamlab.errors import OccamlabError

if TYPE_CHECKING:
    from occamlab.inference.engines.request import Request
    from occamlab.inference.results import ModelEvidence


class Engine(Protocol):
    """A way to find one model's evidence and posterior. A module with this function is one."""

    def infer(self, request: "Request") -> "ModelEvidence":
        """The model's evidence. Its probability is left for the caller, who knows the rivals."""


@dataclass(frozen=True)
class EngineEntry:
    """Where an engine is, and what the rest of Occamlab must know of it without loading it.

    A ``likelihood_free`` engine takes simulators, needs the ``sbi`` extra, and trains one model at
    a time. Zaballa and Hui (2022) also report a tail probability beside each evidence, and spend
    their whole budget whatever the evidence says.
    """

    module: str
    likelihood_free: bool = False
    gives_tail_probability: bool = False
    spends_whole_budget: bool = False

    def load(self) -> Engine:
        """Import the engine."""
        return cast(Engine, import_module(f"occamlab.inference.engines.{self.module}"))


ENGINES = {
    "exact": EngineEntry("exact"),
    "neural": EngineEntry("neural.engine", likelihood_free=True),
    "paper": EngineEntry(
        "paper.engine", likelihood_free=True, gives_tail_probability=True, spends_whole_budget=True
    ),
}


def check_engine(campaign: Campaign) -> None:
    """Raise OccamlabError unless the campaign's engine can serve its models on this machine."""
    if ENGINES[campaign.engine].likelihood_free:
        extras.require("sbi", f"the {campaign.engine} engine")
        _check_learnable(campaign)
    elif simulated := [name for name, spec in campaign.models.items() if not spec.explicit]:
        raise OccamlabError(
            f"the {campaign.engine} engine needs a likelihood, and {simulated[0]} is a simulator; "
            'put engine = "neural" at the top of the campaign file'
        )


def _check_learnable(campaign: Campaign) -> None:
    """A simulator is called with one value of each parameter and constant for all its wells."""
    parameters = {name for spec in campaign.models.values() for name in spec.priors}
    for effect in campaign.variation.effects if campaign.variation else ():
        if effect.on in parameters or effect.on in campaign.constants:
            raise OccamlabError(
                f"the {campaign.engine} engine cannot take the effect {effect.name}; its effects "
                "may act on factors and on the reading, but not on parameters or constants. Take "
                'the effect out, or use engine = "exact"'
            )


@cache
def versions(engine: str) -> dict[str, str]:
    """The versions of Python and of the packages on which an engine's results depend."""
    packages = ["occamlab", "llvmlite", "numpy", "scipy"]
    packages += ["jax", "sbi", "torch"] if ENGINES[engine].likelihood_free else []
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}
