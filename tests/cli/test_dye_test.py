"""The dye test, on benches with known faults and on real labs' drivers."""

import csv
import json
import math
import random
import tomllib

import pytest

from occamlab.bench.dye_test import DyeTest
from occamlab.lab import load_lab
from occamlab.lab.schema import Assay
from occamlab_drivers.exports import well_signals
from occamlab_drivers.labrobot.handler import Handler
from occamlab_drivers.labrobot.spectramax import SpectraMax
from occamlab_drivers.labrobot.spectramax_emulator import SpectraMaxEmulator
from occamlab_protocols.readings import Reading
from tests.drivers.plans import LABS

STOCK = "\nstocks.L.concentration = 1\n"
BY_HAND = "handler.driver = 'hand'\nreader.driver = 'folder'"


@pytest.fixture
def dye_test(occamlab, tmp_path):
    def run(lab, *options):
        if isinstance(lab, str):
            (tmp_path / "lab.toml").write_text(STOCK + lab, encoding="utf-8")
            lab = tmp_path / "lab.toml"
        return occamlab("dye-test", "--lab", lab, "--dir", tmp_path, *options)

    return run


def simulated(tmp_path, changes, seed):
    (tmp_path / "lab.toml").write_text(
        f"simulation.seed = {seed}{STOCK}{changes}", encoding="utf-8"
    )
    test = DyeTest(load_lab(tmp_path / "lab.toml"), tmp_path, print, dry_run=False)
    test.make()
    return test.report(test.read(), None)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ("", set()),
        ("simulation.bench = 'harsh'", set()),
        ("simulation.orientation = 'turned'", {"orientation"}),
        ("simulation.orientation = 'rows_reversed'", {"orientation"}),
        ("simulation.orientation = 'turned'\nplate.size = 384", {"orientation"}),
        ("simulation.pipette_bias.p20 = -0.25", {"bias"}),
        ("simulation.dilution_bias = -0.2", {"bias"}),
        ("simulation.carry_over = 0.005", {"carry_over"}),
        ("simulation.reader_ceiling = 2", {"linear_range"}),
        ("simulation.saturation = 1.5", {"linear_range"}),
    ],
)
def test_each_fault_is_found_and_no_other(tmp_path, changes, faults, seed):
    report = simulated(tmp_path, changes, seed)
    assert (report.faults.keys(), report.sound) == (faults, not faults)


def test_poor_mixing_shows_as_scatter_which_the_advised_setting_lessens(tmp_path):
    poor = "simulation.mixing_error = 1\ndilution.mix_turnovers = "
    before = simulated(tmp_path, poor + "1", 0)
    assert "scatter" in before.faults and "mix_turnovers = 2" in before.lab_settings
    assert simulated(tmp_path, poor + "6", 0).sound


def test_the_linear_limit_is_where_the_reader_falls_a_few_per_cent_short(tmp_path):
    report = simulated(tmp_path, "simulation.reader_ceiling = 2", 0)
    limit = tomllib.loads(report.lab_settings)["assay"]["linear_max"]["signal"]
    assert 0.02 < 1 - limit / 2 / math.atanh(limit / 2) < 0.1
    assay = Assay(linear_max={"signal": limit})
    readings = [Reading(well=w, channel="signal", value=v) for w, v in (("A1", 0.1), ("A2", 1.5))]
    signals = well_signals(assay.within_range(readings)).values()
    assert [(s.value, s.censored) for s in signals] == [(0.1, False), (limit, True)]


