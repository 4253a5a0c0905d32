"""Posterior predictive checks: does the model describe the data at all?

For a posterior draw of a true model, the wells' own errors are independent draws of the noise
(Johnson 2007, pivotal quantities). Each check compares a statistic of those errors with its values
on fresh noise, and reports the median p-value over draws. An inferred sigma can grow until it
swallows a misfit and passes ``spread``, but it cannot stop replicates from missing together or
neighbouring doses from missing on the same side.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.inference.results import Fit, Miss
from occamlab.likelihood.density import Likelihood
from occamlab.numerics.batching import Floats

DRAWS = 200
_SIMULATIONS = 4000
_NEIGHBOURS = 3
# One wild well must not fail a model, so no score counts for more than this.
_CLIP = 3.0
_MOST_MISSES = 8


def check_fit(
    campaign: Campaign,
    observations: Sequence[Observation],
    likelihood: Likelihood,
    table: Floats,
    rng: np.random.Generator,
) -> Fit:
    """``table`` holds up to ``DRAWS`` posterior draws."""
    scores = _normal_scores(likelihood, table, rng)
    groups = _replicate_groups(observations)
    forms = {
        "spread": sparse.eye_array(len(observations), format="csr"),
        "replicates": _replicate_pairs(groups, len(observations)),
        "trend": _neighbour_pairs(campaign, observations, groups),
    }
    forms = {name: form for name, form in forms.items() if form.nnz}
    simulated: dict[str, list[Floats]] = {name: [] for name in forms}
    for _ in range(_SIMULATIONS // DRAWS):
        noise = rng.standard_normal((len(observations), DRAWS))
        for name, form in forms.items():
            simulated[name].append(_statistic(form, noise))
    p_values = {}
    for name, form in forms.items():
        larger = np.concatenate(simulated[name]) >= np.median(_statistic(form, scores))
        p_values[name] = float((1 + larger.sum()) / (1 + larger.size))
    misses = _worst_conditions(campaign, observations, likelihood, table, scores, groups)
    return Fit(passed=True, p_values=p_values, misses=misses)


def _statistic(form: sparse.csr_array, scores: Floats) -> Floats:
    clipped = np.clip(scores, -_CLIP, _CLIP)
    return np.einsum("wp,wp->p", clipped, form @ clipped)


def _normal_scores(likelihood: Likelihood, table: Floats, rng: np.random.Generator) -> Floats:
    """Errors mapped to standard normals; a censored one is drawn from the tail where it lies."""
    errors, prediction = likelihood.errors(table, rng)
    log_above = (prediction.blend or likelihood.distribution).log_above(errors)
    log_above[likelihood.censored] -= rng.standard_exponential(errors[likelihood.censored].shape)
    return np.clip(-special.ndtri_exp(log_above), -8, 8)


def _replicate_groups(observations: Sequence[Observation]) -> list[list[int]]:
    """Wells of one condition. Doses as reached differ a little from plate to plate."""
    groups: dict[object, list[int]] = {}
    for index, well in enumerate(observations):
        doses = tuple(f"{dose:.1e}" for _, dose in sorted(well.doses.items()))
        groups.setdefault((well.cell_line, doses), []).append(index)
    return list(groups.values())


def _averaging(groups: Sequence[Sequence[int]], wells: int) -> sparse.csr_array:
    """From wells' scores to one standard normal score for each group."""
    rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    values = 1 / np.sqrt(np.bincount(rows))[rows]
    return sparse.csr_array((values, (rows, np.concatenate(groups))), shape=(len(groups), wells))


def _replicate_pairs(groups: Sequence[Sequence[int]], wells: int) -> sparse.csr_array:
    """The lack-of-fit sum of squares, less the part that each well makes alone."""
    averaging = _averaging(groups, wells)
    pairs = averaging.T @ averaging
    return sparse.csr_array(pairs - sparse.diags_array(pairs.diagonal()))


def _neighbour_pairs(
    campaign: Campaign, observations: Sequence[Observation], groups: Sequence[Sequence[int]]
) -> sparse.csr_array:
    """Moran's statistic: each condition times its nearest, by rank of dose, in its cell line."""
    firsts = [observations[group[0]] for group in groups]
    doses = np.array([[well.doses[name] for name in campaign.factors] for well in firsts])
    links = sparse.lil_array((len(groups), len(groups)))
    for line in dict.fromkeys(well.cell_line for well in firsts):
        members = np.flatnonzero([well.cell_line == line for well in firsts])
        if len(members) < 2:
            continue
        ranks = np.array([np.unique(dose, return_inverse=True)[1] for dose in doses[members].T]).T
        points = ranks / np.maximum(ranks.max(axis=0), 1)
        # The wider reach finds slow trends when doses are many and noise is large.
        reach = min(max(_NEIGHBOURS, int(np.sqrt(len(members)))), len(members) - 1)
        nearest = KDTree(points).query(points, reach + 1)[1][:, 1:]
        links[members[:, None], members[nearest]] = 1 / np.ceil(np.arange(1, reach + 1) / 2)
    averaging = _averaging(groups, len(observations))
    return sparse.csr_array(averaging.T @ links @ averaging)


def _worst_conditions(
    campaign: Campaign,
    observations: Sequence[Observation],
    likelihood: Likelihood,
    table: Floats,
    scores: Floats,
    groups: Sequence[Sequence[int]],
) -> tuple[Miss, ...]:
    errors, prediction = likelihood.errors(table)
    fitted = likelihood.values - np.median(errors * prediction.scale, axis=1)
    sizes = np.abs(_averaging(groups, len(observations)) @ scores.mean(axis=1))
    reading = np.exp if campaign.noise.on_log_scale else np.asarray
    return tuple(
        Miss(
            doses=observations[group[0]].doses,
            cell_line=observations[group[0]].cell_line,
            wells=len(group),
            observed=float(reading(likelihood.values[group].mean())),
            predicted=float(reading(fitted[group].mean())),
        )
        for group in (list(groups[index]) for index in np.argsort(-sizes)[:_MOST_MISSES])
    )
