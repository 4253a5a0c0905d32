"""A model's evidence again, after a small change to the campaign or the data."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.inference.analysis import for_each_model, model_rng
from occamlab.inference.carrying import carried_draws
from occamlab.inference.engines import reporting
from occamlab.inference.posterior import find_posterior
from occamlab.inference.results import ModelEvidence
from occamlab.inference.samplers.evidence import ROUGH, Goal, Search, UndefinedModelError
from occamlab.inference.samplers.weights import effective_size, log_mean, normalise
from occamlab.likelihood.density import Likelihood
from occamlab.models.simulator.emulator import load_emulator
from occamlab.numerics.batching import MANY_PARAMETERS, Floats

_SUMMARY_DRAWS, _REWEIGHTED_DRAWS = 64, 256
# Reweighting needs this share of the observations, and weights worth this share of their number.
_MOST, _EVEN_SHARE = 0.85, 0.3


def can_refit(models: Mapping[str, ModelEvidence]) -> bool:
    """Whether the models are small enough for that. Larger ones have no quick answer."""
    return all(len(model.parameters) < MANY_PARAMETERS for model in models.values())


def refit(
    campaign: Campaign,
    observations: Sequence[Observation],
    models: Mapping[str, ModelEvidence],
    seed: int,
    search: Search = Search.NEARBY,
) -> dict[str, ModelEvidence] | None:
    """Each of ``models`` on these observations, from its last posterior; None if one is undefined.

    A simulator is not called again: its likelihood is the one that was last learnt.
    """

    def infer(name: str) -> ModelEvidence:
        rng = model_rng(seed, name, 1)
        likelihood = likelihood_of(campaign, name, observations, models[name])
        start = start_of(likelihood, models[name])
        posterior = find_posterior(
            likelihood, likelihood.parameters, rng, Goal(search, ROUGH), start
        )
        found = reporting.describe(posterior, rng)
        return found.model_copy(update={"checkpoint": models[name].checkpoint})

    try:
        return for_each_model(infer, list(models), together=True)
    except UndefinedModelError:
        return None


def start_of(likelihood: Likelihood, model: ModelEvidence) -> Floats:
    """A table of the draws that a model's sampler visited, or else of its posterior's."""
    parameters = likelihood.parameters
    visited = carried_draws(model.checkpoint, parameters)
    return parameters.table(model.draws, 1024) if visited is None else visited


class Reweighting:
    """The models' evidence from a part of the observations, with no new fit.

    The ratio of two evidences is the posterior mean of the ratio of their likelihoods. That can be
    trusted only if little is left out and no posterior changes much.
    """

    def __init__(
        self,
        campaign: Campaign,
        observations: Sequence[Observation],
        models: Mapping[str, ModelEvidence],
    ) -> None:
        self._campaign, self._observations, self._models = campaign, observations, models

    def __call__(self, kept: Sequence[Observation]) -> dict[str, ModelEvidence] | None:
        """Each model with its evidence from ``kept`` alone; None if that cannot be trusted."""
        if len(kept) < _MOST * len(self._observations):
            return None
        found = {}
        for name, model in self._models.items():
            table, whole = self._draws[name]
            logs = likelihood_of(self._campaign, name, kept, model).relinearised()(table) - whole
            is_even = np.isfinite(logs).all() and (
                effective_size(normalise(logs)) >= _EVEN_SHARE * len(logs)
            )
            if not is_even:
                return None
            evidence = model.log_evidence + float(log_mean(logs))
            found[name] = model.model_copy(update={"log_evidence": evidence})
        return found

    @cached_property
    def _draws(self) -> dict[str, tuple[Floats, Floats]]:
        """For each model, posterior draws and their log likelihoods on all the observations."""
        found = {}
        for name, model in self._models.items():
            whole = likelihood_of(self._campaign, name, self._observations, model)
            table = whole.predictor.posterior(model.draws, _REWEIGHTED_DRAWS)
            found[name] = table, whole.relinearised()(table)
        return found


def likelihood_of(
    campaign: Campaign, name: str, observations: Sequence[Observation], model: ModelEvidence
) -> Likelihood:
    """The likelihood behind a model's evidence, on any observations."""
    return Likelihood(campaign, name, observations, load_emulator(campaign, name, model.checkpoint))


def median_errors(
    campaign: Campaign, name: str, observations: Sequence[Observation], model: ModelEvidence
) -> Floats:
    """Each observation's standardised error under the model's posterior, (M,)."""
    likelihood = likelihood_of(campaign, name, observations, model)
    table = likelihood.predictor.posterior(model.draws, _SUMMARY_DRAWS)
    return np.median(likelihood.residuals(table).errors, axis=1)


def median_log_likelihood(
    campaign: Campaign, name: str, observations: Sequence[Observation], model: ModelEvidence
) -> float:
    """How well the model's posterior describes these observations alone."""
    likelihood = likelihood_of(campaign, name, observations, model).relinearised()
    return float(np.median(likelihood(likelihood.predictor.posterior(model.draws, _SUMMARY_DRAWS))))
