"""The design of Algorithm 1 in Zaballa and Hui (2022): the models' mean MINE bound, maximised."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.acquisition import maximise
from occamlab.design.mine import mutual_information
from occamlab.design.space import Space
from occamlab.hints import Progress
from occamlab.inference.results import Analysis
from occamlab.likelihood.predictor import Readout
from occamlab.models.registry import build_model
from occamlab.numerics.checkpoint import section_of
from occamlab_protocols.conditions import Condition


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
    """The paper's one well; then, to fill a plate, the best of each draw from its process."""
    simulators = {name: build_model(campaign, name, cluster) for name in campaign.models}
    size = campaign.paper.mine_simulations

    def bound(name: str, condition: Condition) -> float:
        model = analysis.models[name]
        if not model.parameters:
            return 0.0
        if kept := section_of(model.checkpoint, "paper"):
            normals = kept["draws"][rng.permutation(size) % len(kept["draws"])]
        else:
            normals = rng.standard_normal((size, len(model.parameters)))
        readings = Readout(campaign, name, [condition]).simulate(simulators[name], normals, rng)
        defined = np.isfinite(readings[:, 0])
        return mutual_information(normals[defined], readings[defined], rng)

    def utility(index: int) -> float:
        progress(f"the paper's design: a MINE bound at {candidates[index].doses}")
        return float(np.mean([bound(name, candidates[index]) for name in campaign.models]))

    lines = [condition.cell_line for condition in candidates]
    marks = np.array([[line == own for line in space.room] for own in lines])
    points = np.hstack([space.fractions_of(candidates), 0.5 * marks])
    best, process = maximise(utility, points, campaign.paper.acquisitions, rng)
    chosen, room = [best], Counter(space.room)
    if count > 1:
        mean, covariance = process.predict(points, return_cov=True)
        for merits in rng.multivariate_normal(mean, covariance, count - 1, method="cholesky"):
            room[lines[chosen[-1]]] -= 1
            chosen.append(int(np.where([room[own] > 0 for own in lines], merits, -np.inf).argmax()))
    return chosen, {}
