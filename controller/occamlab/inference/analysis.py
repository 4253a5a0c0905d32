"""Every model's evidence from one set of observations."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import softmax

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.errors import InputError, Problem
from occamlab.hints import Progress, silently
from occamlab.inference.diagnostics import cautions
from occamlab.inference.engines.registry import ENGINES, check_engine
from occamlab.inference.engines.request import Request
from occamlab.inference.results import Analysis, ModelEvidence
from occamlab.numerics.batching import CORES, single_threaded_blas

_AT_ONCE = 4


def analyze_observations(
    campaign: Campaign,
    observations: Sequence[Observation],
    *,
    seed: int,
    sensitivity: bool = True,
    rough: bool = False,
    progress: Progress | None = None,
    checkpoints: Mapping[str, bytes] | None = None,
    cluster: str | None = None,
) -> Analysis:
    """With no observations, the priors. ``sensitivity`` repeats the work under other priors.

    ``rough`` takes less care over the exact engine's evidence, and states a larger error.
    ``checkpoints`` holds each model's ``checkpoint`` from the round before.
    """
    if problems := list(_problems(campaign, observations)):
        raise InputError("the observations", problems)
    check_engine(campaign)
    entry = ENGINES[campaign.engine]
    engine = entry.load()

    def infer(name: str) -> ModelEvidence:
        # Seeded by name, a model's result does not depend on which rivals it has.
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        say, checkpoint = progress or silently, (checkpoints or {}).get(name, b"")
        return engine.infer(
            Request(campaign, name, observations, rng, sensitivity, rough, say, checkpoint, cluster)
        )

    models = for_each_model(infer, list(campaign.models), together=not entry.likelihood_free)
    models = with_probabilities(campaign, models)
    plates = len({well.plate for well in observations})
    return Analysis(
        engine=campaign.engine, seed=seed, wells=len(observations), plates=plates, models=models
    )


def with_probabilities(
    campaign: Campaign, models: Mapping[str, ModelEvidence]
) -> dict[str, ModelEvidence]:
    """The models, each with its probability: in proportion to its evidence times its weight."""
    logs = [
        own.log_evidence + np.log(campaign.models[name].prior_weight)
        for name, own in models.items()
    ]
    return {
        name: model.model_copy(update={"probability": float(probability)})
        for (name, model), probability in zip(models.items(), softmax(logs), strict=True)
    }


def for_each_model(
    work: Callable[[str], ModelEvidence], names: Sequence[str], together: bool
) -> dict[str, ModelEvidence]:
    """Do the work for each model; ``together``, on threads, so that the cores stay busy."""
    threads = ThreadPoolExecutor(min(CORES, _AT_ONCE), thread_name_prefix="occamlab-model")
    try:
        with single_threaded_blas():
            each = threads.map if together and CORES > 1 else map
            return dict(zip(names, each(work, names), strict=True))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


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
