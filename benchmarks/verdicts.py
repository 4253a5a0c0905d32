"""Whether verdicts can be trusted: whole campaigns on a bench with every common flaw.

The campaign is the knockdown example with 16 conditions a round, in duplicate, for up to four
rounds. The bench has 10% well noise, 20% plate effects, an OT-2's pipetting error, and 2% of wells
that read three times too high or too low. Run n draws its truth and background from the priors with
seed n: one-step in even runs, two-step in odd ones, or else a Hill curve with n = 3.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from runs import resumable

from occamlab.bench.instruments import build_bench
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.examples import example_folder
from occamlab.daemon.process import Daemon
from occamlab.lab import parse_lab
from occamlab.models.response import draw_parameters, response
from occamlab.rounds import admission
from occamlab.steps import Methods, update
from occamlab.store import reports
from occamlab.store.database import Store
from occamlab_protocols.conditions import Condition

TEXT = (example_folder("knockdown") / "campaign.toml").read_text("utf-8")
CAMPAIGN = parse_campaign(
    TEXT.replace("wells = 24", "wells = 16").replace("rounds = 6", "rounds = 4")
)
LAB = {
    "stocks": {"BMP4": {"concentration": 10, "unit": "ug/mL", "volume_ul": 1500}},
    "plate": {"blanks": 3, "references": 3, "replicates": 2},
}
FLAWS = {"sigma": 0.1, "plate_sd": 0.2, "pipetting_error": 1, "outlier_share": 0.02}


def hill(rng: np.random.Generator) -> Callable[[Sequence[Condition]], list[float]]:
    """As high as the scarcer receptor allows, with the candidates' own ranges for the rest."""
    half, efficiency = 10 ** rng.uniform(-2, 2), rng.uniform(0.1, 1)

    def signal(condition: Condition) -> float:
        top = efficiency * min(CAMPAIGN.cell_lines[condition.cell_line].values())
        return top * condition.doses["BMP4"] ** 3 / (half**3 + condition.doses["BMP4"] ** 3)

    return lambda conditions: list(map(signal, conditions))


def run(key: str) -> dict:
    truth, seed = key.split()[0], int(key.split()[1])
    rng = np.random.default_rng([seed, 1])
    background = 10 ** rng.uniform(-4, -1)
    if truth == "hill":
        signals = hill(rng)
    else:
        signals = response(CAMPAIGN, truth, draw_parameters(CAMPAIGN, truth, seed))

    def respond(_plate: str, conditions: Sequence[Condition]) -> list[float]:
        return [signal + background for signal in signals(conditions)]

    with tempfile.TemporaryDirectory() as folder, Store(folder, create=True) as store:
        lab = parse_lab(LAB | {"simulation": FLAWS | {"seed": seed}}, Path(folder, "lab.toml"))
        bench = build_bench(lab, store, respond=respond)
        with store.writing(bench.time.now()) as db:
            admission.admit_lab(db, lab, bench.mode)
            admission.submit(db, CAMPAIGN.model_copy(update={"seed": seed}), (), "benchmark")
        # The sensitivity to the priors has no say in a verdict.
        methods = Methods(analyze=partial(update, sensitivity=False))
        Daemon(store, lab, bench, methods=methods).serve(
            until=lambda: reports.status(store).campaigns[0].state != "active"
        )
        [report] = reports.status(store).campaigns
    if report.state == "active":
        raise KeyboardInterrupt
    return {
        "verdict": report.verdict if report.state == "finished" else report.state,
        "right": report.best_model == truth,
        "probability": max((model.probability for model in report.models.values()), default=0.5),
        "rounds": len(report.rounds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--hill-runs", type=int, default=100)
    options = parser.parse_args()
    keys = [f"{'twostep' if n % 2 else 'onestep'} {n}" for n in range(options.runs)]
    runs = list(resumable("verdicts", keys, run))
    ends = (
        r["verdict"] + (" wrongly" if r["verdict"] == "decided" and not r["right"] else "")
        for r in runs
    )
    print(f"Truths from the prior, {len(runs)} runs: {dict(Counter(ends))}")
    for low, high in pairwise([0.5, 0.9, 0.99, 0.999, 1.001]):
        if band := [r for r in runs if low <= r["probability"] < high]:
            stated = sum(r["probability"] for r in band)
            print(
                f"  stated probability {low} to {min(high, 1)}: {len(band)} runs, "
                f"{stated:.1f} expected right, {sum(r['right'] for r in band)} right"
            )
    runs = list(resumable("verdicts", (f"hill {n}" for n in range(options.hill_runs)), run))
    print(f"Hill truth, {len(runs)} runs: {dict(Counter(r['verdict'] for r in runs))}")


if __name__ == "__main__":
    main()
