"""What simulated cells obey. Nothing that infers or designs can reach it."""

import zlib
from collections.abc import Sequence
from typing import Any

from occamlab.campaign.priors import median
from occamlab.campaign.schema import Campaign
from occamlab.campaign.toml_file import place, suggest
from occamlab.errors import InputError, Problem
from occamlab.lab import Lab
from occamlab.store import queries
from occamlab.store.database import Store
from occamlab.store.queries import campaign_of
from occamlab.store.tables import CampaignRow
from occamlab_protocols.conditions import Condition


def truth_for(campaign: Campaign, lab: Lab) -> dict[str, Any]:
    """All that decides a campaign's simulated readings, as it is recorded."""
    simulation = lab.simulation
    name = next(iter(campaign.models)) if simulation.truth is None else simulation.truth
    if name not in campaign.models:
        message = f"the campaign has no model {name!r}; choose {', '.join(campaign.models)}"
        raise InputError(str(lab.path), [Problem("simulation.truth", message)])
    given, known = simulation.parameters.get(name, {}), campaign.models[name].priors
    problems = [
        Problem(
            place("simulation", "parameters", name, key),
            f"{name} has no such parameter{suggest(key, known) or '; remove it'}",
        )
        for key in given
        if key not in known
    ]
    if problems:
        raise InputError(str(lab.path), problems)
    bench = simulation.model_dump(mode="json", exclude={"operator", "transfer_seconds"})
    return bench | {"truth": name, "parameters": given}


def respond(store: Store, plate: str, conditions: Sequence[Condition]) -> list[float]:
    """The noise-free readings of a plate whose wells hold ``conditions``."""
    from occamlab.models.response import draw_parameters, response

    with store.reading() as db:
        row = db.get_one(CampaignRow, queries.plate_named(db, plate).campaign_id)
        campaign, truth = campaign_of(row), row.truth or {}
    parameters = draw_parameters(campaign, truth["truth"], truth["seed"]) | truth["parameters"]
    seed = zlib.crc32(f"{truth['seed']} {plate}".encode())
    signals = response(campaign, truth["truth"], parameters, seed)(conditions)
    return [
        signal + _background(campaign, condition.cell_line, truth["background"])
        for signal, condition in zip(signals, conditions, strict=True)
    ]


def _background(campaign: Campaign, line: str | None, given: float | None) -> float:
    """Left out, it is the median of the campaign's prior."""
    if given is not None:
        return given
    own = campaign.noise.cell_lines.get(line or "")
    return median(
        campaign.noise.background if own is None or own.background is None else own.background
    )
