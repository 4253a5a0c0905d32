"""When no model fits: the obvious changes to the campaign, and which of them would mend it.

Each is chosen after seeing the data, so it shows where to look, and proves nothing.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.campaign.variation import Variation
from occamlab.data.observations import Observation
from occamlab.hints import Progress
from occamlab.inference.diagnostics.cautions import pressed_end, some
from occamlab.inference.refit import median_errors, refit
from occamlab.inference.results import Analysis, FitStatus, Repair
from occamlab.inference.samplers.evidence import Search
from occamlab.models.parameters import Parameters, rescale
from occamlab.verdict.fit import fit_status
from occamlab.verdict.missing_effects import called_for

_MODELS_TRIED, _EFFECTS_TRIED = 3, 2
# A freed constant gets a lognormal prior of this width about its value.
_FREED_SD = 0.7
_WIDENING = 3.0


@dataclass(frozen=True)
class _Change:
    description: str
    lines: str
    campaign: Campaign
    observations: Sequence[Observation] | None = None


def try_repairs(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis, progress: Progress
) -> Iterator[Repair]:
    """Each change that applies, with the models that then fit, of the three most probable."""
    ranked = sorted(analysis.models, key=lambda name: -analysis.models[name].log_evidence)
    models = {name: analysis.models[name] for name in ranked[:_MODELS_TRIED]}
    changes = [*_more_effects(campaign, observations, analysis), *_other_noise(campaign)]
    # A learnt likelihood holds only for the priors and constants that it was learnt under.
    if not any(model.learning for model in models.values()):
        changes += [*_freed(campaign, list(models)), *_widened(campaign, analysis, list(models))]
    for change in (*changes, *_without_a_plate(campaign, observations, analysis)):
        progress(f"trying a repair: {change.description}")
        wells = change.observations or observations
        found = refit(change.campaign, wells, models, analysis.seed, Search.MODES) or {}
        top = max((model.log_evidence for model in found.values()), default=0)
        # A model that only passes the checks with a huge sigma is still beaten.
        mends = tuple(
            name
            for name, model in found.items()
            if fit_status(change.campaign, model.fit) != FitStatus.FAILS
            and model.log_evidence > top - math.log(campaign.stopping.threshold)
        )
        yield Repair(change=change.description, lines=change.lines, mends=mends)


def about_repairs(repairs: Sequence[Repair]) -> Iterator[str]:
    """What the repairs found, as warnings."""
    for repair in (repair for repair in repairs if repair.mends):
        yield (
            f"A repair, chosen after seeing the data: with {repair.change}, "
            f"{' and '.join(repair.mends)} would fit. Confirm that on a new plate.\n{repair.lines}"
        )
    if repairs and not any(repair.mends for repair in repairs):
        tried = "; ".join(repair.change for repair in repairs)
        yield (
            f"No simple repair makes a model fit, so the true mechanism may not be among them. "
            f"Tried: {tried}."
        )


def _more_effects(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis
) -> Iterator[_Change]:
    variation = campaign.variation or Variation()
    explicit = campaign.models[analysis.best_model].explicit
    for effect in called_for(campaign, observations, analysis, widely=True)[:_EFFECTS_TRIED]:
        more = variation.model_copy(update={"effects": (*variation.effects, effect)})
        tables = (_inline({"on": each.on, "by": each.by, "sd": each.sd}) for each in more.effects)
        lines = "[variation]\neffects = [\n" + "".join(f"  {table},\n" for table in tables) + "]"
        yield _Change(f"the effect {effect.name}", lines, _with(campaign, variation=more))
    if variation.preset is None and explicit:
        preset = variation.model_copy(update={"preset": "cells"})
        lines = '[variation]\npreset = "cells"'
        yield _Change(
            "the ordinary variation of a cell assay", lines, _with(campaign, variation=preset)
        )


def _other_noise(campaign: Campaign) -> Iterator[_Change]:
    noise = campaign.noise
    if not noise.heavy_tailed:
        robust = campaign.with_heavy_tails()
        yield _Change("heavier tails", f"[noise]\nkind = {_value(robust.noise.kind)}", robust)
    fixed = {key: getattr(noise, key) for key in ("sigma", "background", "cv")}
    if freed := _free(fixed):
        changed = _with(campaign, noise=noise.model_copy(update=freed))
        yield _Change(
            f"{some([f'noise.{key}' for key in freed])} inferred", _table("noise", freed), changed
        )


def _freed(campaign: Campaign, names: Sequence[str]) -> Iterator[_Change]:
    lines = {
        line: {**constants, **_free(constants)} for line, constants in campaign.cell_lines.items()
    }
    if lines != campaign.cell_lines:
        text = "\n".join(
            _table(f"cell_lines.{_key(line)}", constants) for line, constants in lines.items()
        )
        yield _Change("the cell lines' constants inferred", text, _with(campaign, cell_lines=lines))
    freed = {name: priors for name in names if (priors := _free(campaign.models[name].priors))}
    if freed:
        yield _with_priors(campaign, freed, "inferred")


def _widened(campaign: Campaign, analysis: Analysis, names: Sequence[str]) -> Iterator[_Change]:
    def wider(priors: Mapping[str, Any], medians: Mapping[str, float]) -> dict[str, Prior]:
        found = {}
        for key, prior in priors.items():
            if isinstance(prior, Prior) and key in medians:
                normal = Parameters({key: prior}).to_normals(np.array([[medians[key]]]))[0, 0]
                if pressed_end(prior, normal):
                    found[key] = _rounded(_reaching_past(prior))
        return found

    medians = {
        name: {key: summary.median for key, summary in analysis.models[name].parameters.items()}
        for name in names
    }
    if changed := {
        n: widened for n in names if (widened := wider(campaign.models[n].priors, medians[n]))
    }:
        yield _with_priors(campaign, changed, "given more room")
    settings = {
        key: getattr(campaign.noise, key) for key in ("sigma", "background", "cv", "plate_sd")
    }
    of_noise = {
        key.removeprefix("noise."): value
        for key, value in medians[names[0]].items()
        if key.startswith("noise.")
    }
    if widened := wider(settings, of_noise):
        changed_noise = _with(campaign, noise=campaign.noise.model_copy(update=widened))
        description = f"{some([f'noise.{key}' for key in widened])} given more room"
        yield _Change(description, _table("noise", widened), changed_noise)


def _without_a_plate(
    campaign: Campaign, observations: Sequence[Observation], analysis: Analysis
) -> Iterator[_Change]:
    plates = np.array([well.plate for well in observations])
    if len(set(plates)) > 1:
        name = analysis.best_model
        squares = median_errors(campaign, name, observations, analysis.models[name]) ** 2
        worst = max(
            dict.fromkeys(plates.tolist()), key=lambda plate: squares[plates == plate].mean()
        )
        lines = "Leave the plate out only if you can say what went wrong with it."
        others = [well for well in observations if well.plate != worst]
        yield _Change(f"plate {worst} left out", lines, campaign, others)


def _free(values: Mapping[str, Prior | float]) -> dict[str, Prior]:
    """A prior about each number above zero. Zero says that something is absent, and stays."""
    return {
        name: _rounded(Prior("lognormal", math.log(value), _FREED_SD))
        for name, value in values.items()
        if not isinstance(value, Prior) and value > 0
    }


def _reaching_past(prior: Prior) -> Prior:
    """The prior, stretched about its middle."""
    middle = Parameters({"": prior}).from_normals(np.zeros((1, 1)))[0, 0]
    return rescale(prior, _WIDENING, middle)


def _rounded(prior: Prior) -> Prior:
    return replace(prior, first=float(f"{prior.first:.3g}"), second=float(f"{prior.second:.3g}"))


def _with_priors(
    campaign: Campaign, changed: Mapping[str, Mapping[str, Prior]], how: str
) -> _Change:
    models = {
        name: replace(spec, priors={**spec.priors, **changed[name]}) if name in changed else spec
        for name, spec in campaign.models.items()
    }
    lines = "\n".join(
        f"[models.{_key(name)}]\npriors = {_inline(models[name].priors)}" for name in changed
    )
    names = some(list(dict.fromkeys(key for priors in changed.values() for key in priors)))
    return _Change(f"{names} {how}", lines, _with(campaign, models=models))


def _with(campaign: Campaign, **update: Any) -> Campaign:
    return campaign.model_copy(update=update)


def _table(title: str, values: Mapping[str, Any]) -> str:
    return "\n".join([f"[{title}]", *(f"{_key(k)} = {_value(v)}" for k, v in values.items())])


def _inline(values: Mapping[str, Any]) -> str:
    return (
        "{ " + ", ".join(f"{_key(key)} = {_value(value)}" for key, value in values.items()) + " }"
    )


def _key(name: str) -> str:
    return name if name.isascii() and name.replace("-", "_").isidentifier() else _value(name)


def _value(value: Any) -> str:
    """TOML writes strings, numbers and lists of them as JSON does."""
    return json.dumps(str(value) if isinstance(value, Prior) else value, ensure_ascii=False)
