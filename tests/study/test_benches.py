import json
import zlib

import numpy as np
import pytest

from occamlab.campaign.campaign_file import load_campaign, parse_campaign
from occamlab.campaign.examples import example_folder
from occamlab.errors import InputError, OccamlabError
from occamlab.study.api import plan_study
from occamlab.study.benches import bench_for
from occamlab.study.campaigns import SimulatedCampaign
from occamlab.study.plan import RunKey
from occamlab_protocols.conditions import Condition

DESIGNED = [Condition(doses={"x": dose}) for dose in (0.001, 0.01, 1, 2)]
EXACT = "sigma = 0, pipetting_error = 0"
VARIATION = 'variation.effects = [{ on = "x", by = ["donor"], sd = 0.1 }]\n'


def streams(purpose):
    return np.random.default_rng(zlib.crc32(purpose.encode()))


def lab_file(lines, simulation):
    path = lines.with_name("lab.toml")
    path.write_text(f"stocks.x.concentration = 200\nsimulation = {{ {simulation} }}", "utf-8")
    return path


def bench(lines, simulation, heading="", **fixed):
    campaign = parse_campaign(heading + lines.read_text("utf-8"))
    lab = simulation and lab_file(lines, simulation)
    plan = plan_study(campaign, lab, 40, fixed={"a": 0, "b": 1} | fixed, stop_at_verdict=True)
    return bench_for(plan, campaign, "sloped", streams)


def ratios(plate):
    """The truth is signal = dose, so each of these is 1 on a perfect bench."""
    return np.array(
        [well.value / well.doses["x"] for well in plate.observations if well.doses["x"]]
    )


def test_a_labs_bench_gives_the_readings_at_its_own_sizes(lines):
    simulated = bench(lines, f"{EXACT}, potency_day_sd = 0.3")
    plates = [simulated.read(DESIGNED, number) for number in range(1, 41)]
    logs = np.log([ratios(plate) for plate in plates])
    assert np.ptp(logs, axis=1).max() < 1e-9
    assert logs[:, 0].std() == pytest.approx(0.3, rel=3 / np.sqrt(80))
    assert len({well.well for well in plates[0].observations}) == 16
    assert [w.well for w in plates[0].observations] != [w.well for w in plates[1].observations]


def test_doses_are_pipetted_along_their_routes_and_the_stock_is_counted(lines):
    plate = bench(lines, "sigma = 0, row_sd = 0").read(DESIGNED, 1)
    assert 0.001 < np.abs(np.log(ratios(plate))).max() < 0.4
    assert any(well.routes.get("x") for well in plate.observations)
    in_wells_ul = sum(well.doses["x"] for well in plate.wells) * 200 / 200
    assert in_wells_ul < plate.stock_ul["x"] < 10 * in_wells_ul


def test_a_bench_reads_each_readout_at_each_wells_own_time_with_the_wells_own_gain(tmp_path):
    campaign = parse_campaign("""
        name = "course"
        factors.x.range = [0.001, 2]
        time = { unit = "min", reads = [10, 30] }
        noise = { kind = "lognormal", sigma = 0.1, background = 1, readouts.flat.background = 3 }
        models.m.signal = { rise = "x * time", flat = "2" }
    """)
    lab = lab_file(tmp_path / "lab.toml", f"{EXACT}, well_gain_sd = 0.2")
    plan = plan_study(campaign, lab, 1, fixed={}, stop_at_verdict=True)
    plate = bench_for(plan, campaign, "m", streams).read(DESIGNED, 1, (10, 30))
    gains = {}
    for read in plate.observations:
        expected = 5 if read.readout == "flat" else 1 + read.doses["x"] * read.time
        gains.setdefault(read.well, []).append(read.value / expected)
    assert len({read.time for read in plate.observations}) > 4
    assert all(ratios == pytest.approx([ratios[0]] * 4, rel=1e-4) for ratios in gains.values())
    assert np.log([ratios[0] for ratios in gains.values()]).std() == pytest.approx(0.2, abs=0.1)


def test_saturated_wells_are_censored(lines):
    plate = bench(lines, f"{EXACT}, row_sd = 0, saturation = 1.5").read(DESIGNED, 1)
    assert [w.censored for w in plate.observations] == [w.doses["x"] > 1.5 for w in plate.wells]