def test_a_person_makes_the_plate_and_gives_the_export(dye_test, tmp_path):
    made = dye_test(BY_HAND)
    assert made.code == 0 and "dye-test-sheet.html" in made.stdout and "--readings" in made.stdout
    plan = json.loads((tmp_path / "worklists/dye-test/plan.json").read_text(encoding="utf-8"))
    # The second dilution is 20% weak, stray light bends the top, and the plate went in turned.
    rng, grid = random.Random(0), [["", *range(1, 13)]]
    for row, source in zip("ABCDEFGH", "HGFEDCBA", strict=True):
        grid.append([row])
        for column in range(12, 0, -1):
            well = f"{source}{column}"
            weak = 0.8 if len(plan["routes"][well]["dye"]) >= 3 else 1
            absorbance = 30 * plan["reached"][well]["dye"] * weak * rng.gauss(1, 0.01)
            grid[-1].append(
                f"{0.04 - math.log10(10**-absorbance + 0.003) + rng.gauss(0, 3e-4):.4f}"
            )
    with (tmp_path / "export.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(grid)
    report = json.loads(dye_test(BY_HAND, "--readings", tmp_path / "export.csv", "--json").stdout)
    assert report["faults"].keys() == {"orientation", "bias", "linear_range"}
    biases = [dilution["bias"]["value"] for dilution in report["result"]["dilutions"][1:]]
    assert biases == pytest.approx([0, -0.2, 0], abs=0.04)
    shown = report["result"]["linear_range"]["high"] - 0.04
    assert 0.02 < 1 + shown / math.log10(10**-shown - 0.003) < 0.1
    assert tomllib.loads(report["campaign_settings"])["dose_error"] == pytest.approx(0.13, abs=0.02)

    (tmp_path / "export.csv").write_text("Well,Value\nA1,1\nA2,2\nA3,3\n", encoding="utf-8")
    refused = dye_test(BY_HAND, "--readings", tmp_path / "export.csv")
    assert refused.code == 2 and "every well was read" in refused.stderr


@pytest.mark.parametrize(
    "lab", [LABS / "flex_worklist.toml", "handler.driver = 'echo'\nreader.driver = 'folder'"]
)
def test_a_dry_run_goes_through_the_labs_own_driver(dye_test, tmp_path, lab):
    outcome = dye_test(lab, "--dry-run")
    assert "No fault was found" in outcome.stdout and "dose_error = " in outcome.stdout
    assert list((tmp_path / "worklists/dye-test").glob("dye-test-*"))


def test_connected_instruments_move_only_when_a_person_says_so(dye_test, tmp_path, monkeypatch):
    for instrument in (Handler, SpectraMax):
        build = instrument.__init__
        monkeypatch.setattr(
            instrument,
            "__init__",
            lambda s, keys, stand_in, build=build: build(s, keys, stand_in=True),
        )
    monkeypatch.setattr("occamlab_drivers.labrobot.extras.find_spec", lambda name: True)
    events = []
    monkeypatch.setattr("typer.confirm", lambda *_, **__: events.append("ask"))
    monkeypatch.setattr(Handler, "transfer", lambda _, step: events.append("move"))

    def cell(self, row, column):
        plan = json.loads((tmp_path / "worklists/dye-test/plan.json").read_text(encoding="utf-8"))
        return f"{50 + row % 2 + 1e6 * plan['reached'][f'{chr(65 + row)}{column + 1}']['dye']:.0f}"

    monkeypatch.setattr(SpectraMaxEmulator, "cell", cell)
    report = json.loads(dye_test(LABS / "ot2_spectramax.toml", "--json").stdout)
    assert (report["sound"], report["channel"]) == (True, "yfp")
    assert [e for e, before in zip(events, ["", *events], strict=False) if e != before] == [
        *("ask", "move", "ask", "move", "ask")
    ]
    kept = tmp_path / "worklists/dye-test/dye-test-readings.csv"
    again = json.loads(dye_test(LABS / "ot2_spectramax.toml", "--readings", kept, "--json").stdout)
    assert again["result"] == report["result"]


def test_the_test_keeps_off_a_deck_that_a_plate_has(dye_test, rig):
    rig(BY_HAND + "\npeople.seed_cells = false").submit().run()
    refused = dye_test(BY_HAND)
    assert refused.code == 2 and "one-r1 has the deck" in refused.stderr
