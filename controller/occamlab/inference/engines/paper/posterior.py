"""A model's posterior under the paper's algorithm, taken one experiment at a time."""

import hashlib
from collections.abc import Sequence

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.hints import Progress
from occamlab.inference.engines.paper import flow, variational
from occamlab.likelihood.predictor import Readout
from occamlab.models.parameters import Parameters, model_priors
from occamlab.models.registry import build_model, fingerprint
from occamlab.numerics.batching import Floats
from occamlab.numerics.checkpoint import section_of, with_section
from occamlab_protocols.conditions import Condition

# The sections of a checkpoint that hold the flow, and the critic with the best design.
POSTERIOR_SECTION, DESIGN_SECTION = "paper", "paper_design"


class Posterior:
    """The distribution of a model's unknowns, as standard normals. It starts as the prior.

    ``cluster`` is the address of a Dask scheduler for simulators.
    """

    def __init__(
        self, campaign: Campaign, name: str, rng: np.random.Generator, cluster: str | None
    ) -> None:
        self._campaign, self._name, self._rng = campaign, name, rng
        self._model = build_model(campaign, name, cluster)
        self.dimension = len(Parameters(model_priors(campaign, name)).unknown)
        self._blocks: list[flow.Block] = []

    def learn(
        self, observations: Sequence[Observation], checkpoint: bytes, progress: Progress
    ) -> bytes:
        """Take in every experiment that ``checkpoint`` does not hold, and add the result to it.

        After an exclusion or a change to the campaign, all are taken again from the first.
        """
        made = experiments(observations)
        if not (made and self.dimension):
            return checkpoint
        digests, kept = self._digests(made), section_of(checkpoint, POSTERIOR_SECTION)
        if (digest := str(kept.pop("digest", ""))) in digests:
            done = range(digests.index(digest) + 1)
            self._blocks = [{key: stack[i] for key, stack in kept.items()} for i in done]
        for wells in made[len(self._blocks) :]:
            number = len(self._blocks) + 1
            progress(f"{self._name}: the paper's inference, experiment {number} of {len(made)}")
            self._take(wells)
        stacks = {key: np.stack([block[key] for block in self._blocks]) for key in self._blocks[0]}
        return with_section(
            checkpoint, POSTERIOR_SECTION, stacks | {"digest": np.array(digests[-1])}
        )

    def simulate(self, conditions: Sequence[Condition], count: int) -> tuple[Floats, Floats]:
        """Draw the unknowns, (N, D), and for each draw the readings at the conditions, (N, M)."""
        normals = flow.transform(self._blocks, self._rng.standard_normal((count, self.dimension)))
        readout = Readout(self._campaign, self._name, conditions)
        return normals, readout.simulate(self._model, normals, self._rng)

    def _take(self, wells: Sequence[Observation]) -> None:
        readout, settings = Readout(self._campaign, self._name, wells), self._campaign.paper
        block = variational.update(
            self.dimension,
            lambda z: readout.simulate(self._model, flow.transform(self._blocks, z), self._rng),
            readings_of(self._campaign, wells),
            settings.inference_rounds,
            settings.simulations,
            self._rng,
        )
        self._blocks.insert(0, block)

    def _digests(self, made: Sequence[Sequence[Observation]]) -> list[str]:
        """Give for each experiment a fingerprint of the campaign, of it, and of all before it."""
        campaign, digests = self._campaign, []
        digest = hashlib.sha256((campaign.text + fingerprint(campaign, self._name)).encode())
        for wells in made:
            digest.update("".join(well.model_dump_json() for well in wells).encode())
            digests.append(digest.hexdigest())
        return digests


def experiments(observations: Sequence[Observation]) -> list[list[Observation]]:
    """Group the observations by plate, leaving out saturated ones, which the algorithm lacks."""
    plates: dict[object, list[Observation]] = {}
    for well in observations:
        if not well.censored:
            plates.setdefault((well.plate, well.round), []).append(well)
    return list(plates.values())


def readings_of(campaign: Campaign, wells: Sequence[Observation]) -> Floats:
    """Give the wells' values on the scale of the campaign's noise, as simulations are."""
    values = np.array([well.value for well in wells])
    return np.log(values) if campaign.noise.on_log_scale else values
