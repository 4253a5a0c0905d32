"""A look at a campaign's models under their priors, before any well is spent on them."""

from collections.abc import Iterator

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.models.predictor import Predictor
from occamlab_protocols.conditions import Condition

_DRAWS = 256


def survey(campaign: Campaign) -> Iterator[str]:
    """Notes on each model: its size, its range of readings, and where it is undefined."""
    levels = {
        "with every factor absent": dict.fromkeys(campaign.factors, 0.0),
        "at the lowest doses": {name: f.range[0] for name, f in campaign.factors.items()},
        "at the highest doses": {name: f.range[1] for name, f in campaign.factors.items()},
    }
    lines: list[str | None] = [*campaign.cell_lines] or [None]
    conditions = [Condition(doses=d, cell_line=line) for d in levels.values() for line in lines]
    for name, model in campaign.models.items():
        predictor = Predictor(campaign, name, conditions)
        unknown = len(predictor.parameters.unknown)
        normals = np.random.default_rng(campaign.seed).standard_normal((unknown, _DRAWS))
        location = predictor(predictor.parameters.from_normals(normals)).location
        note = f"{name}: {unknown} unknown parameters"
        if np.isfinite(location).any():
            ends = np.quantile(location[np.isfinite(location)], [0.01, 0.99])
            low, high = np.exp(ends) if campaign.noise.on_log_scale else ends
            note += f"; its priors expect readings from about {low:.2g} to {high:.2g}"
        yield note
        for where, part in zip(levels, np.split(location, len(levels)), strict=True):
            if not np.isfinite(part).any(axis=1).all():
                hint = "; give [noise] a `background`" if campaign.noise.on_log_scale else ""
                yield f"{name} predicts no usable reading {where}, so no well may be so{hint}"
        formulas = [model.signal, *model.totals.values(), *(r.constant for r in model.reactions)]
        if unused := sorted(model.priors.keys() - {n for f in formulas for n in f.names}):
            yield f"{name} never uses {', '.join(unused)}; is that meant?"
