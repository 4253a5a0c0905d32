"""Further attempts at an evidence that a verdict is about to rest on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.hints import Progress
from occamlab.inference.analysis import for_each_model, model_rng
from occamlab.inference.carrying import with_posterior
from occamlab.inference.engines import reporting
from occamlab.inference.posterior import SampledPosterior, find_posterior
from occamlab.inference.refit import start_of
from occamlab.inference.results import Attempt, ModelEvidence
from occamlab.inference.samplers.agreement import consensus
from occamlab.inference.samplers.evidence import Goal
from occamlab.likelihood.density import Likelihood


@dataclass(frozen=True)
class FurtherAttempts:
    """Attempts towards a ``goal``, which must agree with those that the models have had."""

    campaign: Campaign
    observations: Sequence[Observation]
    seed: int
    goal: Goal
    progress: Progress

    def continued(self, models: Mapping[str, ModelEvidence]) -> dict[str, ModelEvidence]:
        """The models after more attempts from their own draws."""

        def one(name: str) -> ModelEvidence:
            model, rng = models[name], model_rng(self.seed, name, 3)
            posterior = self._continue(self._likelihood(name), model, model.attempts, rng)
            found = _updated(model, posterior, rng)
            return found.model_copy(update={"from_priors": model.from_priors})

        return for_each_model(one, list(models), together=True)

    def from_priors(self, models: Mapping[str, ModelEvidence]) -> dict[str, ModelEvidence]:
        """The models after a whole new run, which is the one that ``analyze`` would make.

        If an attempt from the round before contradicts that run, the sampler goes on from there.
        """

        def one(name: str) -> ModelEvidence:
            model, likelihood = models[name], self._likelihood(name)
            rng = model_rng(self.seed, name)
            say = partial(self._say, name)
            fresh = find_posterior(likelihood, likelihood.parameters, rng, self.goal, progress=say)
            attempts = (*model.attempts, *fresh.estimate.attempts)
            together = consensus(attempts)
            if fresh.estimate.converged and not together.converged:
                return _updated(model, self._continue(likelihood, model, attempts, rng), rng)
            error = together.standard_error
            estimate = replace(fresh.estimate, attempts=attempts, standard_error=error)
            return _updated(model, replace(fresh, estimate=estimate), rng)

        return for_each_model(one, list(models), together=True)

    def _likelihood(self, name: str) -> Likelihood:
        return Likelihood(self.campaign, name, self.observations)

    def _say(self, name: str, doing: str) -> None:
        self.progress(f"{name}: {doing}")

    def _continue(
        self,
        likelihood: Likelihood,
        model: ModelEvidence,
        attempts: Sequence[Attempt],
        rng: np.random.Generator,
    ) -> SampledPosterior:
        start, say = start_of(likelihood, model), partial(self._say, likelihood.model)
        return find_posterior(
            likelihood, likelihood.parameters, rng, self.goal, start, attempts, say
        )


def _updated(
    model: ModelEvidence, posterior: SampledPosterior, rng: np.random.Generator
) -> ModelEvidence:
    checkpoint = with_posterior(model.checkpoint, posterior)
    kept = {"tail_probability": model.tail_probability, "checkpoint": checkpoint}
    return reporting.describe(posterior, rng).model_copy(update=kept)
