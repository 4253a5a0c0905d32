"""Time courses and readouts from a reader's exports."""

from datetime import UTC, datetime, timedelta

import pytest

from occamlab.bench.clock import Timekeeper
from occamlab.errors import OccamlabError
from occamlab.rounds.corrections import read_corrections
from occamlab.rounds.ingest.exports import ingest
from occamlab.rounds.ingest.offers import Offer, Unfinished
from occamlab.store.tables import FolderRow
from occamlab_drivers.simulated import VirtualClock
from tests.rounds.by_hand import LAB, TURNED, to_the_read
from tests.rounds.timed import holds_its_reads, kinetic_export, single_export, timed_text

READS = (2, 5, 10, 20)
DAYS = (1440, 2880, 4320)


def dosed(rig, reads=READS, changes="", **settings):
    """The plate was dosed a week ago, on a clock that moves only when it is told to."""
    clock = VirtualClock(datetime.now(UTC) - timedelta(days=7))
    bench = rig(LAB + changes, time=Timekeeper(clock))
    bench.submit(text=timed_text(reads, wells=6, **settings))
    return at_the_reader(bench)


def at_the_reader(bench):
    def tick():
        type(bench).run(bench, time_passes=False)
        with bench.store.writing() as db:
            db.get_one(FolderRow, 1).virtual_now = bench.bench.time.now()
        return bench

    bench.run = tick
    return to_the_read(bench)


def wait(bench, minutes):
    bench.sleep(60 * minutes)
    return to_the_read(bench)


def give(bench, data, plate="one-r1", **options):
    said = ingest(bench.store, Offer("export.csv", data, plate=plate, **options), "tester")
    to_the_read(bench)
    return " ".join(said)


@pytest.mark.parametrize("clock_from", [0, 2])
def test_one_kinetic_export_is_timed_whether_its_clock_starts_at_dosing_or_its_first_read(
    rig, clock_from
):
    bench = dosed(rig)
    assert "at 2 min, 5 min, 10 min and 20 min after dosing" in bench.tasks()[0].instructions
    said = give(bench, kinetic_export(bench, READS, clock_from=clock_from))
    assert "taken as 2 min to 20 min after dosing" in said
    assert holds_its_reads(bench, READS)
    assert bench.plate().flags == ()


def test_a_run_with_more_reads_than_were_planned_counts_whole(rig):
    bench = dosed(rig)
    give(bench, kinetic_export(bench, range(21)))
    assert holds_its_reads(bench, range(21))


def test_a_run_that_could_have_begun_at_two_times_is_refused_until_one_is_stated(rig):
    bench = dosed(rig)
    data = kinetic_export(bench, range(3, 34), clock_from=3)
    with pytest.raises(OccamlabError, match=r"not clear when its run began.*--first-read"):
        give(bench, data)
    give(bench, data, first_read_s=60)
    give(bench, data, first_read_s=180, replace=True, reason="misread my notes")
    assert holds_its_reads(bench, range(3, 34))


def test_a_run_that_ends_early_waits_in_the_watched_folder_and_counts_once_vouched_for(rig):
    bench = dosed(rig)
    data = kinetic_export(bench, READS[:3], clock_from=2)
    with pytest.raises(Unfinished, match="before the read at 20 min"):
        ingest(bench.store, Offer("one-r1.csv", data, unattended=True), "watched folder")
    give(bench, data)
    assert holds_its_reads(bench, READS[:3])
    assert bench.plate().flags == ("read in part: missed at 20 min",)


def test_a_run_takes_the_place_of_its_own_first_cycle(rig):
    bench = wait(dosed(rig), 2)
    give(bench, single_export(bench, 2))
    give(bench, kinetic_export(bench, READS, clock_from=2))
    assert holds_its_reads(bench, READS)
    assert len(bench.observations()) == bench.plate().wells * len(READS) * 2


