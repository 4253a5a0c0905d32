"""The full pathway: a round's time and memory, and whether its evidence can be trusted.

The example is dry-run for one round, and a second plate designed from the result. The true model's
evidence is then found again under other seeds.
"""

import argparse
import json
from functools import partial

from runs import RESULTS, measured, resumable

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.examples import example_folder
from occamlab.lab import load_lab
from occamlab.lab.constraints import lab_constraints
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
    return evidence(update(alone, recorded()[1], seed=seed, sensitivity=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="of the true model's evidence")
    options = parser.parse_args()
    jobs = {
        "round": lambda: measured(dry_run),
        **{f"repeat {seed}": partial(repeat, seed) for seed in range(1, options.repeats + 1)},
    }
    for name, result in zip(jobs, resumable("pathway", jobs, lambda key: jobs[key]()), strict=True):
        print(name, json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
