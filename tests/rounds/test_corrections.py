"""Every slip can be mended, and the record keeps both versions."""

import shutil

import pytest
from sqlmodel import select

from occamlab.daemon.watch import Watcher
from occamlab.errors import OccamlabError
from occamlab.rounds import actions
from occamlab.rounds.corrections import read_corrections
from occamlab.rounds.corrections.dose_corrections import state_dose, state_stock
from occamlab.rounds.corrections.restoring import restore
from occamlab.rounds.ingest.exports import ingest
from occamlab.rounds.ingest.offers import Offer
from occamlab.store.tables import ReadRow
from occamlab_protocols.mixups import Move
from tests.rig import Rig
from tests.rounds.by_hand import LAB, TURNED, give, has_its_own_readings, to_the_read, whole_export

REPLACE = {"replace": True, "reason": "the wrong file"}


@pytest.fixture(scope="module")
def dosed(tmp_path_factory):
    """Two campaigns with the same seed, whose first plates both wait for their exports."""
    folder = tmp_path_factory.mktemp("dosed")
    to_the_read(Rig(folder, LAB).submit(wells=6).submit("two", wells=6)).close()
    return folder


@pytest.fixture
def bench(dosed, tmp_path, rig):
    shutil.copytree(dosed, tmp_path, dirs_exist_ok=True)
    return rig(LAB)


def stored_reads(bench):
    with bench.store.reading() as db:
        return [read.withdrawn_at is None for read in db.exec(select(ReadRow))]


def test_another_plates_export_is_held_traced_and_handed_to_its_plate(bench):
    assert "is that of two-r1" in give(bench, "one-r1", of="two-r1")
    assert bench.observations() == []
    assert "is that of two-r1" in bench.answer("correct", kind="qc").instructions
    assert bench.run().states() == {"one-r1": "awaiting_export"}
    assert "add no reagent again" in bench.tasks()[0].instructions
    assert has_its_own_readings(bench, "two-r1")
    give(bench, "one-r1")
    assert has_its_own_readings(bench, "one-r1")
    assert stored_reads(bench) == [False, True, True]


def test_two_exports_that_crossed_are_swapped_by_one_answer(bench):
    give(bench, "one-r1", of="two-r1")
    give(bench, "two-r1", of="one-r1")
    actions.confirm(bench.store, bench.tasks()[0].id, "correct", "tester")
    assert bench.run().tasks() == ()
    assert all(has_its_own_readings(bench, plate) for plate in ("one-r1", "two-r1"))


def test_a_second_read_of_a_finished_plate_does_not_displace_its_first(bench):
    give(bench, "two-r1")
    give(bench, "one-r1", of="two-r1", seed=1)
    bench.answer("correct", kind="qc")
    assert bench.run().states() == {"one-r1": "awaiting_export"}
    assert has_its_own_readings(bench, "two-r1")


def test_a_file_whose_name_barcode_or_content_is_another_plates_is_refused(bench):
    with pytest.raises(OccamlabError, match="its name is that of two-r1, not one-r1"):
        give(bench, name="two-r1.csv")
    rows = whole_export(bench).decode().splitlines()[1:]
    labelled = "\n".join(["Barcode,Well,Signal", *(f"two-r1,{row}" for row in rows)]).encode()
    with pytest.raises(OccamlabError, match="barcode or label inside is that of two-r1"):
        ingest(bench.store, Offer("a.csv", labelled, plate="one-r1"), "tester")
    give(bench, name="two-r1.csv", offer={"insist": True})
    assert has_its_own_readings(bench, "one-r1")
    with pytest.raises(OccamlabError, match=r"already taken for one-r1.*correct swap"):
        give(bench, "two-r1", of="one-r1", offer={"insist": True})


@pytest.mark.parametrize(
    ("move", "words"), [(TURNED, "turned by 180°"), (Move(right=1), "shifted 1 column right")]
)
def test_a_turned_or_shifted_plate_is_blamed_on_that_and_corrected(bench, move, words):
    give(bench, move=move)
    assert "CV" not in bench.plate().trouble
    assert words in bench.answer("correct", kind="qc").instructions
    on_plate = {w.well for w in bench.run().plate().contents if move.read_as(w.well, 96)}
    assert {well.well for well in bench.observations()} == on_plate
    assert all(
        w.value == pytest.approx(0.1 + w.doses["L"] / 10, rel=0.25) for w in bench.observations()
    )
    assert "is a repeat" in give(bench, move=move)


