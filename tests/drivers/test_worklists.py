import csv
import json
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from occamlab_drivers.conformance import example_plan
from occamlab_drivers.interfaces import InstrumentError, OutOfTipsError
from occamlab_protocols.dilution import Stock
from occamlab_protocols.transfers import Pipette
from tests.drivers.plans import altered, assert_makes_the_plate, build, real_plan

WRITERS = ["opentrons", "tecan", "echo", "hand"]
AWKWARD = "=1+1;\"'<b>\nA;../µ"


@pytest.fixture
def analyze(tmp_path):
    venv = Path(__file__).resolve().parents[2] / ".venv-opentrons"
    python = venv / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        report = pytest.fail if os.environ.get("CI") else pytest.skip
        report("Opentrons' simulator is not in .venv-opentrons; run bootstrap.py test")

    def run(protocol):
        output = tmp_path / "analysis.json"
        command = [python, "-m", "opentrons.cli", "analyze", "--json-output", output, protocol]
        environment = os.environ | {"OT_API_CONFIG_DIR": str(tmp_path / "opentrons")}
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return json.loads(output.read_text(encoding="utf-8"))

    return run


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize("robot", ["ot2", "flex"])
def test_opentrons_simulator_makes_the_planned_plate(analyze, tmp_path, robot):
    plan = real_plan([(0.05, 40), (3, 0)], accurate_ul=2)
    writer = build("handler", "opentrons", robot=robot)
    analysis = analyze(writer.write(AWKWARD, plan, {"p20": 98}, tmp_path).files[0])
    assert analysis["errors"] == []
    names = {labware["id"]: labware.get("displayName") for labware in analysis["labware"]}
    moves, tips = [], []
    for command in analysis["commands"]:
        kind, keys = command["commandType"], command["params"]
        at = names.get(keys.get("labwareId")), keys.get("wellName")
        if kind == "pickUpTip":
            tips.append((keys["labwareId"], keys["wellName"]))
        elif kind == "aspirate":
            source = at
        elif kind == "dispense":
            moves.append((source, at, keys["volume"]))
    assert_makes_the_plate(plan, moves)
    assert len(set(tips)) == sum(plan.tips().values())
    first_tips = dict(reversed(tips))
    assert "C1" in first_tips.values()


def test_opentrons_protocol_refuses_to_overflow_a_well(analyze, tmp_path):
    plan = example_plan().model_copy(update={"start_ul": 355})
    analysis = analyze(build("handler", "opentrons").write("p", plan, {}, tmp_path).files[0])
    assert "cannot hold 365" in analysis["errors"][0]["detail"]


def test_opentrons_asks_for_tips_first(tmp_path):
    with pytest.raises(OutOfTipsError):
        build("handler", "opentrons").write("p", example_plan(), {"p20": 95}, tmp_path)


@pytest.mark.parametrize("size", [96, 384])
def test_tecan_worklist_makes_the_planned_plate(tmp_path, size):
    plan = real_plan(size=size)
    text = build("handler", "tecan").write(AWKWARD, plan, {}, tmp_path).files[0].read_bytes()
    moves, washes = [], 0
    for line in text.decode("ascii").removesuffix("\r\n").split("\r\n"):
        action, *fields = line.split(";")
        assert action in ("A", "D", "W1", "B", "C") and "\n" not in line
        washes += action == "W1"
        if action in ("A", "D"):
            height = 16 if (fields[0], size) == ("assay", 384) else 8
            column, row = divmod(int(fields[3]) - 1, height)
            at = fields[0], f"{chr(65 + row)}{column + 1}"
            if action == "A":
                source = at
            else:
                moves.append((source, at, float(fields[5])))
    assert_makes_the_plate(plan, moves)
    assert washes == sum(plan.tips().values())


def test_echo_picklists_make_the_planned_plate(tmp_path):
    plan = real_plan(
        [(10, 0), (0.002, 3), (1, 1)],
        stock=Stock(concentration=2000, volume_ul=65, dead_ul=15),
        pipettes=[Pipette(name="echo", min_ul=0.0025, max_ul=10, step_ul=0.0025, tips=0)],
        start_ul=49,
        final_ul=50,
        accurate_ul=0.025,
        max_dilutions=1,
        fold=100,
        dilution_size=384,
        dilution_capacity_ul=65,
        dilution_dead_ul=15,
        diluent_capacity_ul=65,
        diluent_dead_ul=15,
    )
    *picklists, _ = build("handler", "echo").write("assay", plan, {}, tmp_path).files
    assert len(picklists) == 2
    # An Echo may take each list in any order.
    lines = [line for path in picklists for line in reversed(rows(path)[1:])]
    assert_makes_the_plate(plan, [((a, b), (c, d), float(nl) / 1000) for a, b, c, d, nl in lines])


def test_echo_refuses_part_drops_and_overfull_sources(tmp_path):
    echo = build("handler", "echo")
    with pytest.raises(InstrumentError, match=r"steps of 0\.0025"):
        echo.write("p", altered(example_plan(), volume_ul=1.001), {}, tmp_path)
    with pytest.raises(InstrumentError, match="works from 65 down to 15"):
        echo.write("p", real_plan(), {}, tmp_path)


def test_hand_sheet_makes_the_planned_plate(tmp_path):
    plan = real_plan()
    page = build("handler", "hand").write("p", plan, {}, tmp_path).files[0].read_text("utf-8")
    table = ElementTree.fromstring(page[page.rindex("<table>") : page.rindex("</html>")])
    steps = [[cell.text for cell in row] for row in table.find("tbody")]
    moves = [(tuple(s[5].split()), tuple(s[6].split()), float(s[4])) for s in steps]
    assert_makes_the_plate(plan, moves)


@pytest.mark.parametrize("name", WRITERS)
def test_names_stay_text(tmp_path, name):
    plan = example_plan()
    reagent = plan.reagents[0].model_copy(update={"name": AWKWARD})
    plan = plan.model_copy(update={"reagents": (reagent,)})
    *programs, reagents = build("handler", name).write(AWKWARD, plan, {}, tmp_path).files
    assert rows(reagents)[1][:4] == [f"'{AWKWARD}", "stocks", "A1", "60"]
    assert all(b"<b>" not in path.read_bytes() and path.parent == tmp_path for path in programs)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("volume_ul", [0, 0.995])
def test_no_file_is_written_below_the_minimum_volume(tmp_path, name, volume_ul):
    with pytest.raises(InstrumentError, match="works from 1 to 20"):
        build("handler", name).write(
            "p", altered(example_plan(), volume_ul=volume_ul), {}, tmp_path
        )
    assert not list(tmp_path.iterdir())
