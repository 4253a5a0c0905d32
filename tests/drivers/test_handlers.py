import asyncio
import re
import threading
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pylabrobot.liquid_handling.backends.hamilton.STAR_chatterbox import STARChatterboxBackend
from pylabrobot.liquid_handling.errors import ChannelizedError
from pylabrobot.liquid_handling.liquid_classes import hamilton
from pylabrobot.liquid_handling.liquid_classes.hamilton.star import (
    StandardVolumeFilter_Water_DispenseSurface_Empty,
    Tip_50ulFilter_Water_DispenseSurface_Empty,
)
from pylabrobot.resources import set_volume_tracking

from occamlab_drivers.conformance import check_instrument, example_plan
from occamlab_drivers.interfaces import InstrumentError, OutOfTipsError
from occamlab_drivers.labrobot.decks import labware_on
from occamlab_protocols.parts import part_of, refills
from occamlab_protocols.transfers import Location
from tests.drivers.plans import altered, assert_makes_the_plate, build, lab_of, lab_plan, real_plan


@pytest.fixture
def connected():
    handlers = []

    def connect(name, **keys):
        handlers.append(build("handler", name, **keys))
        handlers[-1].connect()
        return handlers[-1]

    yield connect
    for handler in handlers:
        handler.close()


@pytest.fixture
def firmware(monkeypatch):
    sent = []

    async def record(self, id_, cmd, **options):
        sent.append(cmd)

    monkeypatch.setattr(STARChatterboxBackend, "_write_and_read_command", record)
    return sent


def run(handler, plan, plate="p", tips_used=None):
    """Run each part in turn, with full racks wherever the last ones would not do."""
    steps, used = [], Counter(tips_used)
    replaced = refills(plan, used)
    for part in plan.parts():
        for name in replaced.get(part.start, ()):
            used[name] = 0
        for step in handler.prepare(plate, part_of(plan, part.start), dict(used)):
            with ThreadPoolExecutor(1) as worker:
                worker.submit(handler.transfer, step).result()
            steps.append([plan.transfers[part.start + index] for index in step])
        used.update(plan.tips(part))
    return steps


def well_finder(deck, frame=lambda point: point):
    """From coordinates to the well, the distance from its centre, and the height of its floor."""
    wells = [
        (
            (name, well.get_identifier()),
            frame(well.get_location_wrt(deck, "c", "c", "cavity_bottom")),
            well.get_size_x(),
            well.get_size_y(),
        )
        for name, labware in labware_on(deck).items()
        for well in labware.get_all_items()
    ]

    def find(x, y):
        (found,) = [
            (at, x - centre.x, centre.z)
            for at, centre, width, length in wells
            if abs(x - centre.x) < width / 2 and abs(y - centre.y) < length / 2
        ]
        return found

    return find


def star_channels(command, *keys):
    fields = [re.search(rf"{key}([\d ]+)", command)[1].split() for key in ("tm", *keys)]
    return [[int(n) / 10 for n in row[1:]] for row in zip(*fields, strict=False) if row[0] == "1"]


@pytest.mark.parametrize("size", [96, 384])
def test_star_firmware_makes_the_plate_as_a_cell_lab_would(connected, firmware, size):
    keys = {"assay": {"labware": "biorad_384_wellplate_50uL_Vb", "site": 3}} if size > 96 else {}
    named = "handler.assay = {labware = 'biorad_384_wellplate_50uL_Vb', site = 3}" * bool(keys)
    plan = lab_plan(lab_of(f"plate.size = {size}\n{named}", "star_cytomat"), wells=16, decades=2)
    star = connected("star", **keys)
    steps = run(star, plan)
    find, moves = well_finder(star._deck), []
    transfers = iter(plan.transfers)
    classes = {
        "p20": Tip_50ulFilter_Water_DispenseSurface_Empty,
        "p300": StandardVolumeFilter_Water_DispenseSurface_Empty,
    }
    for command in firmware:
        if command.startswith("C0AS"):
            drawn = star_channels(command, "xp", "yp", "av")
        elif command.startswith("C0DS"):
            given = star_channels(command, "xp", "yp", "dv", "ds", "zl", "dm", "mv", "mc", "ms")
            for (*source, in_ul), (x, y, out_ul, flow, z, mode, *mix) in zip(
                drawn, given, strict=True
            ):
                # The firmware is told a volume corrected by the curve of Hamilton's liquid class.
                curve = sorted(classes[next(transfers).pipette].curve.items())
                landed_ul = np.interp(out_ul, [told for _, told in curve], [ul for ul, _ in curve])
                target, off_centre, floor = find(x, y)
                moves.append((find(*source)[0], target, round(landed_ul, 1)))
                assert in_ul == out_ul and mode * 10 == 3  # Blow out at the surface.
                if target[0] == "assay":
                    assert flow <= 50 and mix[2] <= 50 and off_centre > 0.7
                    assert z - floor == pytest.approx(2, abs=0.1)
                    assert mix[0] * mix[1] * 10 >= plan.start_ul * 2
    assert_makes_the_plate(plan, moves, exact=0.02)
    on_cells = [step for step in steps if step[0].destination.labware == "assay"]
    assert len(on_cells) <= (2 if size == 96 else 4)


