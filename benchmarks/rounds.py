"""One round on the ligand-pair example, after one plate of 96 wells and after ten.

A round is what the daemon does: the evidence, again under other priors, and then a design of 96
wells. Plates are random, planned on the example's lab so that dilutions' errors count. Each size
runs in a new process, which has its compiled code on disk. Also the start-up of two commands.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np
from runs import measured


def one_round(plates: int) -> dict:
    import jax

    from occamlab.campaign.campaign_file import load_campaign
    from occamlab.campaign.examples import example_folder
    from occamlab.data.observations import Observation
    from occamlab.design.baselines import random_plate
    from occamlab.design.policies import design_plate
    from occamlab.design.space import build_space
    from occamlab.lab import load_lab
    from occamlab.lab.constraints import lab_constraints
    from occamlab.models.response import draw_parameters, response
    from occamlab.steps import update

    campaign = load_campaign(example_folder("ligand_pair") / "campaign.toml")
    lab = load_lab(example_folder("ligand_pair") / "lab.toml")
    bare = {"blanks": 0, "references": 0, "replicates": 1, "seeding": "any", "cell_map": {}}
    constraints = lab_constraints(
        campaign, lab.model_copy(update={"plate": lab.plate.model_copy(update=bare)})
    )
    respond = response(campaign, "twostep", draw_parameters(campaign, "twostep", 0))
    rng, wells, compiled = np.random.default_rng(0), [], []
    for plate in range(plates):
        space = build_space(campaign, 96, None, constraints.ranges)
        plan = constraints.plan(random_plate(space, 96, rng), plate)
        conditions = [
            w.condition.model_copy(update={"doses": plan.reached[w.well]})
            for w in plan.layout.wells
        ]
        values = np.add(respond(conditions), 0.01) * rng.lognormal(rng.normal(0, 0.2), 0.1, 96)
        wells += (
            Observation(
                **dict(condition), value=value, plate=str(plate), routes=plan.routes[w.well]
            )
            for condition, value, w in zip(conditions, values, plan.layout.wells, strict=True)
        )
    jax.monitoring.register_event_listener(
        lambda event, **_: compiled.append("cache_misses" in event)
    )

    def work() -> dict:
        analysis = update(campaign, wells, seed=0)
        design_plate(campaign, analysis, wells, conditions=96, seed=0)
        errors = [round(model.log_evidence_se, 3) for model in analysis.models.values()]
        return {"wells": len(wells), "errors": errors, "compilations": sum(compiled)}

    return measured(work)


def start_up(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "occamlab", *arguments], capture_output=True, check=True)
    return time.perf_counter() - start


def main() -> None:
    if sys.argv[1:]:
        print(json.dumps(one_round(int(sys.argv[1]))))
        return
    with tempfile.TemporaryDirectory() as folder:
        start_up("demo", "--dir", folder)
        for command in (["--help"], ["status", "--dir", folder]):
            seconds = statistics.median(start_up(*command) for _ in range(7))
            print(f"{command[0]}: {seconds:.2f} s", flush=True)
    # The first run leaves on disk whatever was not compiled yet.
    for plates in ("1", "1", "10"):
        subprocess.run([sys.executable, __file__, plates], check=True)


if __name__ == "__main__":
    main()
