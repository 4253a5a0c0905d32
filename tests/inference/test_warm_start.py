"""A round that starts from the posterior of the one before, against one from the priors."""

import zlib
from contextlib import closing

import numpy as np
import pytest

from occamlab import steps
from occamlab.campaign.campaign_file import load_campaign
from occamlab.campaign.examples import example_folder
from occamlab.design.baselines import random_plate
from occamlab.design.space import build_space
from occamlab.study.api import plan_study
from occamlab.study.benches import bench_for
from tests.rig import Rig, campaign_text, cheap


# With seed 1 the second plate moves the posterior away from where the likelihood was expanded.
# With seed 0 the model misses grossly, and the second plate favours another of its modes.
@pytest.mark.parametrize("seed", [0, 1])
def test_the_evidence_of_a_wrong_model_does_not_depend_on_the_start(seed, tmp_path):
    def stream(purpose):
        return np.random.default_rng([seed, zlib.crc32(purpose.encode())])

    folder, lab = example_folder("knockdown"), tmp_path / "lab.toml"
    text = (folder / "lab.toml").read_text("utf-8").partition("[simulation]")[0]
    lab.write_text(f'{text}[simulation]\nbench = "ordinary"\ntruth = "twostep"', "utf-8")
    campaign = load_campaign(folder / "campaign.toml")
    plan = plan_study(campaign, lab, 2, fixed={}, stop_at_verdict=True)
    bench, count = bench_for(plan, campaign, "twostep", stream), campaign.design.wells
    space = build_space(campaign, count, plan.plate.capacity, plan.plate.ranges)
    first, second = (
        bench.read(random_plate(space, count, stream(f"design {n}")), n + 1).observations
        for n in range(2)
    )
    alone = campaign.model_copy(update={"models": {"onestep": campaign.models["onestep"]}})

    def evidence(wells, **start):
        return steps.update(alone, wells, seed=0, sensitivity=False, **start).models["onestep"]

    warm = evidence([*first, *second], checkpoints={"onestep": evidence(first).checkpoint})
    fresh = evidence([*first, *second])
    error = np.hypot(warm.log_evidence_se, fresh.log_evidence_se)
    assert error < 0.2
    assert warm.log_evidence == pytest.approx(fresh.log_evidence, abs=3 * error)


def test_a_daemon_that_is_restarted_between_rounds_finds_the_same_evidence(tmp_path):
    text = campaign_text(wells=4, rounds=2, threshold=1e300)
    text += 'variation.effects = [{ on = "L", by = ["plate"], sd = 0.2 }]'
    starts = []

    def analyze(*given, **options):
        starts.append(any(options.get("checkpoints", {}).values()))
        return steps.update(*given, **options | {"sensitivity": False})

    def rig(name):
        return closing(Rig(tmp_path / name, methods=cheap(analyze)))

    with rig("whole") as unbroken:
        expected = unbroken.submit(text=text).run().report()
    with rig("broken") as first:
        first.submit(text=text).run_to("dosed", "one-r2")
    with rig("broken") as resumed:
        found = resumed.run().report()
    assert starts[-1] and len(found.rounds) == 2
    assert [done.models for done in found.rounds] == [done.models for done in expected.rounds]