def test_plates_that_were_kept_wrongly_are_swapped_and_that_can_be_undone(bench):
    for plate, of in (("one-r1", "two-r1"), ("two-r1", "one-r1")):
        give(bench, plate, of=of)
        bench.answer("keep", kind="qc")
    wrong = bench.run().observations()
    assert bench.report().state == "finished"
    done = read_corrections.swap(bench.store, "one-r1", "two-r1", "mixed up", "tester")
    assert (done.campaigns, bench.report().verdict) == (("one", "two"), "running")
    assert all(has_its_own_readings(bench.run(), plate) for plate in ("one-r1", "two-r1"))
    assert bench.report("two").verdict == "budget_spent"

    read_corrections.undo(bench.store, 1, "another")
    assert [w.value for w in bench.plate().contents] == [w.value for w in wrong]
    assert [c.undone_by for c in bench.report().corrections] == ["another"]
    assert stored_reads(bench) == [True, True, False, False]
    with pytest.raises(OccamlabError, match="already undone"):
        read_corrections.undo(bench.store, 1, "tester")


def test_a_finished_plates_readings_are_replaced_only_on_purpose(bench):
    give(bench)
    with pytest.raises(OccamlabError, match="with --replace and --reason"):
        give(bench, seed=1)
    with pytest.raises(OccamlabError, match="needs its reason"):
        give(bench, seed=1, offer={"replace": True})
    for seed in (1, 2):
        assert f"Correction {seed}" in give(bench, seed=seed, offer=REPLACE)
        assert has_its_own_readings(bench, "one-r1", seed)
    assert (stored_reads(bench), len(bench.report().rounds)) == ([False, False, True], 1)
    with pytest.raises(OccamlabError, match="undo the later corrections first"):
        read_corrections.undo(bench.store, 1, "tester")
    for number in (2, 1):
        read_corrections.undo(bench.store, number, "tester")
    assert has_its_own_readings(bench.run(), "one-r1")


def test_a_replacement_that_fails_its_checks_takes_the_plate_out_of_the_evidence(bench):
    give(bench)
    give(bench, move=TURNED, seed=1, offer=REPLACE)
    assert (bench.report().models, bench.report().verdict) == ({}, "running")
    read_corrections.move_back(bench.store, "one-r1", TURNED, "A1 was at the back", "tester")
    assert has_its_own_readings(bench.run(), "one-r1", 1)


def test_a_plate_that_was_excluded_for_its_wrong_file_says_so_once_it_is_replaced(bench):
    give(bench)
    actions.exclude(bench.store, "one-r1", [], "the wrong file", "tester")
    assert "`exclude one-r1 --undo` puts it back" in give(bench, seed=1, offer=REPLACE)


def test_the_watched_folder_gives_a_plate_its_own_file_once_the_wrong_one_is_gone(bench):
    watcher = Watcher(bench.store, bench.lab, bench.bench.inbox)
    watcher.scan()
    for name, plate in (("one-r1 first.csv", "two-r1"), ("one-r1 second.csv", "one-r1")):
        (bench.bench.inbox / name).write_bytes(whole_export(bench, plate))
        watcher.scan(), watcher.scan()
    bench.run().answer("correct", kind="qc")
    bench.run()
    watcher.scan()
    assert all(has_its_own_readings(bench, plate) for plate in ("one-r1", "two-r1"))


def test_a_person_states_what_a_well_got(bench):
    give(bench)
    before = bench.observations()
    well = next(well for well in before if well.doses["L"])
    state_dose(bench.store, "one-r1", well.well.lower(), {"L": "0.005 uM"}, "a slip", "tester")
    after = bench.run().observations()
    assert [(a.well, a.doses, a.routes) for a, b in zip(after, before, strict=True) if a != b] == [
        (well.well, {"L": 5}, {})
    ]
    assert f"got 5 nM of L, not {well.doses['L']:.4g}" in bench.report().corrections[0].summary
    assert bench.plan().reached[well.well] == well.doses
    assert bench.report().rounds[0].revision > 1
    read_corrections.undo(bench.store, 1, "tester")
    assert bench.run().observations() == before


