"""The design of Algorithm 1 in Zaballa and Hui (2022): the models' mean MINE bound, maximised."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.planned import planned_measurements
from occamlab.design.acquisition import maximise
from occamlab.design.mine_critic import mutual_information, new_critic
from occamlab.design.space import Space
from occamlab.hints import Progress
from occamlab.inference.engines.paper.networks import Layers
from occamlab.inference.engines.paper.posterior import DESIGN_SECTION, Posterior
from occamlab.inference.results import Analysis
from occamlab.numerics.batching import Floats
from occamlab.numerics.checkpoint import Arrays, section_of, with_section
from occamlab_protocols.conditions import Condition

# How far apart two cell lines count, along each one's axis, where a range of doses spans one unit.
_LINE_DISTANCE = 0.5


def choose(
    campaign: Campaign,
    analysis: Analysis,
    observations: Sequence[Observation],
    space: Space,
    candidates: Sequence[Condition],
    count: int,
    rng: np.random.Generator,
    progress: Progress,
    cluster: str | None,
) -> tuple[list[int], dict[str, bytes]]:
    """Choose ``count`` of the candidates, and give each model's checkpoint for the next round.

    The first is the paper's design (lines 7 to 17). The search for it starts from the best design
    of the round before, and each model's critic goes on from its last weights. The checkpoints
    keep both. To fill a plate, each further well is the best of a draw from the Gaussian process.
    """
    posteriors, checkpoints, kept, critics = {}, {}, {}, {}
    for name, model in analysis.models.items():
        posteriors[name] = posterior = Posterior(campaign, name, rng, cluster)
        checkpoints[name] = posterior.learn(observations, model.checkpoint, progress)
        kept[name] = section_of(model.checkpoint, DESIGN_SECTION)

    def utility(index: int) -> float:
        progress(f"the paper's design: a MINE bound at {candidates[index].doses}")
        reads, total = planned_measurements(campaign, [candidates[index]]), 0.0
        for name, posterior in posteriors.items():
            if posterior.dimension:
                pair = posterior.simulate(reads, campaign.paper.mine_simulations)
                if name not in critics:
                    critics[name] = _critic(kept[name], sum(a.shape[1] for a in pair), rng)
                bound, critics[name] = mutual_information(critics[name], *pair, rng)
                total += bound
        return total / len(posteriors)

    points = _coordinates(space, candidates)
    if carried := _carried(kept.values(), observations, space):
        start = np.linalg.norm(points - _coordinates(space, [carried]), axis=1).argmin()
    else:
        start = rng.integers(len(points))
    best, process = maximise(utility, points, int(start), campaign.paper.acquisitions)

    chosen, room = [best], Counter(space.room)
    if count > 1:
        lines = [condition.cell_line for condition in candidates]
        mean, covariance = process.predict(points, return_cov=True)
        for merits in rng.multivariate_normal(mean, covariance, count - 1, method="cholesky"):
            room[lines[chosen[-1]]] -= 1
            chosen.append(
                int(np.where([room[line] > 0 for line in lines], merits, -np.inf).argmax())
            )
    for name, checkpoint in checkpoints.items():
        arrays = {f"critic{i}": layer for i, layer in enumerate(critics.get(name, ()))}
        arrays["best"] = np.array(candidates[best].model_dump_json())
        checkpoints[name] = with_section(checkpoint, DESIGN_SECTION, arrays)
    return chosen, checkpoints


def _critic(kept: Arrays, inputs: int, rng: np.random.Generator) -> Layers:
    """Take the kept critic, unless there is none or the model's unknowns have since changed."""
    layers = [kept[key] for key in sorted(kept) if key.startswith("critic")]
    return layers if layers and layers[0].shape[1] == inputs + 1 else new_critic(inputs, rng)


def _carried(
    kept: Iterable[Arrays], observations: Sequence[Observation], space: Space
) -> Condition | None:
    """Find the best design so far. Where none was kept, the last well measured stands for it."""
    stored = [Condition.model_validate_json(str(arrays["best"])) for arrays in kept if arrays]
    designs = (*stored, *observations[-1:])
    return next((design for design in designs if design.doses.keys() == space.ranges.keys()), None)


def _coordinates(space: Space, conditions: Sequence[Condition]) -> Floats:
    marks = np.array([[well.cell_line == line for line in space.room] for well in conditions])
    return np.hstack([space.fractions_of(conditions), _LINE_DISTANCE * marks])
