"""The full pathway: a round's time and memory, and whether its evidence can be trusted.

The example is dry-run for one round, and a second plate designed from the result. The true model's
evidence is then found again under other seeds. For the bracket, the same plate is read afresh from
the two-step model itself, with every unknown drawn from its prior: that truth is an exact draw
from the posterior, from which annealing can run in reverse.
"""

import argparse
import json
from functools import partial

import numpy as np
from runs import RESULTS, measured, resumable

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.examples import example_folder
from occamlab.inference.engines.sampling import target_of
from occamlab.inference.samplers import long_chains
from occamlab.lab import load_lab
from occamlab.lab.constraints import lab_constraints
from occamlab.likelihood.density import Likelihood
from occamlab.numerics.batching import single_threaded_blas
from occamlab.steps import design, update
from occamlab.store import queries
from occamlab.store.database import Store

TRUTH = "twostep"
EXAMPLE, FOLDER = example_folder("full_pathway"), RESULTS / "pathway"
CAMPAIGN = parse_campaign(
    (EXAMPLE / "campaign.toml").read_text("utf-8").replace("rounds = 3", "rounds = 1")
)
LAB = load_lab(EXAMPLE / "lab.toml")


def recorded():
    with Store(FOLDER) as store, store.reading() as db:
        row = queries.campaign_named(db, CAMPAIGN.name)
        return queries.analysis(db, row, draws=True), queries.observations(db, row.id)


def evidence(analysis):
    shown = {"log_evidence", "log_evidence_se", "converged"}
    return {name: model.model_dump(include=shown) for name, model in analysis.models.items()}


def dry_run():
    report = occamlab.run(CAMPAIGN, LAB, FOLDER, dry_run=True, progress=print)
    analysis, wells = recorded()
    constraints, count = lab_constraints(CAMPAIGN, LAB), CAMPAIGN.design.wells
    chosen = design(CAMPAIGN, analysis, wells, conditions=count, seed=0, **constraints.limits())
    transfers = len(constraints.plan(chosen.conditions, 0).transfers)
    return evidence(analysis) | {"verdict": report.reason, "next plate's transfers": transfers}


def repeat(seed):
    alone = CAMPAIGN.model_copy(update={"models": {TRUTH: CAMPAIGN.models[TRUTH]}})
    return evidence(update(alone, recorded()[1], seed=seed))


def read_afresh(wells, rng):
    """A truth from the priors, as normals, and the wells as the likelihood expects them."""
    likelihood = Likelihood(CAMPAIGN, TRUTH, wells)
    truth = rng.standard_normal((len(likelihood.parameters.unknown), 1))
    predictor, table = likelihood.predictor, likelihood.parameters.from_normals(truth)
    effects = rng.standard_normal((predictor.effects.count, 1))
    prediction = predictor(table, predictor.effects.sizes(table) * effects, jacobian=True)
    logs = prediction.location + prediction.scale * rng.standard_normal(prediction.scale.shape)
    values = np.exp(logs[:, 0]).tolist()
    read = [w.model_copy(update={"value": v}) for w, v in zip(wells, values, strict=True)]
    return np.vstack([truth, effects]).T, read


def bracket(steps):
    """A chain's log weight is, on average, too low going forward and too high in reverse."""
    rng = np.random.default_rng(1)
    truth, wells = read_afresh(recorded()[1], rng)
    likelihood = Likelihood(CAMPAIGN, TRUTH, wells)
    target = target_of(likelihood, likelihood.parameters)
    pilot, prior = rng.standard_normal((2, long_chains.CHAINS, target.dimension))
    with single_threaded_blas():
        path = long_chains.lay_path(target, pilot, rng)
        betas, posterior = path.schedule(steps), np.tile(truth, (long_chains.CHAINS, 1))
        forward = long_chains.anneal(target, path, prior, betas, rng, lambda _: None)
        reverse = long_chains.anneal(target, path, posterior, betas[::-1], rng, lambda _: None)
    return {"estimate": forward.log_evidence, "se": forward.standard_error} | {
        name: {"mean": own.log_weights.mean(), "sd": own.log_weights.std(ddof=1)}
        for name, own in (("forward", forward), ("reverse", reverse))
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="of the true model's evidence")
    parser.add_argument("--steps", type=int, default=1000, help="of the bracket, each way")
    options = parser.parse_args()
    jobs = {
        "round": lambda: measured(dry_run),
        f"bracket of {options.steps} steps": lambda: bracket(options.steps),
        **{f"repeat {seed}": partial(repeat, seed) for seed in range(1, options.repeats + 1)},
    }
    for name, result in zip(jobs, resumable("pathway", jobs, lambda key: jobs[key]()), strict=True):
        print(name, json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
