"""Time courses and readouts on a connected reader."""

from datetime import timedelta
from types import SimpleNamespace

import pytest

from occamlab.bench.clock import Timekeeper
from occamlab.errors import InputError
from occamlab.rounds import actions
from occamlab.rounds.corrections import dose_corrections, read_corrections
from occamlab.rounds.corrections.amendments import amend
from occamlab_drivers.interfaces import InstrumentError
from occamlab_protocols.readings import Reading
from tests.rig import MONDAY, campaign_text, cheap, design
from tests.rounds.timed import EXACT, cells, level, timed_text


def started(rig, changes="", reads=(5, 20, 120), settings=None, **options):
    bench = rig(EXACT + changes, respond=cells(), **options)
    return bench.submit(text=timed_text(reads, **settings or {}))


def blank_times(bench, plate="one-r1"):
    """A blank gets no ligand, so it is timed from the end of the dosing."""
    blanks = (o for o in bench.observations() if o.plate == plate and not o.doses["L"])
    return sorted({round(well.time, 3) for well in blanks})


def is_true_to_its_times(bench):
    wells = bench.observations()
    expected = [level(well.doses["L"], well.time, well.readout) for well in wells]
    return wells and [well.value for well in wells] == pytest.approx(expected, rel=1e-5)


def failing(*numbers):
    def meddle(name, number, call):
        if name == "read" and number in numbers:
            raise InstrumentError("the lamp is cold")
        return call()

    return {"meddle": {"reader": meddle}}


@pytest.mark.parametrize("changes", ["", "incubator.driver = 'manual'"])
def test_each_well_is_timed_from_its_own_dose(rig, changes):
    bench = started(rig, changes, settings={"wells": 6}).run()
    assert len(bench.observations()) == 8 * 3 * 2
    assert blank_times(bench) == [5, 20, 120]
    assert max(well.time for well in bench.observations()) > 121
    assert is_true_to_its_times(bench)
    assert (bench.plate().flags, bench.plate().reads_s) == ((), (300, 1200, 7200))
    assert bench.plate().qc["readouts"].keys() == {"up", "down"}


def test_a_plate_waits_in_the_reader_or_the_incubator_as_its_next_read_is_near_or_far(rig):
    moves = []

    def watch(name, number, call):
        moves.append(name)
        return call()

    started(rig, meddle={"incubator": watch, "reader": watch}).run()
    moves = [name for name in moves if name != "connect"]
    assert moves == ["read", "read", "store", "fetch", "read"]


def test_a_late_read_counts_at_its_true_time_and_an_overtaken_one_is_missed(rig):
    bench = started(rig).run_to("reading")
    bench.sleep(35 * 60)
    bench.run()
    assert blank_times(bench) == [35, 120]
    assert is_true_to_its_times(bench)
    assert bench.plate().flags == (
        "read 15 min late at 20 min; its true times count",
        "read in part: missed at 5 min",
    )


@pytest.mark.parametrize(("failed", "times"), [(2, [5, 120]), (3, [5, 20])])
def test_a_read_that_fails_is_flagged_and_the_rest_count(rig, failed, times):
    bench = started(rig, "timeouts.tries = 1", **failing(failed)).run()
    assert blank_times(bench) == times
    assert bench.plate().flags == (f"read in part: missed at {'20 min' if failed == 2 else '2 h'}",)


def test_a_plate_is_not_dosed_while_its_reads_would_meet_anothers(rig):
    settings = {"rounds": 3, "in_flight": 3}
    bench = started(rig, reads=(5, 30, 55, 80), settings=settings).run()
    for name in ("one-r1", "one-r2", "one-r3"):
        assert (blank_times(bench, name), bench.plate(name).flags) == ([5, 30, 55, 80], ())


def test_plates_in_flight_share_the_reader_between_their_reads(rig):
    bench = started(rig, reads=(60, 600), settings={"rounds": 2, "in_flight": 2}).run()
    assert bench.plate("one-r2").dosed_at < bench.plate().dosed_at + timedelta(hours=1)
    assert blank_times(bench) == blank_times(bench, "one-r2") == [60, 600]


def test_a_plate_is_read_at_the_times_that_its_design_chose(rig):
    def choosing(*arguments, **options):
        return design(*arguments, **options).model_copy(update={"times": (10.0, 15.0)})

    text = timed_text((5, 10, 15, 20)).replace("20] }", "20], choose = 2 }")
    bench = rig(EXACT, respond=cells(), methods=cheap(design=choosing))
    bench.submit(text=text).run_to("queued")
    amend(bench.store, text.replace('"min"', '"h"').replace("[5, 10,", "[0.1, 0.2,"), "tester")
    assert bench.run().plate().reads_s == pytest.approx((600, 900))


