"""Every model's evidence from one set of observations."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import softmax

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.errors import InputError, Problem
from occamlab.hints import Progress, silently
from occamlab.inference.carrying import was_hopeless, with_standing
from occamlab.inference.diagnostics import cautions
from occamlab.inference.engines.registry import ENGINES, check_engine
from occamlab.inference.engines.request import Request
from occamlab.inference.results import Analysis, ModelEvidence
from occamlab.inference.samplers.evidence import ROUGH, Goal
from occamlab.numerics.batching import CORES, single_threaded_blas

_AT_ONCE = 4
# In nats beyond the threshold. A model so far behind is ruled out even by an estimate that has not
# converged, so it is parked: each round makes one attempt, to see whether the data have turned.
_HOPELESS_NATS = 40.0


def analyze_observations(
    campaign: Campaign,
    observations: Sequence[Observation],
    *,
    seed: int,
    rough: bool = False,
    progress: Progress | None = None,
    checkpoints: Mapping[str, bytes] | None = None,
    cluster: str | None = None,
) -> Analysis:
    """With no observations, the priors.

    ``rough`` takes less care over the exact engine's evidence, and states a larger error.
    ``checkpoints`` holds each model's ``checkpoint`` from the round before.
    """
    if problems := list(_problems(campaign, observations)):
        raise InputError("the observations", problems)
    check_engine(campaign)
    entry = ENGINES[campaign.engine]
    engine = entry.load()

    kept = {name: (checkpoints or {}).get(name, b"") for name in campaign.models}

    def infer(names: Sequence[str], floor: float) -> dict[str, ModelEvidence]:
        goal, say = Goal(tolerance=ROUGH if rough else 1.0, floor=floor), progress or silently

        def one(name: str) -> ModelEvidence:
            rng = model_rng(seed, name)
            request = Request(campaign, name, observations, rng, goal, say, kept[name], cluster)
            return engine.infer(request)

        return for_each_model(one, names, together=not entry.likelihood_free)

    parked = [name for name, checkpoint in kept.items() if was_hopeless(checkpoint)]
    found = infer([name for name in kept if name not in parked], -math.inf)
    found |= infer(parked, _floor(campaign, found))
    models = with_standings(campaign, {name: found[name] for name in campaign.models})
    plates = len({well.plate for well in observations})
    return Analysis(
        engine=campaign.engine, seed=seed, wells=len(observations), plates=plates, models=models
    )


def model_rng(seed: int, name: str, *purpose: int) -> np.random.Generator:
    """Seeded by its name, a model's result does not depend on which rivals it has."""
    return np.random.default_rng([seed, zlib.crc32(name.encode()), *purpose])


def with_standings(
    campaign: Campaign, models: Mapping[str, ModelEvidence]
) -> dict[str, ModelEvidence]:
    """The models, each with its probability: in proportion to its evidence times its weight.

    A checkpoint also says whether its model is hopeless.
    """
    logs = [
        model.log_evidence + np.log(campaign.models[name].prior_weight)
        for name, model in models.items()
    ]
    floor, ranked = _floor(campaign, models), {}
    for (name, model), probability in zip(models.items(), softmax(logs), strict=True):
        checkpoint = model.checkpoint and with_standing(
            model.checkpoint, model.log_evidence < floor
        )
        update = {"probability": float(probability), "checkpoint": checkpoint}
        ranked[name] = model.model_copy(update=update)
    return ranked


def _floor(campaign: Campaign, models: Mapping[str, ModelEvidence]) -> float:
    """The log evidence below which a model is hopeless beside these."""
    sure = (m.log_evidence - 3 * m.log_evidence_se for m in models.values() if m.converged)
    return max(sure, default=-math.inf) - math.log(campaign.stopping.threshold) - _HOPELESS_NATS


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
