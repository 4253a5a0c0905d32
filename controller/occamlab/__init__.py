"""Occamlab runs experiments until the data say which mechanistic model is right.

The names here are the public API. Everything in the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from occamlab.api import Findings, analyze, check, init, propose
    from occamlab.campaign.campaign_file import load_campaign
    from occamlab.campaign.observations import Observation
    from occamlab.campaign.schema import Campaign
    from occamlab.design.results import Design
    from occamlab.errors import OccamlabError
    from occamlab.loop.api import demo, log, run, status
    from occamlab.review.api import backup, export, report

__all__ = [
    "Campaign",
    "Design",
    "Findings",
    "Observation",
    "OccamlabError",
    "analyze",
    "backup",
    "check",
    "demo",
    "export",
    "init",
    "load_campaign",
    "log",
    "propose",
    "report",
    "run",
    "status",
]
_HOMES = ("occamlab.loop.api", "occamlab.review.api", "occamlab.campaign.inputs", "occamlab.api")


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``occamlab --help`` loads next to nothing."""
    if name not in __all__:
        raise AttributeError(f"module 'occamlab' has no attribute {name!r}")
    modules = map(import_module, _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__