@pytest.mark.parametrize("jump_h", [1, -30])
def test_setting_the_clock_between_reads_leaves_the_times_true(rig, jump_h):
    bench = started(rig).run_to("incubating")
    true_clock, error = bench.bench.time.clock, [timedelta(0)]
    wall = SimpleNamespace(now=lambda: true_clock.now() + error[0], sleep=true_clock.sleep)
    time = Timekeeper(wall, lambda: (true_clock.now() - MONDAY).total_seconds())
    instruments = {kind: getattr(bench.bench, kind) for kind in ("reader", "incubator")}
    bench = rig(EXACT, time=time, **instruments).run()
    error[0] = timedelta(hours=jump_h)
    bench.run().sleep(100 * 60)
    assert blank_times(bench.run()) == [5, 20, 120]
    assert is_true_to_its_times(bench)


def test_reads_that_need_a_person_fall_in_working_hours(rig):
    bench = started(rig, "people.hours = '09:00-17:00'", reads=(5, 20, 22 * 60)).run()
    assert (blank_times(bench), bench.plate().flags) == ([5, 20, 22 * 60], ())
    assert 9 <= bench.plate().read_at.hour < 17


def test_several_readouts_need_no_time(rig):
    bench = started(rig, reads=()).run()
    assert [(o.time, o.readout) for o in bench.observations()] == [(None, "up"), (None, "down")] * 4


def test_a_reader_written_for_single_reads_gives_a_time_course(rig):
    class Plain:
        def connect(self): ...
        def close(self): ...
        def read(self, plate, layout):
            wells = (placed.well for placed in layout.wells)
            return tuple(Reading(well=well, channel="OD", value=1.0) for well in wells)

    bench = rig(EXACT, reader=Plain()).submit(text=timed_text(readouts=False)).run()
    assert blank_times(bench) == [5, 20, 120]


def test_saturated_reads_are_bounds_and_the_wells_earlier_reads_stay(rig):
    changes = EXACT.replace("0 }", "0, saturation = 5.5 }")
    bench = rig(changes, respond=cells()).submit(text=timed_text()).run()
    top = [o for o in bench.observations() if o.doses["L"] > 99 and o.readout == "up"]
    assert [well.censored for well in top] == [False, False, True]
    assert top[-1].value <= 5.5


def test_a_stated_dose_and_an_exclusion_reach_every_read_of_the_well(rig):
    bench = started(rig).run()
    first, second, *_ = dict.fromkeys(well.well for well in bench.observations())
    dose_corrections.state_dose(bench.store, "one-r1", first, {"L": 7}, "slip", "tester")
    actions.exclude(bench.store, "one-r1", [second], "bubble", "tester")
    wells = bench.observations()
    assert [well.doses["L"] for well in wells if well.well == first] == [7] * 6
    assert len(wells) == 18


def test_a_stated_time_of_dosing_moves_every_read_and_can_be_undone(rig):
    bench = started(rig).run()
    dose_corrections.state_dosing_time(bench.store, "one-r1", 120, "confirmed late", "tester")
    assert blank_times(bench) == [7, 22, 122]
    read_corrections.undo(bench.store, 1, "tester")
    assert blank_times(bench) == [5, 20, 120]


def test_an_amendment_converts_times_and_a_plate_under_way_keeps_its_schedule(rig):
    bench = started(rig, settings={"rounds": 2}).run_to("incubating", "one-r2")
    with pytest.raises(InputError, match="one-r2 is in the middle of a time course"):
        amend(bench.store, timed_text((), rounds=2), "tester")
    amend(bench.store, timed_text((1, 2), rounds=2).replace('"min"', '"h"'), "tester")
    bench.run()
    assert blank_times(bench) == blank_times(bench, "one-r2") == [0.083, 0.333, 2]


def test_an_endpoint_campaign_can_be_amended_to_a_time_course(rig):
    bench = rig(EXACT + "assay.incubation_hours = 3", respond=cells(())).submit().run()
    amend(bench.store, timed_text(readouts=False, rounds=2), "tester")
    bench.run()
    assert (blank_times(bench), blank_times(bench, "one-r2")) == ([180], [5, 20, 120])
    assert is_true_to_its_times(bench)
    with pytest.raises(InputError, match="have times"):
        amend(bench.store, campaign_text(rounds=2), "tester")
