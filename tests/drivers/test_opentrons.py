"""Protocols are run in Opentrons' own simulator, and judged by the commands that it lists."""

import ast
import json
import math
import os
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from occamlab_drivers.conformance import example_plan
from occamlab_drivers.interfaces import OutOfTipsError
from occamlab_drivers.labrobot.decks import OPENTRONS_TIPS
from occamlab_drivers.opentrons_hardware import LABWARE
from occamlab_protocols.parts import minutes
from tests.drivers.plans import assert_makes_the_plate, build, handler_of, lab_of, lab_plan

VENV = Path(__file__).resolve().parents[2] / ".venv-opentrons"
AWKWARD = "=1+1;\"'<b>\nA;../µ"


@pytest.fixture
def opentrons(tmp_path):
    python = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        pytest.skip("Opentrons' simulator is not in .venv-opentrons; run bootstrap.py test")

    def run(*arguments):
        environment = os.environ | {"OT_API_CONFIG_DIR": str(tmp_path / "opentrons")}
        done = subprocess.run([python, *arguments], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def analyze(opentrons, tmp_path):
    def run(protocol):
        output = tmp_path / "analysis.json"
        opentrons("-m", "opentrons.cli", "analyze", "--json-output", output, protocol)
        return json.loads(output.read_text(encoding="utf-8"))

    return run


def definition(name, version=-1):
    (folder,) = VENV.glob(f"**/site-packages/opentrons_shared_data/data/labware/*/2/{name}")
    return json.loads(sorted(folder.glob("*.json"))[version].read_text(encoding="utf-8"))


class Run:
    """What a protocol does, channel by channel, from the simulator's commands."""

    def __init__(self, analysis):
        assert analysis["errors"] == [], analysis["errors"][0]["detail"]
        self.labware = {item["id"]: item for item in analysis["labware"]}
        channels = {p["id"]: 8 if "multi" in p["pipetteName"] else 1 for p in analysis["pipettes"]}
        self.moves, self.pauses, self.on_cells, self.tips, self.draws = [], [], [], [[]], []
        for command in analysis["commands"]:
            kind, keys = command["commandType"], command["params"]
            if kind == "configureNozzleLayout":
                style = keys["configurationParams"]["style"]
                channels[keys["pipetteId"]] = {"SINGLE": 1, "ALL": 96}[style]
            if kind == "waitForResume":
                self.pauses.append((len(self.moves), keys["message"]))
                self.tips.append([])
            if kind not in ("pickUpTip", "aspirate", "dispense"):
                continue
            wells = self.wells(keys, channels[keys["pipetteId"]])
            if wells[0][0] == "assay":
                self.on_cells.append(keys)
            if kind == "pickUpTip":
                self.tips[-1] += [(keys["labwareId"], well) for _, well in wells]
            elif kind == "aspirate":
                sources = wells
                self.draws += [keys] * len(wells)
            else:
                self.moves += [(*pair, keys["volume"]) for pair in zip(sources, wells, strict=True)]

    def wells(self, keys, channels):
        labware, name = self.labware[keys["labwareId"]], keys["wellName"]
        role, stride = labware.get("displayName"), 2 if "384" in labware["loadName"] else 1
        stride *= "reservoir" not in labware["loadName"]
        row, column = ord(name[0]), int(name[1:])
        places = (divmod(channel, 8) for channel in range(channels))
        return [(role, f"{chr(row + r * stride)}{column + c * stride}") for c, r in places]


def level_mm(name, volume_ul):
    """The depth of a volume in a well, by Opentrons' own account of its shape."""
    sections = next(iter(definition(name)["innerLabwareGeometry"].values()))["sections"]
    for section in reversed(sections):
        height = section["topHeight"] - section["bottomHeight"]
        for step in range(50):
            sizes = [
                section[f"bottom{key}"]
                + (section[f"top{key}"] - section[f"bottom{key}"]) * step / 50
                for key in ("XDimension", "YDimension", "Diameter")
                if f"top{key}" in section
            ] or [2 * math.sqrt(2 * section["radiusOfCurvature"] * height * step / 50)]
            area = math.prod(sizes) if len(sizes) == 2 else math.pi * sizes[0] ** 2 / 4
            volume_ul -= area * height / 50 * section.get("xCount", 1) * section.get("yCount", 1)
            if volume_ul <= 0:
                return section["bottomHeight"] + height * step / 50
    return math.inf


@pytest.mark.parametrize(
    ("file", "changes"),
    [
        ("flex_worklist", "dilution.diluent_capacity_ul = 2500"),
        ("opentrons_worklist", "plate.size = 384\nhandler.diluent = 'nest_1_reservoir_195ml'"),
        (None, "handler.driver = 'opentrons'"),
    ],
)
def test_the_simulator_makes_the_plate_as_a_cell_lab_would(analyze, tmp_path, file, changes):
    lab = lab_of(changes, file)
    plan = lab_plan(lab, wells=8, decades=2)
    small = plan.pipettes[0]
    gone = {small.name: small.tips - plan.tips()[small.name]}
    analysis = analyze(handler_of(lab).write(AWKWARD, plan, gone, tmp_path).files[0])
    run = Run(analysis)
    left_ul = assert_makes_the_plate(plan, run.moves)

    ((fetched, message),) = run.pauses
    assert "from the incubator" in message and "lid" in message
    assert {target[0] == "assay" for _, target, _ in run.moves[:fetched]} == {False}
    assert {target[0] for _, target, _ in run.moves[fetched:]} == {"assay"}
    for keys in run.on_cells:
        offset, depth = keys["wellLocation"]["offset"], 11.43 if "384" in changes else 10.67
        assert keys["flowRate"] <= 50 and offset["x"] > 0.8
        assert offset["z"] + depth == pytest.approx(2)

    mixed_ul = Counter()
    for source, target, volume_ul in run.moves:
        mixed_ul[target] += volume_ul if source == target else 0
    filled_ul = Counter()
    for source, target, volume_ul in run.moves:
        filled_ul[target] += volume_ul if source != target else 0
    for at, volume_ul in filled_ul.items():
        assert mixed_ul[at] >= (2 * volume_ul if at[0] == "assay" else 3 * volume_ul - 1e-6)

    lowest_ul = {}
    for keys, (source, *_), volume_ul in zip(run.draws, run.moves, left_ul, strict=True):
        name = run.labware[keys["labwareId"]]["loadName"]
        if source[0] != "assay":
            lowest_ul[name] = min(volume_ul, lowest_ul.get(name, math.inf))
        if name == "nest_1_reservoir_195ml":
            assert keys["wellLocation"]["offset"]["x"] == pytest.approx(4.5)
    assert all(level_mm(name, volume_ul) > 1 for name, volume_ul in lowest_ul.items())

    tips = [tip for between in run.tips for tip in between]
    assert len(set(tips)) == len(tips) == sum(plan.tips().values())
    assert all("filter" in run.labware[rack]["loadName"] for rack, _ in tips)
    liquids = {liquid["displayName"]: liquid["description"] for liquid in analysis["liquids"]}
    assert liquids.keys() == {"a", "b", "a buffer", "b buffer", "diluent", "cells"}
    assert liquids["a"] == "10000 ng/mL"
    comments = [
        c["params"]["message"] for c in analysis["commands"] if c["commandType"] == "comment"
    ]
    assert (comments[0], comments[-2][-14:]) == ("1. Make the serial dilutions", "Dose the cells")


@pytest.mark.parametrize(("model", "size"), [("1000", 96), ("200", 384)])
def test_a_96_channel_pipette_doses_the_cells_at_once(analyze, tmp_path, model, size):
    handler = f"driver = 'opentrons', robot = 'flex', left = 'flex_96channel_{model}'"
    lab = lab_of(f"handler = {{ {handler} }}\nplate = {{ size = {size}, randomise = false }}")
    plan = lab_plan(lab, wells=8, decades=2)
    gone = {"single-nozzle": 192 - plan.tips(plan.parts()[0])["single-nozzle"]}
    run = Run(analyze(handler_of(lab).write("p", plan, gone, tmp_path).files[0]))
    assert_makes_the_plate(plan, run.moves)
    assert all(keys["flowRate"] <= 50 for keys in run.on_cells)
    assert all(keys["wellLocation"]["offset"]["x"] > 0.8 for keys in run.on_cells)
    stamps = [
        len(s) for s in plan.strokes() if plan.transfers[s.start].destination.labware == "assay"
    ]
    assert set(stamps) == {96} and len(stamps) <= size // 96
    assert run.tips[0][-97][1] == "H12" and "Replace every 96-channel" in run.pauses[-1][1]
    assert all(len(set(tips)) == len(tips) for tips in run.tips)


def test_the_protocol_pauses_for_tips_and_then_starts_on_full_racks(analyze, tmp_path):
    lab = lab_of(
        "handler.driver = 'opentrons'\n"
        "dilution.pipettes = [{name='p', min_ul=20, max_ul=200, step_ul=0.1, tips=96}]"
    )
    plan = lab_plan(lab, wells=8, decades=0)
    gone = {"p": 96 - plan.tips(plan.parts()[0])["p"]}
    run = Run(analyze(handler_of(lab).write("p", plan, gone, tmp_path).files[0]))
    assert_makes_the_plate(plan, run.moves)
    assert "Replace every p tip rack" in run.pauses[0][1]
    assert (run.tips[0][-1][1], run.tips[1][0][1]) == ("H12", "A1")


def test_a_full_plate_has_its_cells_out_for_under_ten_minutes(opentrons, tmp_path):
    lab = lab_of(file="opentrons_worklist")
    plan = lab_plan(lab, wells=96)
    protocol = handler_of(lab).write("p", plan, {}, tmp_path).files[0]
    output = opentrons(Path(__file__).with_name("opentrons_estimate.py"), protocol)
    in_all, cells_out = json.loads(output.splitlines()[-1])
    assert cells_out <= 10
    assert minutes(plan) == pytest.approx(in_all, rel=0.1)
    assert minutes(plan, plan.cells_from) == pytest.approx(cells_out, rel=0.1)


@pytest.mark.parametrize("file", ["opentrons_worklist", "flex_worklist"])
def test_a_full_384_well_plate_is_planned_with_no_pause_once_the_cells_are_out(tmp_path, file):
    lab = lab_of("plate.size = 384", file)
    plan = lab_plan(lab, wells=384)
    assert sum(plan.tips().values()) > 6 * 96
    assert len(plan.pauses) > 1 and plan.pauses[-1] == plan.cells_from
    ast.parse(handler_of(lab).write("p", plan, {}, tmp_path).files[0].read_text("ascii"))


def test_the_protocol_refuses_to_overflow_a_well(analyze, tmp_path):
    plan = example_plan().model_copy(update={"start_ul": 355})
    analysis = analyze(build("handler", "opentrons").write("p", plan, {}, tmp_path).files[0])
    assert "cannot hold 365" in analysis["errors"][0]["detail"]


def test_tips_are_asked_for_first(tmp_path):
    with pytest.raises(OutOfTipsError):
        build("handler", "opentrons").write("p", example_plan(), {"p20": 95}, tmp_path)


def test_our_figures_for_labware_are_opentrons_own(opentrons):
    for name, shape in LABWARE.items():
        official = definition(name, 0)
        well = official["wells"]["A1"]
        assert (shape.rows, shape.columns) == (
            len(official["ordering"][0]),
            len(official["ordering"]),
        )
        assert shape.capacity_ul == well["totalLiquidVolume"]
        assert shape.width_mm == well.get("diameter", well.get("xDimension"))
    for name, figures in OPENTRONS_TIPS.items():
        official = definition(name, 0)
        well, tip = official["wells"]["A1"], official["parameters"]
        assert figures == (
            *(well["totalLiquidVolume"], official["dimensions"]["zDimension"], well["z"]),
            *(well["diameter"], tip["tipLength"], tip["tipOverlap"]),
        )
