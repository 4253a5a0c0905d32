"""A look at a campaign's models under their priors, before any well is spent on them."""

from collections.abc import Iterator, Sequence

import numpy as np

from occamlab.campaign.effects import describe_effects
from occamlab.campaign.schema import Campaign
from occamlab.data.planned import planned_measurements
from occamlab.likelihood.predictor import Readout
from occamlab.models.parameters import Parameters, model_priors
from occamlab.models.registry import build_model
from occamlab.numerics.batching import Floats
from occamlab_protocols.conditions import Condition

_DRAWS = 256
# A simulator may be slow.
_CALLS = 16
_MOST_READS = 16


def prior_predictive_notes(campaign: Campaign) -> Iterator[str]:
    """Notes on each model: its size, its range of readings, and where it is undefined."""
    levels = {
        "with every factor absent": dict.fromkeys(campaign.factors, 0.0),
        "at the lowest doses": {name: f.range[0] for name, f in campaign.factors.items()},
        "at the highest doses": {name: f.range[1] for name, f in campaign.factors.items()},
    }
    lines: list[str | None] = [*campaign.cell_lines] or [None]
    wells = [Condition(doses=d, cell_line=line) for d in levels.values() for line in lines]
    # With no planned reads, a time course is looked at after one unit of time.
    times = (campaign.time.reads or (1.0,)) if campaign.time else ()
    conditions = planned_measurements(campaign, wells, times[:: len(times) // _MOST_READS + 1])
    if campaign.variation:
        yield from (f"Random effect, {line}" for line in describe_effects(campaign))
    for name, model in campaign.models.items():
        location = prior_readings(campaign, name, conditions)
        note = f"{name}: {len(Parameters(model_priors(campaign, name)).unknown)} unknown parameters"
        if np.isfinite(location).any():
            ends = np.quantile(location[np.isfinite(location)], [0.01, 0.99])
            low, high = np.exp(ends) if campaign.noise.on_log_scale else ends
            note += f"; its priors expect readings from about {low:.2g} to {high:.2g}"
        yield note
        for where, part in zip(levels, np.split(location, len(levels)), strict=True):
            if not np.isfinite(part).any(axis=1).all():
                hint = "; give [noise] a `background`" if campaign.noise.on_log_scale else ""
                yield f"{name} predicts no usable reading {where}, so no well may be so{hint}"
        if unused := sorted(model.priors.keys() - model.used_names):
            yield f"{name} never uses {', '.join(unused)}; is that meant?"


def prior_readings(campaign: Campaign, name: str, conditions: Sequence[Condition]) -> Floats:
    """Conditions by draws, on the noise's scale and without the noise."""
    readout, rng = Readout(campaign, name, conditions), np.random.default_rng(campaign.seed)
    normals = rng.standard_normal((len(readout.parameters.unknown), _DRAWS))
    table = readout.parameters.from_normals(normals)
    table = table if campaign.models[name].explicit else table[:, :_CALLS]
    with np.errstate(all="ignore"):
        return readout.around(
            table, readout.signals(build_model(campaign, name), table, rng)
        ).location
