"""Every model's evidence from one set of observations."""

import zlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import softmax

from occamlab.campaign.observations import Observation
from occamlab.campaign.schema import Campaign
from occamlab.errors import InputError, Problem
from occamlab.inference import cautions
from occamlab.inference.exact.engine import weigh_model
from occamlab.inference.results import Analysis
from occamlab.models.blocks import single_threaded_blas


def analyze_observations(
    campaign: Campaign,
    observations: Sequence[Observation],
    *,
    seed: int,
    sensitivity: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Analysis:
    """With no observations, the priors. ``sensitivity`` repeats the work under other priors."""
    if problems := list(_problems(campaign, observations)):
        raise InputError("the observations", problems)
    with single_threaded_blas():
        models = {
            name: weigh_model(
                campaign,
                name,
                observations,
                # Seeded by name, a model's result does not depend on which rivals it has.
                np.random.default_rng([seed, zlib.crc32(name.encode())]),
                sensitivity=sensitivity,
                progress=progress or (lambda _: None),
            )
            for name in campaign.models
        }
    probabilities = softmax(
        [
            model.log_evidence + np.log(campaign.models[name].prior_weight)
            for name, model in models.items()
        ]
    )
    analysis = Analysis(
        engine=campaign.engine,
        seed=seed,
        wells=len(observations),
        models={
            name: model.model_copy(update={"probability": float(probability)})
            for (name, model), probability in zip(models.items(), probabilities, strict=True)
        },
    )
    return analysis.model_copy(
        update={"warnings": tuple(cautions.about_priors(campaign, analysis))}
    )


def _problems(campaign: Campaign, observations: Sequence[Observation]) -> Iterator[Problem]:
    """Tables are checked as they are read; this guards observations that a program has built."""
    for index, well in enumerate(observations):
        where = cautions.describe(index, well)
        if well.doses.keys() != campaign.factors.keys() or min(well.doses.values()) < 0:
            yield Problem(where, f"needs a dose, zero or more, of {', '.join(campaign.factors)}")
        if campaign.cell_lines and well.cell_line not in campaign.cell_lines:
            yield Problem(where, f"its cell line must be one of {', '.join(campaign.cell_lines)}")
        if campaign.noise.on_log_scale and well.value <= 0:
            yield Problem(where, f"{campaign.noise.kind} noise needs a value above zero")
