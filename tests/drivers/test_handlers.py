import asyncio
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from pylabrobot.liquid_handling.backends.hamilton.STAR_chatterbox import STARChatterboxBackend
from pylabrobot.liquid_handling.errors import ChannelizedError
from pylabrobot.resources import set_volume_tracking

from occamlab_drivers.conformance import check_instrument, example_plan
from occamlab_drivers.interfaces import InstrumentError, OutOfTipsError
from occamlab_drivers.labrobot.decks import LABWARE
from occamlab_protocols.transfers import Location, Pipette
from tests.drivers.plans import altered, assert_makes_the_plate, build, real_plan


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
    steps = handler.prepare(plate, plan, tips_used or {})
    for step in steps:
        with ThreadPoolExecutor(1) as worker:
            worker.submit(handler.transfer, step).result()
    return steps


def well_finder(deck, frame=lambda point: point):
    wells = [
        ((name, well.get_identifier()), frame(well.get_location_wrt(deck, "c", "c")), well)
        for name in LABWARE
        for well in deck.get_resource(name).get_all_items()
    ]

    def find(x, y):
        (found,) = [
            at
            for at, centre, well in wells
            if abs(x - centre.x) < 0.2 and abs(y - centre.y) < well.get_size_y() / 2
        ]
        return found

    return find


def star_channels(command, *keys):
    fields = [re.search(rf"{key}([\d ]+)", command)[1].split() for key in ("tm", *keys)]
    return [[int(n) / 10 for n in row[1:]] for row in zip(*fields, strict=False) if row[0] == "1"]


@pytest.mark.parametrize("size", [96, 384])
def test_star_firmware_makes_the_planned_plate(connected, firmware, size):
    # 50 µL tips get no liquid-class correction, so the firmware's volumes are the true ones.
    pipettes = [Pipette(name="small", min_ul=1, max_ul=50, step_ul=0.1, tips=480)]
    plan = real_plan(size=size, pipettes=pipettes, start_ul=20, final_ul=45)
    keys = {"assay": {"labware": "biorad_384_wellplate_50uL_Vb", "site": 3}} if size > 96 else {}
    star = connected("star", **keys)
    steps = run(star, plan)
    find, moves = well_finder(star._deck), []
    for command in firmware:
        if command.startswith("C0AS"):
            drawn = star_channels(command, "xp", "yp", "av")
        elif command.startswith("C0DS"):
            given = star_channels(command, "xp", "yp", "dv")
            for (*source, in_ul), (*target, out_ul) in zip(drawn, given, strict=True):
                assert in_ul == out_ul
                moves.append((find(*source), find(*target), out_ul))
    assert_makes_the_plate(plan, moves)
    assert max(map(len, steps)) > 1


def test_star_runs_plates_in_turn_on_its_default_deck(connected, firmware):
    star, plan = connected("star"), real_plan()
    run(star, plan, "first")
    run(star, plan, "second", plan.tips())
    picked = [tuple(p) for c in firmware if c[:4] == "C0TP" for p in star_channels(c, "xp", "yp")]
    assert len(set(picked)) == len(picked) == 2 * sum(plan.tips().values())
    run(star, plan, "after-refill")


def test_ot2_commands_make_the_planned_plate(connected):
    ot2, plan = connected("ot2", host="localhost"), real_plan()
    set_volume_tracking(False)
    run(ot2, plan)
    backend = ot2._machine.backend
    find, moves = well_finder(ot2._deck, backend._deck_to_robot_frame), []
    for name, _, keys in backend.commands:
        if name == "lh.move_arm":
            here = find(keys["location_x"], keys["location_y"])
        elif name == "lh.aspirate_in_place":
            source = here
            assert keys["pipette_id"].endswith("right") or keys["volume"] >= 20
        elif name == "lh.dispense_in_place":
            moves.append((source, here, keys["volume"]))
    assert_makes_the_plate(plan, moves)
    well = ot2._deck.get_resource("assay").get_item(plan.layout.wells[0].well)
    assert well.tracker.get_used_volume() == pytest.approx(200)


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

    async def dispense(self, ops, use_channels):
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

    async def aspirate(self, ops, use_channels):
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
