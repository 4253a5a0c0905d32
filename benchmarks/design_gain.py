"""What designing buys on the ligand-pair example: wells to a Bayes factor of 100 for the truth.

Twelve wells a round, for up to six rounds, with 10% noise, known receptor levels and no other
variation. Every policy meets the same truths, half of each model, drawn from the priors.
`equidistant` titrates each ligand and both together on every cell line, three series a plate.
"""

import argparse
import math
import re
from itertools import product

import loky
import numpy as np
from runs import RESULTS

from occamlab.campaign.examples import example_folder
from occamlab.campaign.schema import DesignSettings
from occamlab.study.campaigns import SimulatedCampaign
from occamlab.study.plan import Plan, PlateSetup, RunKey
from occamlab.study.record import open_record
from occamlab.study.summary import quartiles

EXAMPLE, THRESHOLD, WELL_ML = example_folder("ligand_pair"), math.log(100), 0.2
MODELS, POLICIES = ("onestep", "twostep"), ("information", "equidistant", "random")
CAMPAIGN = re.sub(
    r'"lognormal\((\S+), 0.3\)"',
    lambda prior: f"{math.exp(float(prior[1])):.2f}",
    (EXAMPLE / "campaign.toml").read_text("utf-8").replace('[variation]\npreset = "cells"', ""),
)
assert not re.search(r'\[variation|"lognormal\(', CAMPAIGN), "The example keeps some variation."
PLAN = Plan(
    campaign=CAMPAIGN,
    code={},
    seed=0,
    engine="exact",
    design=DesignSettings(wells=12),
    rounds=6,
    plate=PlateSetup(),
    fixed={"noise.sigma": 0.1},
    stop_at_verdict=False,
    rough=True,
)


class UntilThreshold(SimulatedCampaign):
    """A study's run, which ends at the threshold whatever its verdict."""

    def _room(self) -> int:
        reached = self._rounds and self._rounds[-1].log_bayes_factor >= THRESHOLD
        return 0 if reached else super()._room()


def simulate(cell):
    return UntilThreshold(PLAN, cell, EXAMPLE).run()


def cost(run) -> tuple[float, float]:
    """Wells and nanograms of ligand up to the threshold; if never reached, infinite wells."""
    last = run.rounds[-1]
    wells = last.wells if last.log_bayes_factor >= THRESHOLD else math.inf
    return wells, WELL_ML * sum(last.doses.values())


def spread(values) -> str:
    low, median, high = ("never" if v is None else f"{v:.0f}" for _, v in quartiles(values))
    return f"{median} ({low} to {high})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=50)
    numbers = range(parser.parse_args().truths // 2)
    cells = [RunKey(number=n, truth=t, policy=p) for n, t, p in product(numbers, MODELS, POLICIES)]
    with open_record(RESULTS / "design-gain", PLAN) as record:
        pool = loky.get_reusable_executor(env={"OCCAMLAB_THREADS": "1"})
        for run in pool.map(simulate, [cell for cell in cells if cell not in record.runs]):
            record.add(run)
    for truths, policy in product([MODELS, MODELS[:1], MODELS[1:]], POLICIES):
        runs = [record.runs[c] for c in cells if c.policy == policy and c.truth in truths]
        wells, ligand = np.array([cost(run) for run in runs]).T
        print(
            f"{' or '.join(truths)} true, {policy}: wells {spread(wells)}, a mean of "
            f"{np.minimum(wells, 72).mean():.1f} with never as 72; never in "
            f"{np.isinf(wells).sum()} of {len(runs)}; ligand {spread(ligand)} ng"
        )


if __name__ == "__main__":
    main()
