"""The random effects that the data call for, and that the campaign lacks."""

from collections.abc import Sequence

from occamlab.campaign.effects import random_effects
from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.campaign.variation import GAIN, Effect
from occamlab.data.observations import Observation
from occamlab.data.positions import positions_of
from occamlab.inference.diagnostics.patterns import pattern_strengths
from occamlab.inference.results import Analysis
from occamlab.verdict.thresholds import PATTERN_P

_SD = Prior("loguniform", 0.02, 1.0)
_MOST_PARAMETERS = 8


def called_for(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis, *, widely: bool
) -> list[Effect]:
    """The effects that the best model's errors show, the clearest first.

    Potency by plate and position are always tried. With ``widely``, so are gains and the model's
    parameters, by plate, by cell line and by each further column.
    """
    name = analysis.best_model
    plates = len({well.plate for well in observations}) > 1
    tried: list[tuple[str, tuple[str, ...]]] = [(f, ("plate",)) for f in campaign.factors if plates]
    if positions_of(observations).known.any():
        tried += [(GAIN, ("plate", by)) for by in ("row", "column", "edge")]
        tried += [(GAIN, ("plate", "well"))] if campaign.time else []
    if widely:
        spec = campaign.models[name]
        columns = [
            "plate",
            "cell_line",
            *sorted({key for well in observations for key in well.groups}),
        ]
        parameters = list(spec.priors)[:_MOST_PARAMETERS] if spec.explicit else []
        tried += [(on, (by,)) for on in (GAIN, *campaign.factors, *parameters) for by in columns]
        tried += [(GAIN, ("plate", "cell_line"))] if plates and campaign.cell_lines else []
    present = {
        (effect.on, effect.by) for effect in random_effects(campaign) if effect.size != "dose_error"
    }
    candidates = [
        Effect.model_construct(on=on, by=by, sd=_SD)
        for on, by in dict.fromkeys(tried)
        if (on, by) not in present
    ]
    if not candidates:
        return []
    found = pattern_strengths(
        campaign, name, observations, analysis.models[name], candidates, analysis.seed
    )
    return sorted((e for e in found if found[e][0] < PATTERN_P), key=lambda e: -found[e][1])


def about_missing_variation(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis
) -> str | None:
    """For a campaign without ``[variation]``, one warning if its data call for that table."""
    if campaign.variation:
        return None
    effects = called_for(campaign, observations, analysis, widely=False)
    signs = []
    if campaign.noise.plate_sd == 0 and len({well.plate for well in observations}) > 1:
        signs.append("there are several plates and no plate effect")
    if factors := [effect.on for effect in effects if effect.on != GAIN]:
        signs.append(f"the plates differ in the potency of {' and '.join(factors)}")
    if any(effect.on == GAIN and "well" not in effect.by for effect in effects):
        signs.append("the wells show a pattern by position")
    if any("well" in effect.by for effect in effects):
        signs.append("the reads of a well miss together")
    if not signs:
        return None
    return (
        f"The data call for variation that the campaign does not allow: {'; '.join(signs)}. That "
        "can reject a true model or favour a flexible one. Add these lines (with "
        '"biochemical" for an assay without cells):\n[variation]\npreset = "cells"'
    )