def test_channels_are_found_by_the_lab_file_or_named_with_the_file(rig):
    bench = dosed(rig, changes="assay.readouts = { up = 'Lum' }")
    data = kinetic_export(bench, READS, channels=("Read 1:Lum", "Read 2:GFP"))
    with pytest.raises(OccamlabError, match=r"for the readout down.*\[assay\] readouts"):
        give(bench, data)
    give(bench, data, readouts={"down": "GFP"})
    assert holds_its_reads(bench, READS)


def test_readouts_may_come_in_files_of_their_own(rig):
    bench = dosed(rig, reads=())
    for name, state in (("down", "awaiting_export"), ("up", None)):
        give(bench, single_export(bench, 60, readouts=[name]), readouts={name: name})
        assert bench.states().get("one-r1") == state
    assert {well.readout for well in bench.observations()} == {"up", "down"}


def test_single_reads_are_asked_for_in_turn_and_timed_by_the_clock(rig):
    bench = dosed(rig, DAYS)
    for waited, at in ((1440, 1440), (1450, 2890), (1430, 4320)):
        assert not bench.tasks()
        (task,) = wait(bench, waited).tasks()
        assert f"at {round(at / 60)} h after dosing" in task.instructions
        give(bench, single_export(bench, at))
    assert holds_its_reads(bench, (1440, 2890, 4320))


def test_a_missed_read_is_flagged_and_its_export_can_still_be_added(rig):
    bench = dosed(rig, DAYS)
    wait(bench, 1440)
    give(bench, single_export(bench, 1440))
    assert "at 72 h" in wait(bench, 2880).tasks()[0].instructions
    give(bench, single_export(bench, 4320))
    assert bench.plate().flags == ("read in part: missed at 48 h",)
    with pytest.raises(OccamlabError, match=r"saved 77 h after.*--first-read"):
        give(wait(bench, 300), single_export(bench, 2880))
    give(bench, single_export(bench, 2880), first_read_s=2880 * 60)
    assert holds_its_reads(bench, DAYS)
    assert bench.plate().flags == ()


def test_a_person_can_skip_a_read_or_finish_early(rig):
    bench = dosed(rig, (*DAYS, 5760))
    assert wait(bench, 1440).answer("skip").choices == ("skip", "discard")
    wait(bench.run(), 1440)
    give(bench, single_export(bench, 2880))
    wait(bench, 1440).answer("finish")
    assert holds_its_reads(bench.run(), [2880])


def test_one_read_that_was_turned_is_recognised_and_corrected_alone(rig):
    bench = dosed(rig, DAYS)
    for at in DAYS:
        give(wait(bench, 1440), single_export(bench, at, move=TURNED if at == 2880 else None))
    assert "At its read 2, the pattern" in bench.plate().trouble
    bench.answer("correct")
    assert holds_its_reads(bench.run(), DAYS)
    with pytest.raises(OccamlabError, match="no read 4"):
        read_corrections.move_back(bench.store, "one-r1", TURNED, "slip", "tester", reads=[4])


def test_replacing_one_read_keeps_the_others(rig):
    bench = dosed(rig, DAYS)
    for at in DAYS:
        give(wait(bench, 1440), single_export(bench, at + (at == 2880)))
    options = {"first_read_s": 2880 * 60}
    with pytest.raises(OccamlabError, match="other readings at that time"):
        give(bench, single_export(bench, 2880), **options)
    give(bench, single_export(bench, 2880), replace=True, reason="wrong file", **options)
    assert holds_its_reads(bench, DAYS)


def test_two_plates_runs_that_were_exchanged_are_recognised_and_swapped(rig):
    bench = wait(dosed(rig, rounds=2, in_flight=2), 60)
    wait(bench, 60)
    for plate, other in (("one-r1", "one-r2"), ("one-r2", "one-r1")):
        give(bench, kinetic_export(bench, READS, other), plate)
        assert f"is that of {other}" in bench.plate(plate).trouble
    read_corrections.swap(bench.store, "one-r1", "one-r2", "labels", "tester")
    assert holds_its_reads(bench, READS) and holds_its_reads(bench, READS, "one-r2")
