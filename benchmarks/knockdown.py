"""How often five designed wells name the true BMP model, against the two baselines.

One ligand; wild type and two tenfold knock-downs; 5% lognormal noise; five rounds of one well.
Run n has a truth drawn from the prior with seed n (even runs one-step, odd runs two-step), and the
same truth and noise under every policy.
"""

import argparse
import math

import numpy as np
from runs import resumable

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.models.response import draw_parameters, response
from occamlab.steps import design, update

SIGMA, BACKGROUND, ROUNDS = 0.05, 1e-3, 5
CAMPAIGN = f"""
name = "knockdown"
factors.BMP4.range = [1e-3, 1e3]
noise = {{ kind = "lognormal", sigma = {SIGMA}, background = {BACKGROUND} }}

[cell_lines]
wild_type = {{ A0 = 1, B0 = 1 }}
type1_knockdown = {{ A0 = 0.1, B0 = 1 }}
type2_knockdown = {{ A0 = 1, B0 = 0.1 }}
""" + "".join(
    f"""
[models.{mechanism}.bmp]
mechanism = "{mechanism}"
ligands = ["BMP4"]
type1 = {{ A = "A0" }}
type2 = {{ B = "B0" }}
affinity = "loguniform(1e-2, 1e2)"
efficiency = "uniform(0.1, 1)"
"""
    for mechanism in ("onestep", "twostep")
)


def log_bayes_factors_for_truth(key: str) -> list[float]:
    """Before each round (left at zero for the baselines), and after the last."""
    policy, run = key.split()[0], int(key.split()[1])
    campaign = parse_campaign(f'{CAMPAIGN}\n[design]\npolicy = "{policy}"')
    truth, rival = ("twostep", "onestep") if run % 2 else ("onestep", "twostep")
    respond = response(campaign, truth, draw_parameters(campaign, truth, run))
    errors = np.random.default_rng([run, 1]).standard_normal(ROUNDS)
    wells: list[Observation] = []
    analyses = []
    for number, error in enumerate(errors):
        seed = ROUNDS * (run + 1000) + number
        # The baselines do not look at the posterior, so the prior will do for them.
        seen = wells if policy == "information" else []
        analysis = update(campaign, seen, seed=seed, sensitivity=False)
        analyses.append(analysis)
        [condition] = design(campaign, analysis, wells, conditions=1, seed=seed).conditions
        value = (respond([condition])[0] + BACKGROUND) * math.exp(SIGMA * error)
        wells.append(Observation(**dict(condition), value=value, round=number + 1))
    analyses.append(update(campaign, wells, seed=run, sensitivity=False))
    return [analysis.log_bayes_factor(truth, rival)[0] for analysis in analyses]


def report(label: str, logs: np.ndarray) -> None:
    right, wrong = logs >= math.log(10), logs <= -math.log(10)
    print(
        f"{label}: {right.mean():.1%} right (one-step {right[::2].mean():.0%}, two-step "
        f"{right[1::2].mean():.0%}), {wrong.mean():.1%} wrong, of {len(logs)}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    for policy in ("information", "equidistant", "random"):
        keys = (f"{policy} {run}" for run in range(runs))
        logs = np.array(list(resumable("knockdown", keys, log_bayes_factors_for_truth)))
        report(f"{policy}, after five wells", logs[:, -1])
        if policy == "information":
            first = (np.abs(logs) >= math.log(10)).argmax(axis=1)
            report(f"{policy}, stopping at the threshold", logs[np.arange(runs), first])


if __name__ == "__main__":
    main()