@pytest.mark.parametrize(
    ("well", "doses", "complaint"),
    [
        ("Z99", {"L": 1}, "not a well"),
        ("P24", {"L": 1}, "has nothing in P24"),
        (None, {}, "as in L=5"),
        (None, {"M": 1}, "no factor 'M'"),
        (None, {"L": "-1"}, "not a concentration"),
        (None, {"L": "1,5"}, "not a concentration"),
        (None, {"L": "1e999"}, "not a concentration"),
        (None, {"L": "1 ng/mL"}, "molar mass"),
    ],
)
def test_a_mistake_in_a_stated_dose_is_explained(bench, well, doses, complaint):
    with pytest.raises(OccamlabError, match=complaint):
        state_dose(bench.store, "one-r1", well or bench.plate().contents[0].well, doses, "x", "me")
    assert bench.report().corrections == ()


def test_a_stated_stock_scales_every_dose_and_names_the_lot(bench):
    give(bench)
    planned = [well.doses["L"] for well in bench.observations()]
    state_stock(bench.store, "one-r1", "L", "the other tube", "me", concentration="250", lot="B7")
    wells = bench.run().observations()
    assert [well.doses["L"] for well in wells] == pytest.approx([dose / 4 for dose in planned])
    assert {(well.groups["lot"], well.groups["L_lot"]) for well in wells} == {("B7", "B7")}


@pytest.mark.parametrize("acted_on", [False, True])
def test_a_discard_can_be_taken_back(bench, acted_on):
    (task,) = (task for task in bench.tasks() if task.plate == "one-r1")
    actions.confirm(bench.store, task.id, "discard", "tester")
    if acted_on:
        assert "one-r1b" in bench.run().states()
        with pytest.raises(OccamlabError, match="`correct restore` undoes that"):
            give(bench)
    restore(bench.store, "one-r1", "a slip of the hand", "tester")
    assert bench.run().states() == dict.fromkeys(("one-r1", "two-r1"), "awaiting_export")
    give(bench)
    assert has_its_own_readings(bench, "one-r1")
    assert (bench.report().verdict, bench.plate().flags) == ("budget_spent", ())


def test_a_worklist_discarded_by_mistake_is_asked_about_again_and_not_written_twice(rig):
    bench = rig(LAB).submit()
    while bench.run().tasks()[0].kind != "dispense":
        bench.answer()
    task = bench.answer("discard")
    used = bench.run().report().usage
    restore(bench.store, "one-r1", "it was run in full", "tester")
    (again,) = bench.run().tasks()
    assert (again.id, "Repeat none of its steps" in again.instructions) == (task.id, True)
    give(to_the_read(bench))
    assert has_its_own_readings(bench, "one-r1")
    assert bench.report().usage.reagents_ul == used.reagents_ul


def test_corrections_that_make_no_sense_are_refused(bench):
    for call, complaint in (
        (
            lambda: read_corrections.swap(bench.store, "one-r1", "one-r1", "x", "me"),
            "two different",
        ),
        (lambda: read_corrections.swap(bench.store, "one-r1", "two-r1", "x", "me"), "neither"),
        (lambda: read_corrections.move_back(bench.store, "one-r1", TURNED, "x", "me"), "no read"),
        (lambda: restore(bench.store, "one-r1", "x", "me"), "has not been discarded"),
        (lambda: read_corrections.undo(bench.store, 10**30, "me"), "there is no correction"),
    ):
        with pytest.raises(OccamlabError, match=complaint):
            call()


def test_no_task_names_the_folder_that_it_was_made_in(bench, dosed):
    assert all("save the export in inbox/ with" in task.instructions for task in bench.tasks())
    assert not any(str(dosed) in task.instructions for task in bench.tasks())
