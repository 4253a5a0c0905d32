"""From a likelihood to its evidence and posterior, whether its signals are computed or learnt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from occamlab.hints import Progress, silently
from occamlab.inference.results import Attempt
from occamlab.inference.samplers.evidence import EvidenceEstimate, Goal, estimate_evidence
from occamlab.inference.targets import target_of
from occamlab.likelihood.density import Likelihood
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import Floats

_EXPANDED_DRAWS = 64


@dataclass(frozen=True)
class SampledPosterior:
    """An estimate, with the parameters that its normals stand for, and the likelihood behind it."""

    likelihood: Likelihood
    parameters: Parameters
    estimate: EvidenceEstimate

    def table(self, count: int | None = None) -> Floats:
        """The first ``count`` draws as a table; a model with nothing unknown repeats its one."""
        draws = self.estimate.draws
        if count is not None:
            draws = np.resize(draws, (count, draws.shape[1]))
        return self.parameters.from_normals(draws.T)


def find_posterior(
    likelihood: Likelihood,
    parameters: Parameters,
    rng: np.random.Generator,
    goal: Goal,
    start: Floats | None = None,
    earlier: Sequence[Attempt] = (),
    progress: Progress = silently,
) -> SampledPosterior:
    """The evidence and posterior. ``start`` is a table of draws from a posterior like this one."""
    target, normals = target_of(likelihood, parameters, start, rng)
    found = estimate_evidence(target, rng, goal, normals, earlier, progress)
    count = len(parameters.unknown)
    found = replace(found, draws=found.draws[:, :count], visited=found.visited[:, :count])
    table = parameters.from_normals(found.draws[:_EXPANDED_DRAWS].T)
    return SampledPosterior(likelihood.expanded_about(table), parameters, found)