def test_a_stars_96_head_doses_the_cells_at_once(connected, firmware):
    keys = "head_tips = { labware = 'hamilton_96_tiprack_300uL_filter', rails = 19 }"
    lab = lab_of(f"handler.{keys}", "star_cytomat")
    plan, star = lab_plan(lab, wells=8, decades=2), connected("star", **tomllib.loads(keys))
    steps = run(star, plan)
    find, stamps, racks = well_finder(star._deck), [], []
    for command in firmware:
        fields = {key: int(n) / 10 for key, n in re.findall(r"([a-z]{2})(\d+)", command)}
        if command.startswith("C0EP"):
            racks.append(fields["yh"])
        elif command.startswith(("C0EA", "C0ED")):
            tips = [(fields["xs"] + 9 * (n // 8), fields["yh"] - 9 * (n % 8)) for n in range(96)]
            stamps.append(([find(*tip) for tip in tips], fields))
    moves = [
        (
            (t.source.labware, t.source.well),
            (t.destination.labware, t.destination.well),
            t.volume_ul,
        )
        for step in steps
        for t in step
        if t.pipette != "head96"
    ]
    for (sources, drawn), (targets, given) in zip(stamps[::2], stamps[1::2], strict=True):
        assert drawn["af"] == given["df"]
        if targets[0][0][0] == "assay":
            # The firmware's volume is corrected by the liquid class, by a few percent.
            assert given["df"] == pytest.approx(plan.start_ul, rel=0.15)
            assert given["dg"] <= 50 and targets[0][1] > 0.7
            assert given["zt"] - targets[0][2] == pytest.approx(2, abs=0.1)
            moves += [(a[0], b[0], plan.start_ul) for a, b in zip(sources, targets, strict=True)]
    assert_makes_the_plate(plan, moves)
    assert len(racks) == len(stamps) / 2 and racks[0] != racks[1]
    assert sum(step[0].destination.labware == "assay" for step in steps) == 1


def test_a_star_takes_the_liquid_class_that_it_is_given(connected, firmware):
    name = "StandardVolumeFilter_Water_DispenseJet_Empty"
    run(connected("star", liquid_classes={"p20": name}), example_plan())
    told = {star_channels(c, "av")[0][0] for c in firmware if c.startswith("C0AS")}
    assert told == {round(getattr(hamilton.star, name).compute_corrected_volume(10), 1)} != {11.4}
    with pytest.raises(InstrumentError, match="did you mean StandardVolume"):
        build("handler", "star", liquid_classes={"p20": name[:-1]})


def test_star_runs_plates_in_turn_on_its_default_deck(connected, firmware):
    star, plan = connected("star"), real_plan([(100, 0)])
    run(star, plan, "first")
    run(star, plan, "second", plan.tips())
    picked = [tuple(p) for c in firmware if c[:4] == "C0TP" for p in star_channels(c, "xp", "yp")]
    assert len(set(picked)) == len(picked) == 2 * sum(plan.tips().values())
    run(star, plan, "after-refill")


@pytest.mark.parametrize("left", ["p300_multi_gen2", "p300_single_gen2"])
def test_ot2_commands_make_the_plate_on_the_latest_software(connected, left):
    plan = lab_plan(lab_of(f"handler.left = '{left}'", "ot2_spectramax"), decades=2)
    ot2 = connected("ot2", host="localhost", left=left)
    set_volume_tracking(False)
    run(ot2, plan)
    backend = ot2._machine.backend
    assert backend._ot.health.get() == {"api_version": "26.6.0"}
    find, moves = well_finder(ot2._deck, backend._deck_to_robot_frame), []
    for name, _, keys in backend.commands:
        if name == "lh.move_arm":
            # The coordinates are those of the rearmost channel, and the others are 9 mm apart.
            channels = 8 if "multi" in left and keys["pipette_id"].endswith("left") else 1
            here = [find(keys["location_x"], keys["location_y"] - 9 * n) for n in range(channels)]
            height_mm = keys["location_z"] - here[0][2]
        elif name == "lh.aspirate_in_place":
            sources = here
            assert keys["pipette_id"].endswith("right") or keys["volume"] >= 20
        elif name == "lh.dispense_in_place":
            moves += [(a[0], b[0], keys["volume"]) for a, b in zip(sources, here, strict=True)]
            if here[0][0][0] == "assay":
                assert keys["flow_rate"] <= 50 and here[0][1] > 1.5
                assert height_mm == pytest.approx(2)
    left_ul = assert_makes_the_plate(plan, moves)
    trough = ot2._deck.get_resource("diluent").get_item(0)
    lowest_ul = min(
        ul for (source, *_), ul in zip(moves, left_ul, strict=True) if source[0] == "diluent"
    )
    assert trough.compute_height_from_volume(lowest_ul) > 2


def test_an_ot2_on_old_software_drops_its_tips_as_that_software_needs(connected, monkeypatch):
    monkeypatch.setattr("occamlab_drivers.labrobot.handler._OT2_STAND_IN_VERSION", "6.3.1")
    assert connected("ot2", host="localhost")._machine.backend.ot_api_version == "6.3.1"


def test_a_one_well_reservoir_is_one_deep_trough_and_is_entered_beside_its_ridge(
    connected, firmware
):
    reservoir = {"labware": "nest_1_troughplate_195000uL_Vb", "site": 1}
    lab = lab_of(
        "handler.driver = 'star'\n"
        "handler.diluent = {labware = 'nest_1_troughplate_195000uL_Vb', site = 1}"
    )
    (diluent,) = (r for r in lab_plan(lab, wells=96).reagents if r.name == "diluent")
    star, plan = connected("star", diluent=reservoir), lab_plan(lab, wells=6, decades=0)
    trough = star._deck.get_resource("diluent").get_item(0)
    assert trough.compute_height_from_volume(diluent.needed_ul - diluent.used_ul) > 2
    star.transfer(star.prepare("p", part_of(plan, 0), {})[0])
    ((x, y),) = star_channels(next(c for c in firmware if c.startswith("C0AS")), "xp", "yp")
    centre = trough.get_location_wrt(star._deck, "c", "c")
    assert (x - centre.x, y - centre.y) == pytest.approx((4.5, 4.5), abs=0.1)


def test_any_back_end_runs_on_a_saved_deck(tmp_path, capsys):
    build("handler", "star")._deck.save(str(tmp_path / "deck.json"))
    keys = {"backend": "LiquidHandlerChatterboxBackend", "deck_file": tmp_path / "deck.json"}
    check_instrument(build("handler", "pylabrobot", **keys))
    assert not capsys.readouterr().out
    check_instrument(build("handler", "pylabrobot", dry_run=False, **keys))
    assert capsys.readouterr().out.count("Dispensing") == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"volume_ul": 0}, "cannot draw nothing"),
        ({"volume_ul": 0.96}, "works from 1 to 20"),
        ({"volume_ul": 21}, "works from 1 to 20"),
        ({"volume_ul": 1.25}, "steps of 0.1"),
        ({"source": Location(labware="stocks", well="H1")}, "finds only 0"),
        ({"destination": Location(labware="assay", well="P1")}, "no well P1"),
    ],
)
def test_a_bad_last_transfer_stops_the_plan_before_it_starts(connected, firmware, changes, message):
    star = connected("star")
    firmware.clear()
    with pytest.raises(InstrumentError, match=message):
        star.prepare("p", altered(example_plan(), **changes), {})
    with pytest.raises(InstrumentError, match="no plan"):
        star.transfer([0])
    assert not firmware


