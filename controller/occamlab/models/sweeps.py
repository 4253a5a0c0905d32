"""The signals that a campaign's models give over its doses and times, before there are data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign, Factor
from occamlab.data.observations import Measurement
from occamlab.models.parameters import Parameters
from occamlab.models.protocol import Points
from occamlab.models.registry import build_model
from occamlab.numerics.batching import Floats
from occamlab_protocols.conditions import Condition

# The doses of a factor in a time course, where each is a curve, and at an endpoint.
_TIME_COURSE_DOSES, _ENDPOINT_DOSES = 5, 17
# A range that starts at zero is shown over this ratio of doses.
_DOSE_RATIO_SHOWN = 1e3


@dataclass(frozen=True)
class Sweep:
    """Conditions on one cell line, among which the dose of ``factor`` varies."""

    factor: str
    conditions: tuple[Condition, ...]


def dose_sweeps(campaign: Campaign, doses: Mapping[str, Sequence[float]]) -> list[Sweep]:
    """The conditions to show, for each cell line.

    The given ``doses`` are crossed, with the other factors in the middle of their ranges on a log
    scale. If none has several doses, each other factor in turn goes from zero through its range.
    """
    ranges = {name: _levels(campaign, factor) for name, factor in campaign.factors.items()}
    held = {name: doses.get(name) or [series[len(series) // 2]] for name, series in ranges.items()}
    free = [name for name in ranges if name not in doses]
    if free and all(len(series) == 1 for series in doses.values()):
        grids = {name: held | {name: [0.0, *ranges[name]]} for name in free}
    else:
        grids = {max(held, key=lambda name: len(held[name])): held}
    lines: list[str | None] = [*campaign.cell_lines] or [None]
    return [
        Sweep(
            factor,
            tuple(
                Condition(doses=dict(zip(grid, levels, strict=True)), cell_line=line)
                for levels in product(*map(dict.fromkeys, grid.values()))
            ),
        )
        for line in lines
        for factor, grid in grids.items()
    ]


def _levels(campaign: Campaign, factor: Factor) -> list[float]:
    low, high = factor.range
    levels = np.geomspace(
        low or high / _DOSE_RATIO_SHOWN,
        high,
        _TIME_COURSE_DOSES if campaign.time else _ENDPOINT_DOSES,
    )
    return [float(f"{level:.3g}") for level in levels]


def draw_signals(
    campaign: Campaign,
    name: str,
    measurements: Sequence[Measurement],
    fixed: Mapping[str, float],
    draws: int,
) -> Floats:
    """A model's signals, (measurements, draws), without background, noise or variation.

    Parameters and cell-line constants come from their priors, unless ``fixed`` gives them. An
    explicit model with nothing left to draw is run once.
    """
    spec, points = campaign.models[name], Points.of(measurements)
    rng = np.random.default_rng(campaign.seed)
    constants = {
        f"{line}.{constant}": fixed.get(constant, value)
        for line, line_constants in campaign.cell_lines.items()
        for constant, value in line_constants.items()
    }
    priors = {key: fixed.get(key, prior) for key, prior in spec.priors.items()} | constants
    is_random = not spec.explicit or any(isinstance(prior, Prior) for prior in priors.values())
    parameters, count = Parameters(priors), draws if is_random else 1
    table = parameters.from_normals(rng.standard_normal((len(parameters.unknown), count)))
    rows, absent = dict(zip(priors, table, strict=True)), np.full(count, np.nan)
    overrides = {
        constant: np.array(
            [rows.get(f"{c.cell_line}.{constant}", absent) for c in points.conditions]
        )
        for constant in campaign.constants
    }
    return build_model(campaign, name).simulate(table[: len(spec.priors)], points, rng, overrides)
