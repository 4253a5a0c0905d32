"""A lab with no connected instrument: a pipetting sheet, and exports from a watched folder."""

import pytest

from occamlab.daemon.watch import Watcher
from occamlab.errors import OccamlabError
from occamlab.rounds import actions
from occamlab.rounds.ingest.exports import ingest
from occamlab.rounds.ingest.offers import Offer
from tests.rig import ROUTINE

BY_HAND = """
handler.driver = "hand"
reader = { driver = "folder", settle_s = 0 }
plate = { blanks = 4, references = 4, randomise = false }
"""
AT_ONCE = BY_HAND + "assay.incubation_hours = 0\n"


def to_the_read(bench):
    while tasks := [task for task in bench.run().tasks() if task.kind in (*ROUTINE, "dispense")]:
        actions.confirm(bench.store, tasks[0].id, None, "tester")
    return bench


def export(bench, plate="one-r1", shift=0.0, wells=None, **cells):
    values = {
        w.well: f"{1 + shift + w.doses['L'] / 10 + i / 100:.4f}"
        for i, w in enumerate(bench.plate(plate).contents)
    }
    rows = [f"{well},{value}" for well, value in (values | cells).items()]
    return "\n".join(["Well,Signal", *rows[:wells], ""]).encode()


def watched(bench):
    watcher = Watcher(bench.store, bench.lab, bench.bench.inbox)
    watcher.scan()

    def save(name, data, scans=2):
        if name:
            (bench.bench.inbox / name).write_bytes(data)
        for _ in range(scans):
            watcher.scan()
        return bench.run()

    return save


def test_a_file_is_taken_once_it_is_whole_and_a_repeat_is_ignored(rig):
    bench = to_the_read(rig(AT_ONCE).submit(rounds=2))
    save, data = watched(bench), export(bench)
    assert save("one-r1.csv", data[:30], scans=1).events("set_aside") == []
    save("one-r1.csv", export(bench, wells=8))
    assert "lacks 2 of the 10 wells" in bench.events("set_aside")[0].message
    assert len(save("one-r1.csv", data).observations()) == 10
    assert [file.read_bytes() for file in (bench.folder / "exports").iterdir()] == [data]

    to_the_read(bench)
    save("copy of one-r1.csv", data)
    save("one-r2.csv", data.replace(b",", b";"))
    assert "already taken for one-r1" in bench.events("set_aside")[-1].message
    assert (len(bench.events("read")), bench.states()) == (1, {"one-r2": "awaiting_export"})
    for offer in (Offer("any.csv", data), Offer("one-r1.csv", data + b"\n")):
        assert "is a repeat of what one-r1" in ingest(bench.store, offer, "tester")[0]


@pytest.mark.parametrize(
    ("name", "reason"),
    [("plate.csv", "names no plate"), ("one-r10.csv", "names no plate"), ("one-r1.pdf", "")],
)
def test_what_cannot_be_matched_is_set_aside_with_the_reason(rig, name, reason):
    bench = to_the_read(rig(AT_ONCE).submit())
    data = export(bench) if reason else b"%PDF\x00\x01"
    watched(bench)(name, data)
    watched(bench)(None, None)
    copy, why = sorted((bench.folder / "set-aside").iterdir())
    assert copy.read_bytes() == data
    assert reason in why.read_text(encoding="utf-8")
    assert (len(bench.events("set_aside")), bench.observations()) == (1, [])


def test_each_file_finds_its_own_plate(rig):
    bench = to_the_read(rig(AT_ONCE).submit().submit("new one"))
    with pytest.raises(OccamlabError, match="waiting for an export: one-r1, new-one-r1"):
        ingest(bench.store, Offer("a.csv", export(bench)), "tester")
    watched(bench)("2030 NEW_one_r1.txt", export(bench, "new-one-r1"))
    assert bench.states() == {"one-r1": "awaiting_export"}
    ingest(bench.store, Offer("../a.csv", export(bench, shift=0.5)), "tester")
    assert len(bench.run().observations()) == 10