def test_overflow_and_too_few_tips_are_refused():
    star = build("handler", "star")
    with pytest.raises(InstrumentError, match="would hold"):
        star.prepare("p", example_plan().model_copy(update={"start_ul": 400}), {})
    with pytest.raises(OutOfTipsError, match=r"needs 3 tips .* 2 of 96 are left"):
        star.prepare("p", example_plan(), {"p20": 94})


def test_a_partly_failed_dispense_is_never_repeated(connected, monkeypatch):
    calls = []

    async def dispense(self, ops, use_channels, **options):
        calls.append(len(ops))
        if len(calls) == 1:
            raise ChannelizedError({0: RuntimeError("clot")})

    monkeypatch.setattr(STARChatterboxBackend, "dispense", dispense)
    star, plan = connected("star"), real_plan()
    steps = star.prepare("p", plan, {})
    with pytest.raises(InstrumentError, match="may or may not have been dosed"):
        star.transfer(steps[0])
    star.connect()
    for step in steps[:2]:
        with pytest.raises(InstrumentError, match="cut short"):
            star.transfer(step)
    with pytest.raises(InstrumentError, match="never dosed twice"):
        run(star, plan)
    assert len(calls) == 1
    run(star, example_plan(), "next")
    assert star._deck.get_resource("stocks").get_item("A1").tracker.get_used_volume() == 30


def test_a_finished_step_is_not_run_again(connected):
    star = connected("star")
    first, second, _ = star.prepare("p", example_plan(), {})
    star.transfer(first)
    star.connect()
    star.prepare("p", example_plan(), {})
    with pytest.raises(InstrumentError, match="not the next step"):
        star.transfer(first)
    star.transfer(second)


@pytest.mark.parametrize("blocks", [False, True])
def test_closing_ends_a_hung_step_before_it_dispenses(connected, firmware, monkeypatch, blocks):
    hung, given_up = threading.Event(), threading.Event()

    async def aspirate(self, ops, use_channels, **options):
        hung.set()
        if blocks:
            given_up.wait(30)
        else:
            await asyncio.sleep(60)

    monkeypatch.setattr(STARChatterboxBackend, "aspirate", aspirate)
    star = connected("star")
    with ThreadPoolExecutor(1) as worker:
        call = worker.submit(run, star, example_plan())
        assert hung.wait(30)
        star._call.add_done_callback(lambda _: given_up.set())
        star.close()
        with pytest.raises(InstrumentError):
            call.result()
    assert not any(command.startswith("C0DS") for command in firmware)
