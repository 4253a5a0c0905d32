import re
from datetime import UTC, datetime

import pytest

from occamlab.bench.instruments import missing_installs
from occamlab.bench.preflight import preflight
from occamlab.campaign.campaign_file import load_campaign, parse_campaign
from occamlab.campaign.examples import example_folder, example_names
from occamlab.errors import InputError
from occamlab.lab import load_lab
from occamlab.lab.constraints import lab_constraints
from occamlab.lab.hardware import planner_settings
from occamlab.lab.people import People
from occamlab_drivers.registry import Driver
from occamlab_protocols.deck import uneven_vehicles
from tests.drivers.plans import lab_of, lab_plan
from tests.rig import CHEAP, campaign_text, lab_with

LABS = example_folder("demo").parent / "labs"
REAL_LABS = sorted(set(LABS.glob("*.toml")) - set(LABS.glob("*_bench.toml")))


@pytest.mark.parametrize("name", example_names())
def test_each_example_has_a_simulated_lab_that_serves_it(name):
    folder = example_folder(name)
    notes = preflight(load_campaign(folder / "campaign.toml"), load_lab(folder / "lab.toml"))
    assert notes[0].startswith("The bench is simulated")


@pytest.mark.parametrize("path", REAL_LABS, ids=lambda path: path.stem)
def test_each_real_lab_serves_the_knockdown_campaign(path):
    campaign = load_campaign(example_folder("knockdown") / "campaign.toml")
    lab = load_lab(path)
    assert preflight(campaign, lab, dry_run=True)[0].startswith("A trial plate of 56 wells")
    plan = lab_constraints(campaign, lab).trial_plan()
    assert plan.layout.series if lab.handler.driver == "hand" else plan.uses("dosing")
    assert plan.cells_from and not uneven_vehicles(plan)
    assert [block.count(":") for block in plan.layout.seeded().values()] == [1, 1, 1]


@pytest.mark.parametrize(
    ("file", "changes", "extras"),
    [
        ("star_cytomat", "", ["usb", "ftdi"]),
        ("ot2_spectramax", "", ["opentrons"]),
        (
            "by_hand",
            "[reader]\ndriver = 'pylabrobot'\nbackend = 'ByonoyLuminescence96AutomateBackend'\n"
            "channels.glow.mode = 'luminescence'",
            ["hid"],
        ),
    ],
)
def test_an_extra_that_is_not_installed_is_refused(monkeypatch, file, changes, extras):
    monkeypatch.setattr("occamlab_drivers.labrobot.extras.find_spec", lambda name: None)
    lab = lab_of(changes, file)
    assert re.findall(r"pylabrobot\[(\w+)\]", str(missing_installs(lab))) == extras
    if file == "ot2_spectramax":
        with pytest.raises(InputError, match="not installed; run: pip install"):
            preflight(load_campaign(example_folder("knockdown") / "campaign.toml"), lab)
    monkeypatch.setattr("occamlab_drivers.labrobot.extras.find_spec", lambda name: True)
    assert missing_installs(lab) == []


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ("handler.assay = 'corning_384_wellplate_112ul_flat'", "the assay labware has 384"),
        ("handler.diluent = 'nest_8_reservoir_22ml'", "eight channels do not fit"),
        ("handler.right = 'p20_multi_gen2'", "one pipette must have a single channel"),
        ("handler.cell_offset_mm = 3.2", "into the wall"),
        ("dilution = { final_ul = 400, start_ul = 100 }", "above well_capacity_ul"),
        ("dilution = { final_ul = 300, dosing_plate = true }", "use a larger dosing plate"),
    ],
)
def test_hardware_that_does_not_suit_the_lab_file_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        planner_settings(lab_of(changes, "opentrons_worklist"))


