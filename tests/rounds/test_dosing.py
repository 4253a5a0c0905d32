"""Mixtures first, then the cells: pauses, restarts, and a handler that is tried before seeding."""

from datetime import timedelta

import pytest

from occamlab.rounds import actions
from occamlab.store.states import TaskKind
from occamlab_drivers.interfaces import InstrumentError
from tests.rig import ROUTINE

ATTENDED = "simulation.operator = false\n"
FEW_TIPS = "dilution.pipettes = [{name='p', min_ul=1, max_ul=200, step_ul=0.1, tips=4}]\n"
SHELVED = "assay = { settle_in_incubator = true, settle_hours = 24 }\n"
ONLY_ROUTINE = {"stand_in_does": [TaskKind(kind) for kind in ROUTINE]}


def failing(call_name, *numbers):
    def meddle(name, number, call):
        if name == call_name and number in numbers:
            raise InstrumentError("jammed")
        return call()

    return meddle


def doses(bench):
    return [t for t in bench.executed() if t.destination.labware == "assay"]


def test_the_cells_are_asked_for_after_the_mixtures_and_incubate_from_their_doses(rig):
    bench = rig(ATTENDED).submit()
    assert [bench.run().answer().kind for _ in range(2)] == ["seed", "load"]
    (task,) = bench.run().tasks()
    assert "from the incubator" in task.instructions and "lid" in task.instructions
    assert bench.executed() == list(bench.plan().transfers[: bench.plan().cells_from]) != []
    bench.sleep(3 * 3600)
    bench.answer()
    fetched_at = bench.bench.time.now()
    plate = bench.run().plate()
    assert timedelta(0) < plate.dosed_at - fetched_at < timedelta(minutes=5)
    assert plate.due_at - plate.dosed_at == timedelta(hours=24)


@pytest.mark.parametrize("changes", [FEW_TIPS, FEW_TIPS + SHELVED])
def test_a_restart_at_every_pause_goes_on_and_repeats_nothing(rig, changes):
    rig(ATTENDED + changes).submit(wells=3)
    refilled_at = []
    while (bench := rig(ATTENDED + changes).run()).tasks():
        if bench.answer().kind == "refill":
            refilled_at.append(len(bench.executed()))
    plan = bench.plan()
    assert bench.executed() == list(plan.transfers) and len(bench.observations()) == 5
    assert set(refilled_at) <= set(plan.pauses) and max(refilled_at) > plan.cells_from
    for start, end in zip([0, *refilled_at], [*refilled_at, len(plan.transfers)], strict=True):
        assert plan.tips(range(start, end))["p"] <= 4


def test_mixtures_that_are_cut_short_are_made_again_for_the_same_cells(rig):
    exact = "simulation = { pipetting_error = 0, sigma = 0 }"
    bench = rig(exact, meddle={"handler": failing("transfer", 8)}, **ONLY_ROUTINE).submit().run()
    assert "Nothing has reached its cells" in bench.answer("retry", kind="cut_short").instructions
    wells = bench.run().observations()
    assert [w.plate for w in wells] == ["one-r1"] * 4 and len(doses(bench)) == 4
    assert [w.value for w in wells] == pytest.approx([0.1 + 0.1 * w.doses["L"] for w in wells])


def test_doses_that_are_cut_short_cannot_be_tried_again(rig):
    def meddle(name, number, call):
        call_made = call()
        if name == "transfer" and len(doses(bench)) == 3:
            raise InstrumentError("jammed")
        return call_made

    bench = rig(meddle={"handler": meddle}, **ONLY_ROUTINE)
    task = bench.submit().run().answer("keep")
    assert [*task.choices] == ["keep", "discard"] and "keep the 2 of 4" in task.instructions
    assert (len(bench.run().observations()), len(doses(bench))) == (2, 3)


def test_a_paused_campaign_still_doses_the_mixtures_that_it_has_made(rig):
    bench = rig(ATTENDED).submit()
    for _ in range(2):
        bench.run().answer()
    actions.pause(bench.run().store, "one", "tester")
    bench.run().answer(kind="move")
    assert len(doses(bench.run())) == 4


def test_no_cells_are_seeded_for_a_handler_that_does_not_answer(rig):
    bench = rig(ATTENDED, meddle={"handler": failing("connect", 1, 2, 3)}).submit().run()
    assert "not to be seeded yet: the handler failed: jammed" in bench.answer("retry").instructions
    assert bench.run().answer().kind == "seed"


def test_the_incubator_keeps_the_seeded_cells_until_their_mixtures_are_made(rig):
    moves = []

    def meddle(name, number, call):
        if name in ("store", "fetch"):
            moves.append((name, len(bench.executed())))
        return call()

    bench = rig(SHELVED, meddle={"incubator": meddle})
    plan = bench.submit().run().plan()
    everything = len(plan.transfers)
    assert moves == [
        ("store", 0),
        ("fetch", plan.cells_from),
        ("store", everything),
        ("fetch", everything),
    ]
    assert len(bench.observations()) == 4


@pytest.mark.parametrize("verb", ["store", "fetch"])
def test_a_failed_move_of_seeded_cells_goes_to_a_person(rig, verb):
    bench = rig(SHELVED, meddle={"incubator": failing(verb, 1)}, **ONLY_ROUTINE).submit()
    bench.run().answer(kind="incubator")
    assert len(bench.run().observations()) == 4
    assert bench.bench.incubator.calls[verb] == 2


def test_a_discarded_plate_keeps_its_slot_until_it_is_taken_out(rig):
    bench = rig(SHELVED, meddle={"handler": failing("transfer", 2)}, **ONLY_ROUTINE).submit()
    bench.run().answer("discard")
    assert "out of the incubator (slot 0" in bench.run().answer(kind="clear").instructions
    assert [done.plate for done in bench.run().report().rounds] == ["one-r1b"]


def test_plates_that_settle_in_the_incubator_share_its_slots_and_its_door(rig):
    bench, seen = rig(SHELVED + "incubator = { driver = 'simulated', slots = 2 }"), []
    for name in ("one", "two", "three"):
        bench.submit(name)
    bench.run(lambda: seen.append(list(bench.states().values())))
    at_the_door = {"shelving", "collecting", "unloading", "storing", "fetching", "mounting"}
    assert max(sum(state in at_the_door for state in states) for states in seen) == 1
    assert all(len(bench.observations(name)) == 4 for name in ("one", "two", "three"))


def test_a_worklists_task_holds_no_path_but_those_within_the_folder(rig):
    bench = rig("handler.driver = 'hand'\nreader.driver = 'folder'\npeople.seed_cells = false")
    (task,) = bench.submit().run().tasks()
    assert str(bench.folder) not in task.instructions
    assert "\n- worklists/one-r1/one-r1-sheet.html\n" in task.instructions
    assert (bench.folder / "worklists/one-r1/one-r1-sheet.html").is_file()


def test_an_undosed_plate_follows_a_change_of_robot(rig):
    lab = "reader.driver = 'folder'\nhandler.driver = "
    before = rig(lab + "'hand'").submit().run().plan()
    bench = rig(lab + "'opentrons'\nhandler.left = 'p300_multi_gen2'")
    bench.run().answer(kind="seed")
    assert "protocol.py" in bench.run().tasks()[0].instructions
    assert bench.plan().layout == before.layout and "p300_multi" in bench.plan().tips()


def test_whoever_takes_a_plate_from_a_connected_handler_is_told_to_put_its_lid_on(rig):
    bench = rig(ATTENDED).submit()
    while not bench.run().plate().dosed_at:
        bench.answer()
    assert bench.answer().instructions.endswith("transfer station. Put its lid on.")
