from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from occamlab.bench.truth import ModelTruth, truth_for
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.errors import InputError
from occamlab.lab import parse_lab
from occamlab_drivers.simulated import SimulatedBench
from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout, PlacedWell
from tests.rig import Rig

TEXT = """
name = "receptors"
factors.L.range = [0.1, 10]
cell_lines = { known = { R = 2 }, rough = { R = "lognormal(-1, 0.5)" } }
noise = { kind = "lognormal", sigma = 0.1 }
[models.linear]
signal = "k * R * (1 + L)"
priors.k = "uniform(1, 5)"
"""
CAMPAIGN = parse_campaign(TEXT)


def lab_with(**simulation):
    document = {"stocks": {"L": {"concentration": 1e3}}, "simulation": {"sigma": 0} | simulation}
    return parse_lab(document, Path("lab.toml"))


def read(lab, seed, campaign=CAMPAIGN):
    lines = {"A1": "known", "A2": "rough", "B1": "known"}
    wells = [
        PlacedWell(well=well, role="blank", condition=Condition(doses={"L": 0}, cell_line=line))
        for well, line in lines.items()
    ]
    backgrounds = dict.fromkeys(campaign.cell_lines, 0.0)
    truth = ModelTruth(campaign, "linear", {"k": 3}, backgrounds, seed, {"p": {}})
    reader = SimulatedBench(truth, lab.simulation, seed).reader
    return [reading.value for reading in reader.read("p", Layout(size=96, wells=wells))]


def test_a_constant_is_off_once_from_its_value_or_its_priors_median():
    lab = lab_with(constant_sd=0.3)
    logs = np.log([read(lab, seed) for seed in range(400)])
    assert logs.mean(axis=0) == pytest.approx(np.log([6, 3 / np.e, 6]), abs=0.05)
    assert logs.std(axis=0) == pytest.approx(0.3, rel=0.11)
    assert logs[:, 0] == pytest.approx(logs[:, 2])


def test_effects_on_parameters_and_constants_reach_a_simulator_as_they_do_a_formula():
    text = TEXT.replace('signal = "k * R * (1 + L)"', 'simulator = "own.py:linear"')
    code = {"own.py": "def linear(c, p, rng): return p['k'] * c['R'] * (1 + c['L'])"}
    simulated = parse_campaign(f"engine = 'neural'{text}").model_copy(update={"code": code})
    lab = lab_with(constant_sd=0.3, effects=[{"on": "k", "by": "row", "sd": 0.3}])
    values = read(lab, 1)
    assert values[0] != pytest.approx(values[2])
    assert read(lab, 1, simulated) == pytest.approx(values)


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        ({"on": "noise.gian", "by": ["day"]}, r"effects.*on.*noise\.gain"),
        ({"on": "k", "by": ["colum"]}, r"effects.*by.*'colum'.*column"),
    ],
)
def test_an_effect_that_names_nothing_is_refused(effect, message):
    with pytest.raises(InputError, match=message):
        truth_for(CAMPAIGN, lab_with(effects=[effect | {"sd": 0.1}]))


def potencies(bench, name="one"):
    """Each plate's factor on the dose, where the truth is 0.1 L over a background of 0.1."""
    by_plate = {}
    for well in (well for well in bench.observations(name) if well.doses["L"]):
        by_plate.setdefault(well.plate, []).append((well.value - 0.1) / (0.1 * well.doses["L"]))
    assert all(
        signals == pytest.approx([signals[0]] * len(signals)) for signals in by_plate.values()
    )
    return [signals[0] for signals in by_plate.values()]


@pytest.mark.parametrize(
    ("key", "hours", "shared"),
    [("potency_day_sd", 1, True), ("potency_day_sd", 24, False), ("potency_lot_sd", 24, True)],
)
def test_in_the_loop_plates_share_the_effects_of_their_day_and_lot(rig, key, hours, shared):
    changes = f"""
        assay.incubation_hours = {hours}
        simulation = {{ sigma = 0, pipetting_error = 0, {key} = 0.3 }}
    """
    first, second = potencies(rig(changes, respond=None).submit(rounds=2).run())
    assert first != pytest.approx(1)
    assert (first == pytest.approx(second)) == shared


def test_another_lot_has_another_potency(tmp_path):
    found = []
    for lot in ("a", "b"):
        changes = f"""
            stocks.L = {{ concentration = 1, unit = "uM", lot = "{lot}" }}
            simulation = {{ sigma = 0, pipetting_error = 0, potency_lot_sd = 0.3 }}
        """
        with closing(Rig(tmp_path / lot, changes, respond=None)) as bench:
            found += potencies(bench.submit().run())
    assert found[0] != pytest.approx(found[1])