def test_a_file_that_comes_before_its_tasks_are_confirmed_is_taken_afterwards(rig):
    bench = rig(AT_ONCE).submit().run()
    save = watched(bench)
    save("one-r1.csv", export(bench))
    to_the_read(bench)
    assert len(save(None, None).observations()) == 10


def test_an_early_read_needs_a_person_and_is_flagged(rig):
    bench = to_the_read(rig(BY_HAND).submit())
    watched(bench)("one-r1 baseline.csv", export(bench))
    assert "24.0 h before it was due" in bench.events("set_aside")[0].message
    ingest(bench.store, Offer("one-r1.csv", export(bench)), "tester")
    assert bench.run().plate().flags == ("read 24.0 h early",)


def test_marked_wells_do_not_fail_the_file(rig):
    bench = to_the_read(rig(AT_ONCE).submit())
    ingest(bench.store, Offer("a.csv", export(bench, A5="OVRFLW", A9="*")), "tester")
    wells = {well.well: well for well in bench.run().observations()}
    assert (len(wells), wells["A5"].censored) == (9, True)
    assert "A9" in bench.events("wells")[0].message


def test_a_value_below_zero_is_explained_and_a_raw_export_replaces_it(rig):
    bench = to_the_read(rig(AT_ONCE).submit())
    ingest(bench.store, Offer("a.csv", export(bench, shift=-1.005)), "tester")
    (task,) = bench.run().tasks()
    assert "Zero or less was read in A1," in task.instructions
    assert "`ingest` the raw values" in task.instructions
    ingest(bench.store, Offer("b.csv", export(bench)), "tester")
    assert (len(bench.run().observations()), bench.tasks()) == (10, ())


def test_two_channels_need_a_choice_and_may_give_a_ratio(rig):
    bench = to_the_read(rig(AT_ONCE).submit())
    rows = export(bench).decode().splitlines()[1:]
    data = "\n".join(["Well,Firefly,Renilla", *(f"{row},2.0" for row in rows)]).encode()
    with pytest.raises(OccamlabError, match="Renilla"):
        ingest(bench.store, Offer("a.csv", data), "tester")
    ingest(bench.store, Offer("a.csv", data, channel="Firefly", reference="Renilla"), "tester")
    assert bench.run().observations()[0].value == 0.5


def test_real_and_simulated_plates_never_share_a_folder(rig):
    bench = rig(BY_HAND, dry_run=True).submit().run()
    assert (bench.report().bench, len(bench.observations())) == ("dry_run", 10)
    for changes in (BY_HAND, ""):
        with pytest.raises(OccamlabError, match="never mixed"):
            rig(changes)
    with pytest.raises(OccamlabError, match="no real plates"):
        ingest(bench.store, Offer("one-r1.csv", export(bench)), "tester")


def test_a_dry_run_goes_through_the_adapters_and_opens_no_port(rig, monkeypatch):
    def opened(*arguments, **options):
        raise AssertionError("a port was opened")

    monkeypatch.setattr("serial.Serial.open", opened)
    monkeypatch.setattr("socket.create_connection", opened)
    changes = """
    handler.driver = "star"
    reader = { driver = "spectramax", port = "absent", channels.od = { mode = "absorbance", wavelength_nm = 600 } }
    assay.channel = "od"
    """  # noqa: E501
    bench = rig(changes, dry_run=True).submit().run()
    assert bench.executed() == list(bench.plan().transfers)
    assert bench.report().usage.tips == {k: n for k, n in bench.plan().tips().items() if n}
    assert all(
        w.value == pytest.approx(0.1 + w.doses["L"] / 10, rel=0.5) for w in bench.observations()
    )
    assert bench.report().usage.hours == pytest.approx(24, abs=0.1)
