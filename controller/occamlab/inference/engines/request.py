"""What an engine is asked about one model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.hints import Progress
from occamlab.inference.samplers.evidence import Goal
from occamlab.models.parameters import Parameters, model_priors


@dataclass(frozen=True)
class Request:
    """One model to be inferred, with the observations and the options of the analysis.

    ``checkpoint`` is what the engine kept of this model in the round before, and ``cluster`` is the
    address of a Dask scheduler for simulators.
    """

    campaign: Campaign
    name: str
    observations: Sequence[Observation]
    rng: np.random.Generator
    goal: Goal
    progress: Progress
    checkpoint: bytes
    cluster: str | None

    @property
    def parameters(self) -> Parameters:
        """The model's parameters, with their priors."""
        return Parameters(model_priors(self.campaign, self.name))

    def say(self, doing: str) -> None:
        """Report progress under the model's name."""
        self.progress(f"{self.name}: {doing}")