def test_a_lab_that_describes_no_bench_leaves_the_noise_to_the_campaign(lines):
    plate = bench(lines, EXACT).read(DESIGNED, 1)
    assert np.std([w.value - w.doses["x"] for w in plate.observations]) > 0.1


@pytest.mark.parametrize("simulation", [None, EXACT, "bench = 'ordinary'"])
def test_a_campaign_with_variation_gets_wells_days_and_its_own_columns(lines, simulation):
    simulated = bench(lines, simulation, VARIATION)
    first, second = (simulated.read(DESIGNED, number).observations for number in (1, 2))
    assert len({well.well for well in first} - {None}) == len(first)
    differing = {name for name, value in first[0].groups.items() if second[0].groups[name] != value}
    assert differing == {"day", "donor"}


def test_policies_meet_the_same_bench_and_the_truth_need_not_be_a_candidate(lines):
    campaign = load_campaign(lines)
    truths = parse_campaign(f'{campaign.text}\n[models.level]\nsignal = "50"\n')
    lab = lab_file(lines, "bench = 'ordinary'")
    plan = plan_study(campaign, lab, 1, fixed={}, stop_at_verdict=True)
    values = []
    for policy, number in [("random", 0), ("equidistant", 0), ("equidistant", 1)]:
        cell = RunKey(truth="level", policy=policy, number=number)
        simulated = SimulatedCampaign(plan, cell, lines.parent, truths)
        assert simulated.run().truth_probability == 0
        values.append([well.value for well in simulated.observations])
    assert values[0] == values[1] != values[2]
    assert min(values[0]) > 10


@pytest.mark.parametrize(
    ("simulation", "fixed", "cause"),
    [
        ("bench = 'harsh'", {"noise.sigma": 0.1}, "noise.sigma cannot be fixed"),
        ("effects = [{ on = 'y', by = 'day', sd = 1 }]", {}, "there is no 'y'"),
    ],
)
def test_what_a_bench_cannot_do_is_refused(lines, simulation, fixed, cause):
    with pytest.raises(InputError, match=cause):
        bench(lines, simulation, **fixed)


@pytest.mark.parametrize("name", ["ordinary", "harsh"])
def test_the_shipped_benches_serve_the_knockdown_example(name):
    folder = example_folder("knockdown")
    campaign = load_campaign(folder / "campaign.toml")
    lab = folder.parent / "labs" / f"{name}_bench.toml"
    plan = plan_study(campaign, lab, 1, fixed={}, stop_at_verdict=True)
    doses = np.geomspace(1e-3, 1e3, campaign.design.wells // len(campaign.cell_lines))
    designed = [
        Condition(doses={"BMP4": dose}, cell_line=line)
        for line in campaign.cell_lines
        for dose in doses
    ]
    plate = bench_for(plan, campaign, "twostep", streams).read(designed, 1)
    assert 48 < len(plate.observations) == len(plate.wells) <= 60


def test_the_command_runs_on_a_bench_and_keeps_to_it(occamlab, lines):
    folder = lines.parent / "study"
    lab = lab_file(lines, "noise = 'normal', sigma = 0.3, row_sd = 0.01")
    options = ("--runs", 1, "--rounds", 1, "--policy", "random", "--processes", 1)
    command = ("study", lines, "--lab", lab, "--dir", folder, *options)
    shown = occamlab(*command).stdout
    assert "x stock used, µL" in shown and "most probable model" in shown
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert sum(band["runs"] for band in summary["calibration"]["random"]) == 2
    lab_file(lines, "bench = 'harsh'")
    assert "began with another lab" in occamlab(*command).stderr


def test_a_truth_that_is_undefined_on_a_bench_is_named_with_its_parameters(lines):
    lines.write_text(lines.read_text("utf-8").replace("a + b * x", "sqrt(a) + b * x"), "utf-8")
    with pytest.raises(OccamlabError, match="sloped, gives no finite reading at a = -1, b = 1"):
        bench(lines, "bench = 'ordinary'", a=-1).read(DESIGNED, 1)
