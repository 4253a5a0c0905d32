"""Every random effect of a campaign: its plate effect, its own effects, and its preset's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.campaign.variation import AMPLITUDE, BASELINE, GAIN, SLOPE

# A preset knows nothing of a reading's units, so it gives a baseline in multiples of sigma.
BASELINE_IN_SIGMAS = "noise.baseline (in sigmas)"
PLATE_SD, DOSE_ERROR = "noise.plate_sd", "dose_error"
MISFIT_SD, WELL_NOISE = "sd.smooth misfit", "well noise"
_SIZES = {"plate effect": PLATE_SD, "dose error": DOSE_ERROR, WELL_NOISE: "noise.sigma"}


class Shape(StrEnum):
    """How an effect varies within one combination of its ``by`` columns."""

    CONSTANT = "constant"
    OUTER_RING = "on the outer ring only"
    GRADIENT = "a smooth surface over the plate"
    DOSE_CURVE = "a smooth function of the doses"
    DRIFT = "a straight line in time"
    ROUTE = "one error for each dilution"


@dataclass(frozen=True)
class RandomEffect:
    """Standard normals times a size, acting ``on`` a target. ``size`` names that parameter.

    Effects may share a size, as the potencies of all factors do. An effect ``from_preset`` is left
    out where the table cannot support it.
    """

    on: str
    by: tuple[str, ...]
    size: str
    sd: Prior | float
    shape: Shape = Shape.CONSTANT
    from_preset: bool = False

    @property
    def name(self) -> str:
        """How results call the effect, such as ``gain by day``."""
        names = {size: name for name, size in _SIZES.items()}
        return names.get(self.size, self.size.removeprefix("sd."))


def size_parameter(name: str) -> str:
    """The parameter that holds the size of the effect, or of the well noise, of this name."""
    return _SIZES.get(name, f"sd.{name}")


def _size(typical: float, harsh: float) -> Prior:
    """A lognormal prior whose median is the typical size, with the harsh one two sd above."""
    return Prior("lognormal", round(math.log(typical), 2), round(math.log(harsh / typical) / 2, 2))


# The contents of a preset never change once released. Sizes are standard deviations of natural
# logs, from curve fits to public plates; docs/methods.md says which of them are assumptions.
_CELLS = {
    "gain by day": _size(0.2, 0.5),
    "gain by plate": _size(0.07, 0.13),
    "gain by cell line": _size(0.2, 0.5),
    "gain by plate and cell line": _size(0.1, 0.25),
    # Between public plates' typical 0.12 and the 0.3 of a ligand that is diluted afresh each time.
    "potency by plate": _size(0.2, 0.75),
    "potency by lot": _size(0.2, 0.75),
    "slope by plate": _size(0.06, 0.1),
    "amplitude by plate": _size(0.07, 0.25),
    "baseline by plate": _size(0.5, 3),
    "rows and columns": _size(0.035, 0.11),
    "outer ring": _size(0.06, 0.5),
    "gradient": _size(0.035, 0.11),
    "smooth misfit": _size(0.025, 0.06),
    "gain by well": _size(0.07, 0.24),
    "amplitude by well": _size(0.07, 0.24),
    "baseline by well": _size(2, 20),
    "drift by well": _size(0.02, 0.1),
}
# Without cells to seed, settle and dry out, wells and positions differ less.
_BIOCHEMICAL = _CELLS | {
    "gain by day": _size(0.1, 0.5),
    "rows and columns": _size(0.015, 0.11),
    "outer ring": _size(0.025, 0.25),
    "gradient": _size(0.015, 0.11),
    "smooth misfit": _size(0.0125, 0.06),
    "gain by well": _size(0.035, 0.24),
    "amplitude by well": _size(0.035, 0.24),
}
_PRESETS = {"cells": _CELLS, "biochemical": _BIOCHEMICAL}


def random_effects(campaign: Campaign) -> tuple[RandomEffect, ...]:
    """The campaign's effects. One that it states takes the place of the same one in its preset."""
    stated = [RandomEffect(GAIN, ("plate",), PLATE_SD, campaign.noise.plate_sd)]
    stated = stated if campaign.noise.plate_sd else []
    if variation := campaign.variation:
        stated += (RandomEffect(e.on, e.by, f"sd.{e.name}", e.sd) for e in variation.effects)
    taken = {(effect.on, frozenset(effect.by)) for effect in stated}
    preset = [
        effect
        for effect in _preset(campaign)
        if effect.shape != Shape.CONSTANT
        or (BASELINE if effect.on == BASELINE_IN_SIGMAS else effect.on, frozenset(effect.by))
        not in taken
    ]
    doses = (
        RandomEffect(factor, ("plate",), DOSE_ERROR, campaign.dose_error, Shape.ROUTE)
        for factor in campaign.factors
    )
    return tuple(effect for effect in (*stated, *preset, *doses) if effect.sd != 0)


