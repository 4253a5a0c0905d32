import csv
import re
from pathlib import Path

import pytest

from occamlab.bench.preflight import preflight
from occamlab.campaign.campaign_file import load_campaign
from occamlab.campaign.examples import example_folder
from occamlab.errors import InputError
from occamlab.lab.constraints import lab_constraints
from occamlab.lab.hardware import planner_settings
from occamlab_drivers.conformance import example_plan
from occamlab_drivers.interfaces import InstrumentError
from tests.drivers.plans import (
    altered,
    assert_makes_the_plate,
    build,
    handler_of,
    lab_of,
    lab_plan,
    real_plan,
)

WRITERS = ["opentrons", "tecan", "echo", "hand"]
AWKWARD = "=1+1;\"'<b>\nA;../µ"
MANUAL = (Path(__file__).resolve().parents[2] / "docs/instruments.md").read_text(encoding="utf-8")
BMP4 = "\n[stocks.BMP4]\nconcentration = 10\nunit = 'ug/mL'"


def recipe(driver):
    blocks = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    return next(block for block in blocks if f'driver = "{driver}"' in block)


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


def gwl_moves(path, size):
    """Each dispense, with its liquid class and the type of tip in force."""
    tip_type, before = None, "C"
    for line in path.read_bytes().decode("ascii").removesuffix("\r\n").split("\r\n"):
        action, *fields = line.split(";")
        assert action in ("A", "D", "W1", "B", "C", "S") and "\n" not in line
        assert action != "S" or before == "B"
        tip_type, before = {"B": None, "S": fields[0]}.get(action, tip_type), action
        if action in ("A", "D"):
            height = {"diluent": 1, "stocks": 8, "dilutions": 8}.get(
                fields[0], 16 if size > 96 else 8
            )
            column, row = divmod(int(fields[3]) - 1, height)
            at = fields[0], f"{chr(65 + row)}{column + 1}"
            if action == "A":
                source = at
            else:
                yield (source, at, float(fields[5])), fields[6], tip_type


@pytest.mark.parametrize("size", [96, 384])
def test_a_tecan_with_no_dosing_plate_gets_one_worklist(tmp_path, size):
    lab = lab_of(f"handler.driver = 'tecan'\nplate.size = {size}")
    plan = lab_plan(lab)
    worklist, _ = handler_of(lab).write(AWKWARD, plan, {}, tmp_path).files
    assert_makes_the_plate(plan, [move for move, *_ in gwl_moves(worklist, size)])
    assert worklist.read_text("ascii").count("W1;") == sum(plan.tips().values())


def test_the_tecan_recipe_sets_classes_and_tips_and_pauses_for_the_cells(tmp_path):
    lab = lab_of(recipe("tecan"))
    plan, settings = lab_plan(lab), lab.handler.settings
    worklist = handler_of(lab).write("p", plan, {}, tmp_path)
    mixtures, doses = (list(gwl_moves(path, 96)) for path in worklist.files[:2])
    assert_makes_the_plate(plan, [move for move, *_ in mixtures + doses])
    assert {(move[1][0], kind) for move, kind, _ in doses} == {
        ("assay", settings.cell_liquid_class)
    }
    for (source, target, volume_ul), liquid_class, tip_type in mixtures:
        pipette = "p20" if volume_ul <= 20 else "p300"
        wanted = settings.mix_liquid_class if source == target else settings.liquid_classes[pipette]
        assert (liquid_class, tip_type) == (wanted, str(settings.tip_types[pipette]))
    assert re.search(r"worklist-1.*from the incubator.*worklist-2", worklist.instructions)


@pytest.mark.parametrize("text", [recipe("echo"), "handler.driver = 'echo'"])
def test_the_echo_recipe_works_as_typed(tmp_path, text):
    lab = lab_of(text + BMP4)
    campaign = load_campaign(example_folder("knockdown") / "campaign.toml")
    assert "reaches only" in preflight(campaign, lab)[-1]
    plan = lab_constraints(campaign, lab).trial_plan()
    *picklists, reagents = handler_of(lab).write("assay", plan, {}, tmp_path).files
    # An Echo may take each list in any order.
    lines = [line for path in picklists for line in reversed(rows(path)[1:])]
    moves = [((a, b), (c, d), float(nl) / 1000) for a, _, b, c, _, d, nl in lines]
    assert min(assert_makes_the_plate(plan, moves, near=0.35)) >= 15
    assert all(float(row[3]) <= 65 for row in rows(reagents)[1:])
    assert {tuple(line[:2]) for line in lines} == {
        ("stocks", "384PP_AQ_BP"),
        ("dilutions", "384PP_AQ_BP"),
    }
    assert rows(picklists[0])[0][4] == "Destination Plate Type"


def test_an_echo_does_not_invert_full_wells():
    with pytest.raises(InputError, match="upside down, and 100 µL a well would run out"):
        planner_settings(lab_of("handler.driver = 'echo'\ndilution.start_ul = 100"))


def test_echo_refuses_part_drops_and_overfull_sources(tmp_path):
    echo = build("handler", "echo")
    with pytest.raises(InstrumentError, match=r"steps of 0\.0025"):
        echo.write("p", altered(example_plan(), volume_ul=1.001), {}, tmp_path)
    with pytest.raises(InstrumentError, match="works from 65 down to 15"):
        echo.write("p", real_plan(), {}, tmp_path)


@pytest.mark.parametrize("name", WRITERS)
def test_names_stay_text(tmp_path, name):
    plan = example_plan()
    reagent = plan.reagents[0].model_copy(update={"name": AWKWARD})
    plan = plan.model_copy(update={"reagents": (reagent,)})
    *programs, reagents = build("handler", name).write(AWKWARD, plan, {}, tmp_path).files
    assert rows(reagents)[1][:4] == [f"'{AWKWARD}", "stocks", "A1", "60"]
    for path in programs:
        text = path.read_text("utf-8")
        assert "<b>" not in text.replace(ascii(AWKWARD), "") and path.parent == tmp_path


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("volume_ul", [0, 0.995])
def test_no_file_is_written_below_the_minimum_volume(tmp_path, name, volume_ul):
    with pytest.raises(InstrumentError, match="works from 1 to 20"):
        build("handler", name).write(
            "p", altered(example_plan(), volume_ul=volume_ul), {}, tmp_path
        )
    assert not list(tmp_path.iterdir())


def test_eight_channels_are_never_sent_to_wells_of_different_columns(tmp_path):
    lab = lab_of(file="opentrons_worklist")
    plan = lab_plan(lab)
    stray = plan.transfers[-1].destination.model_copy(update={"well": "H12"})
    with pytest.raises(InstrumentError, match="do not move one volume into one column"):
        handler_of(lab).write("p", altered(plan, destination=stray), {}, tmp_path)