def test_the_planner_takes_the_labware_that_is_named():
    named = (
        "[handler]\nstocks = 'opentrons_24_tuberack_nest_0.5ml_screwcap'\n"
        "diluent = 'nest_8_reservoir_22ml'\nleft = 'p300_single_gen2'"
    )
    plan = lab_plan(lab_of(named, "opentrons_worklist"), wells=96)
    tubes = [r for r in plan.reagents if r.location.labware == "stocks"]
    assert max(r.needed_ul for r in tubes) <= 500 and len(tubes) > 12
    assert all(re.fullmatch("[A-D][1-6]", r.location.well) for r in tubes)
    assert [r.location.well for r in plan.reagents if r.name == "diluent"] == ["A1"]


def test_the_reagent_that_is_foretold_is_what_the_first_plate_takes(rig):
    bench = rig().submit(wells=20)
    campaign = parse_campaign(campaign_text(wells=20))
    note = preflight(campaign, bench.lab, methods=CHEAP)[1]
    foretold_ul = float(re.fullmatch(r"The first plate .* ([\d.]+) µL of L\.", note)[1])
    assert foretold_ul == pytest.approx(bench.run().report().usage.reagents_ul["L"], rel=0.02)
    assert "µL" not in preflight(campaign, bench.lab)[1]


@pytest.mark.parametrize(("concentration", "warnings"), [(400, 1), (2000, 0)])
def test_a_weak_stock_is_warned_of_for_its_vehicle(tmp_path, concentration, warnings):
    (file := tmp_path / "lab.toml").write_text(f"stocks.L.concentration = {concentration}", "utf-8")
    notes = preflight(parse_campaign(campaign_text()), load_lab(file))
    assert sum("up to 25% of vehicle" in note for note in notes) == warnings
    assert sum("of vehicle" in note for note in notes) == warnings


def test_the_stock_and_cost_that_are_foretold_are_what_the_whole_campaign_takes(rig):
    prices = "prices = { per_plate = 30, per_well = 2, per_ul = { L = 0.5 }, currency = 'EUR' }"
    bench = rig(prices).submit(wells=20, rounds=3)
    notes = preflight(parse_campaign(campaign_text(wells=20, rounds=3)), bench.lab, methods=CHEAP)
    foretold = re.search(r"All 3 plates .* (\d+) µL of L, at a cost of (\d+) EUR", " ".join(notes))
    used_ul = bench.run().report().usage.reagents_ul["L"]
    assert [*map(float, foretold.groups())] == pytest.approx(
        [used_ul, 3 * 30 + 66 * 2 + used_ul / 2], rel=0.2
    )
    assert all("at a cost of" in event.message for event in bench.events("designed"))


def test_a_price_needs_its_stock_and_lowers_the_default_reference(tmp_path):
    with pytest.raises(InputError, match=r"prices\.per_ul\.M: there is no stock of it"):
        lab_with(tmp_path, "prices.per_ul.M = 1")
    campaign = parse_campaign(campaign_text())
    labs = (lab_with(tmp_path, f"prices.{key} = 1") for key in ("per_well", "per_ul.L"))
    assert [lab_constraints(campaign, lab).reference.doses["L"] for lab in labs] == [100, 33.3]


@pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # Apprise imports it.
def test_every_problem_is_listed_with_its_place(tmp_path):
    (tmp_path / "lab.toml").write_text(
        """
        handler.driver = "opentron"
        reader = { driver = "folder", setle_s = 3 }
        incubator.driver = "simulated"
        stocks.L.concentration = -1
        people = { hours = "9 to 5", timezone = "../Mars" }
        alerts.urls = ["pigeon://secret"]
        """,
        encoding="utf-16",
    )
    with pytest.raises(InputError) as failure:
        load_lab(tmp_path / "lab.toml")
    found = {problem.place: problem.message for problem in failure.value.problems}
    assert found.keys() == {
        *("handler.driver", "reader.setle_s", "incubator.driver", "stocks.L.concentration"),
        *("people.hours", "people.timezone", "alerts.urls[1]"),
    }
    assert "did you mean opentrons?" in found["handler.driver"]
    assert "secret" not in str(failure.value)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ("handler.driver = 'hand'", "a simulated reader cannot work beside a real handler"),
        ("reader.driver = 'folder'", "a simulated handler cannot work beside a real reader"),
        ("handler.driver = ['hand']", "there is no handler driver"),
        ("incubator = { driver = 'simulated', slots = 0 }", "incubator.slots"),
        ("reference.doses = { M = 1 }", "there is no stock of it"),
        ("reference.doses = { L = 500 }", "above the top dose"),
        ("stocks.L = { concentration = 1, unit = 'ug/mL' }", "only with a molar mass"),
        ("stocks.L = { concentration = 1, unit = 'pM' }", "check its concentration and unit"),
        ("plate.replicates = 60", "the plate holds 1"),
        ("simulation.truth = 'steep'", "choose flat, rising"),
        ("simulation.parameters.rising = { c = 1 }", "rising has no such parameter"),
        (
            "dilution.pipettes = [{name='p', min_ul=1, max_ul=200, step_ul=0.1, tips=2}]\n"
            "dilution.pauses = false",
            "a trial plate cannot be made",
        ),
    ],
)
def test_a_lab_that_cannot_serve_is_refused(tmp_path, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        preflight(parse_campaign(campaign_text()), lab_with(tmp_path, changes))


def test_a_stock_is_converted_and_limits_the_doses(tmp_path):
    lab = lab_with(tmp_path, "stocks.L = { concentration = 0.1, unit = 'µM' }")
    fitting = lab_constraints(parse_campaign(campaign_text()), lab)
    # 99 µL of a 100 nM stock in a well of 200 µL.
    assert fitting.ranges["L"] == pytest.approx((1, 49.5))
    assert "reaches only 1 to 49.5 nM" in preflight(fitting.campaign, lab)[-1]


def test_paths_are_relative_to_the_lab_file(tmp_path):
    lab = lab_with(tmp_path, "handler.driver = 'hand'\nreader = { driver = 'folder', path = 'in' }")
    assert lab.reader.settings.path == tmp_path / "in"


def at(day, hour, month=1):
    """7 January 2030 is a Monday."""
    return datetime(2030, month, day, hour, tzinfo=UTC)


@pytest.mark.parametrize(
    ("settings", "now", "delays_h", "start"),
    [
        ({}, at(12, 3), [0, 24], at(12, 3)),
        ({"hours": "09:00-17:00"}, at(7, 7), [0], at(7, 9)),
        ({"hours": "09:00-17:00"}, at(11, 10), [0, 24], at(14, 9)),
        ({"hours": "09:00-17:00"}, at(7, 10), [0, 18], at(7, 15)),
        ({"hours": "09:00-17:00"}, at(7, 10), [0, 12], at(7, 10)),
        ({"hours": "22:00-06:00", "days": ["fri"]}, at(12, 3), [0], at(12, 3)),
        ({"hours": "09:00-17:00", "timezone": "Europe/Oslo"}, at(30, 12, 3), [0], at(1, 7, 4)),
    ],
)
def test_work_starts_when_someone_will_be_there(settings, now, delays_h, start):
    assert People(**{"timezone": "UTC"} | settings).next_start(now, delays_h) == start


def test_a_robot_that_no_person_loads_has_a_dosing_plate_only_if_one_is_named():
    unattended = "people.load_deck = false\n"
    named = "handler.dosing = { labware = 'cor_96_wellplate_2mL_Vb', site = 8 }"
    labs = (lab_of(unattended + text, "ot2_spectramax") for text in ("", named))
    assert [planner_settings(lab).dosing_plate for lab in labs] == [False, True]


def test_a_driver_from_another_package_gets_four_pieces_of_labware_and_no_pause(monkeypatch):
    lab = lab_of("handler.driver = 'hand'")
    released = Driver(type(lab.handler.settings), real=print)
    monkeypatch.setattr("occamlab.lab.hardware.find_driver", lambda kind, name: released)
    plan = lab_plan(lab)
    assert not (plan.uses("dosing") or plan.pauses or uneven_vehicles(plan))
