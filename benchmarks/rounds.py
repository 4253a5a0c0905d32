"""How long a round takes, and how that grows with the plates.

A round is what the daemon does after a plate: the evidence from the last round's posterior, the
checks of any verdict, and the next design. Plates are random, and are read on the ordinary
bench with the example's own lab. Each measurement is a new process whose code is compiled already.

  rounds   a round of each example after its first plate and after its third
  growth   the update at plates 2 and 20 of `knockdown`, with each seed. To compare like with like,
           the threshold is out of reach, so that neither has a verdict to check
"""

import argparse
import json
import pickle
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np
from runs import RESULTS, measured, resumable

from occamlab import steps
from occamlab.campaign.campaign_file import load_campaign
from occamlab.campaign.examples import example_folder

EXAMPLES = ("knockdown", "ligand_pair")


def simulated(example: str, plates: int, seed: int) -> tuple:
    """The campaign, its plan, and the observations of each plate. The last model is true."""
    from occamlab.design.baselines import random_plate
    from occamlab.design.space import build_space
    from occamlab.study.api import plan_study
    from occamlab.study.benches import bench_for

    campaign = load_campaign(example_folder(example) / "campaign.toml")
    text = (example_folder(example) / "lab.toml").read_text("utf-8").partition("[simulation]")[0]
    truth = list(campaign.models)[-1]
    with tempfile.TemporaryDirectory() as folder:
        lab = Path(folder, "lab.toml")
        lab.write_text(f'{text}[simulation]\nbench = "ordinary"\ntruth = "{truth}"', "utf-8")
        plan = plan_study(campaign, lab, plates, fixed={}, stop_at_verdict=True)

    def stream(purpose: str) -> np.random.Generator:
        return np.random.default_rng([seed, zlib.crc32(purpose.encode())])

    bench, count = bench_for(plan, campaign, truth, stream), campaign.design.wells
    space = build_space(campaign, count, plan.plate.capacity, plan.plate.ranges)
    designs = (random_plate(space, count, stream(f"design {n}")) for n in range(plates))
    return (
        campaign,
        plan,
        [bench.read(design, n + 1).observations for n, design in enumerate(designs)],
    )


def evidence(analysis) -> dict:
    return {
        name: [round(model.log_evidence, 3), round(model.log_evidence_se, 3), model.converged]
        for name, model in analysis.models.items()
    }


def one_step(step: str, example: str, plates: int, seed: int) -> dict:
    """`before` leaves the checkpoints from which `update` and `round` start."""
    campaign, plan, read = simulated(example, plates, seed)
    wells = [well for plate in read for well in plate]
    if step == "update":
        stopping = campaign.stopping.model_copy(update={"threshold": 1e300})
        campaign = campaign.model_copy(update={"stopping": stopping})
    kept = RESULTS / f"rounds-{example}-{plates}-{seed}.pickle"
    if step == "before":
        earlier = wells[: -len(read[-1])]
        found = steps.update(campaign, earlier, seed=0, sensitivity=False)
        kept.write_bytes(pickle.dumps({n: m.checkpoint for n, m in found.models.items()}))
        return {}
    # A daemon has its libraries loaded and its models compiled from the rounds before.
    steps.update(campaign, read[0][:8], seed=0, sensitivity=False, rough=True)

    def work() -> dict:
        before = pickle.loads(kept.read_bytes())
        found = steps.update(campaign, wells, seed=0, checkpoints=before, sensitivity="at_verdict")
        if step == "round":
            count = campaign.design.wells
            steps.design(campaign, found, wells, conditions=count, seed=0, **dict(plan.plate))
        verdict = steps.judge_evidence(campaign, found).verdict
        return {"wells": len(wells), "evidence": evidence(found), "verdict": verdict}

    return measured(work)


def in_a_process(key: str) -> dict:
    _, example, plates, seed = key.split()

    def run(*arguments) -> dict:
        done = subprocess.run([sys.executable, *arguments], stdout=subprocess.PIPE, check=True)
        return json.loads(done.stdout)

    run(__file__, "--step", f"before {example} {plates} {seed}")
    return run(__file__, "--step", key)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", nargs="?", choices=("rounds", "growth"), default="rounds")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--step", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.step:
        step, example, plates, seed = options.step.split()
        print(json.dumps(one_step(step, example, int(plates), int(seed))))
        return
    cases = [f"round {example} {plates}" for example in EXAMPLES for plates in (1, 3)]
    if options.what == "growth":
        cases = [f"update knockdown {n}" for n in (2, 20)]
    keys = [f"{case} {seed}" for seed in range(options.seeds) for case in cases]
    for key, result in zip(keys, resumable("rounds", keys, in_a_process), strict=True):
        print(key, json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