def _preset(campaign: Campaign) -> Iterator[RandomEffect]:
    if campaign.variation is None or campaign.variation.preset is None:
        return
    sizes = _PRESETS[campaign.variation.preset]
    # Readouts come through different optics or stains, so each has effects of its own.
    readout = ("readout",) if len(campaign.readouts) > 1 else ()

    def effect(name: str, on: str, *by: str, shape: Shape = Shape.CONSTANT) -> RandomEffect:
        return RandomEffect(on, (*by, *readout), f"sd.{name}", sizes[name], shape, from_preset=True)

    yield effect("gain by day", GAIN, "day")
    yield effect("gain by plate", GAIN, "plate")
    if len(campaign.cell_lines) > 1:
        yield effect("gain by cell line", GAIN, "cell_line")
        yield effect("gain by plate and cell line", GAIN, "plate", "cell_line")
    for factor in campaign.factors:
        for column in ("plate", "lot"):
            yield replace(effect(f"potency by {column}", factor), by=(column,))
    yield effect("slope by plate", SLOPE, "plate")
    yield from (
        effect(f"{name} by plate", on, "plate") for name, on in _apart_from_gain(campaign).items()
    )
    yield effect("rows and columns", GAIN, "plate", "row")
    yield effect("rows and columns", GAIN, "plate", "column")
    yield effect("outer ring", GAIN, "plate", shape=Shape.OUTER_RING)
    yield effect("gradient", GAIN, "plate", shape=Shape.GRADIENT)
    yield effect("smooth misfit", GAIN, shape=Shape.DOSE_CURVE)
    if campaign.time:
        yield effect("gain by well", GAIN, "plate", "well")
        for name, on in _apart_from_gain(campaign).items():
            yield effect(f"{name} by well", on, "plate", "well")
        yield effect("drift by well", GAIN, "plate", "well", shape=Shape.DRIFT)


def _apart_from_gain(campaign: Campaign) -> dict[str, str]:
    """The target that lets the top and the bottom of a curve move apart, by its name."""
    noise = campaign.noise
    if not noise.on_log_scale:
        return {"baseline": BASELINE_IN_SIGMAS}
    overrides = (*noise.cell_lines.values(), *noise.readouts.values())
    has_background = noise.background != 0 or any(each.background for each in overrides)
    return {"amplitude": AMPLITUDE} if has_background else {}


def describe_effects(campaign: Campaign) -> Iterator[str]:
    """One line for each random effect: what it acts on, what it is drawn for, and its size."""
    for effect in random_effects(campaign):
        by = f"for each {' and '.join(effect.by)}" if effect.by else "for the whole campaign"
        shape = "" if effect.shape == Shape.CONSTANT else f", {effect.shape}"
        sd = effect.sd if isinstance(effect.sd, Prior) else f"{effect.sd:g}"
        yield f"{effect.name}: on {effect.on}, {by}{shape}; sd = {sd}"
