"""What designing buys on the ligand-pair example: wells to a Bayes factor of 100 for the truth.

Twelve wells a round with 10% noise, for up to six rounds. Every policy meets the same truths, half
of each model, drawn from the priors. `equidistant` titrates each ligand and both together on every
cell line, three series a plate.
"""

import argparse
import math
import sys
from collections import Counter

import numpy as np
from runs import RESULTS

import occamlab
from occamlab.campaign.examples import example_folder
from occamlab.study.record import Record
from occamlab.study.summary import quartiles

FOLDER, WELL_ML = RESULTS / "design-gain", 0.2


def cost(run) -> tuple[float, float]:
    """Wells and nanograms of ligand up to the threshold; if never reached, infinite wells."""
    for state in run.rounds:
        if state.log_bayes_factor >= math.log(100):
            return state.wells, WELL_ML * sum(state.doses.values())
    return math.inf, WELL_ML * sum(run.rounds[-1].doses.values()) if run.rounds else 0


def spread(values) -> str:
    low, median, high = ("never" if v is None else f"{v:.0f}" for _, v in quartiles(values))
    return f"{median} ({low} to {high})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=50)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    occamlab.run_study(
        example_folder("ligand_pair") / "campaign.toml",
        FOLDER,
        runs=options.truths // 2,
        wells=12,
        fixed={"noise.sigma": 0.1},
        stop_at_verdict=True,
        rough=True,
        processes=options.processes,
        progress=lambda message: print(message, file=sys.stderr),
    )
    runs = [run for cell, run in Record(FOLDER).runs.items() if cell.number < options.truths // 2]
    for truths in (["onestep", "twostep"], ["onestep"], ["twostep"]):
        for policy in ("information", "equidistant", "random"):
            own = [run for run in runs if run.cell.policy == policy and run.cell.truth in truths]
            wells, ligand = np.array([cost(run) for run in own]).T
            wrong = sum(run.winner not in (None, run.cell.truth) for run in own)
            print(
                f"{' or '.join(truths)} true, {policy}: wells {spread(wells)}, a mean of "
                f"{np.minimum(wells, 72).mean():.1f} with never as 72; never in "
                f"{np.isinf(wells).sum()} of {len(own)}; ligand {spread(ligand)} ng; decided "
                f"wrongly {wrong}; {dict(Counter(run.verdict for run in own))}"
            )


if __name__ == "__main__":
    main()
