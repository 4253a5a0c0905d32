"""Occamlab runs experiments until the data say which mechanistic model is right.

The names here are the public API. Everything in the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from occamlab.api import analyze, check, init, propose
    from occamlab.campaign.campaign_file import load_campaign
    from occamlab.campaign.schema import Campaign
    from occamlab.daemon.api import amend, demo, log, run, status
    from occamlab.data.observations import Observation
    from occamlab.design.results import Design
    from occamlab.errors import OccamlabError
    from occamlab.results.findings import Findings
    from occamlab.results.simulation import Simulation, simulate
    from occamlab.review.api import backup, export, report
    from occamlab.study.api import run_study

__all__ = [
    "Campaign",
    "Design",
    "Findings",
    "Observation",
    "OccamlabError",
    "Simulation",
    "amend",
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
    "run_study",
    "simulate",
    "status",
]
_HOMES = {
    "api": ("analyze", "check", "init", "propose"),
    "campaign.campaign_file": ("load_campaign",),
    "data.observations": ("Observation",),
    "campaign.schema": ("Campaign",),
    "design.results": ("Design",),
    "errors": ("OccamlabError",),
    "daemon.api": ("amend", "demo", "log", "run", "status"),
    "review.api": ("backup", "export", "report"),
    "results.findings": ("Findings",),
    "results.simulation": ("Simulation", "simulate"),
    "study.api": ("run_study",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``occamlab --help`` loads next to nothing."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"occamlab.{home}"), name)
    raise AttributeError(f"module 'occamlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
