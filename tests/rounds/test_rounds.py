"""Campaigns with no fault: rounds, verdicts, people, supplies and shared instruments."""

import threading
from datetime import timedelta
from functools import partial

import pytest

from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.rounds import actions, refreshing
from occamlab.store import queries, reports
from tests.rig import CHEAP, MONDAY, NATS_A_WELL, ROUTINE, analyze, cheap, design

ATTENDED = "simulation.operator = false\n"


def test_a_campaign_stops_at_the_first_round_past_its_threshold(rig):
    report = rig().submit(rounds=9, threshold=10).run().report()
    # Four wells a round give 0.8 nats, and ln 10 is 2.3.
    assert (report.verdict, report.best_model) == ("decided", "rising")
    assert [(r.round, r.wells, r.total_wells) for r in report.rounds] == [
        (1, 4, 4),
        (2, 4, 8),
        (3, 4, 12),
    ]
    assert report.usage.hours == pytest.approx(72, abs=0.5)


def test_observations_carry_the_doses_reached_and_their_routes(rig):
    bench = rig("stocks.L = { concentration = 1, unit = 'mM' }").submit().run()
    plan, wells = bench.plan(), bench.observations()
    assert {w.well: w.doses["L"] for w in wells} == {
        placed.well: plan.reached[placed.well].get("L", 0) for placed in plan.layout.wells
    }
    assert all(w.routes["L"] for w in wells if w.doses["L"])
    assert all(w.value == pytest.approx(0.1 + 0.1 * w.doses["L"], rel=0.5) for w in wells)
    assert bench.executed() == list(plan.transfers)


def test_the_last_plate_shrinks_to_the_budget_of_wells(rig):
    report = rig().submit(wells=4, rounds=9, budget_wells=10).run().report()
    assert ([r.wells for r in report.rounds], report.verdict) == ([6, 4], "budget_spent")


def test_a_budget_too_small_for_another_plate_is_spent(rig):
    report = rig().submit(wells=4, rounds=9, budget_wells=8).run().report()
    assert ([r.wells for r in report.rounds], report.verdict) == ([6], "budget_spent")


def test_a_plate_that_would_not_help_is_not_made(rig):
    report = rig(methods=cheap(analyze, partial(design, gain=0))).submit(rounds=9).run().report()
    assert (report.verdict, len(report.plates)) == ("indistinguishable", 1)


def test_existing_data_start_the_evidence(rig):
    data = [Observation(doses={"L": 5}, value=1, plate=p) for p in ("", "", "old", "data")]
    bench = rig().submit(data=data).run()
    report = bench.report()
    assert [(r.round, r.wells, r.total_wells) for r in report.rounds] == [(1, 4, 8)]
    assert [p.name for p in report.plates] == ["one:data_", "one:old", "one:data", "one-r1"]
    assert len({well.plate for well in bench.observations()}) == 4


def test_existing_data_may_decide_without_a_plate(rig):
    data = [Observation(doses={"L": 5}, value=1)] * 20
    report = rig().submit(data=data, threshold=10).run().report()
    assert (report.verdict, report.best_model, report.rounds) == ("decided", "rising", ())


def test_every_task_waits_for_a_person_across_restarts(rig):
    changes = ATTENDED + "people.approve_designs = true"
    rig(changes).submit()
    kinds = []
    while (bench := rig(changes).run()).tasks():
        assert rig(changes).run().tasks() == bench.tasks()
        assert bool(bench.executed()) == ("load" in kinds)
        kinds.append(bench.answer().kind)
    assert kinds == ["approve", "seed", "load", "move", "move", "move"]
    assert bench.report().verdict == "budget_spent"
    assert {event.by for event in bench.events("confirmed")} == {"tester"}


def test_a_plate_not_yet_dosed_follows_a_change_of_stock(rig):
    before = rig().submit().run_to("dispensing").plan()
    with pytest.raises(OccamlabError, match="the changed lab file cannot make it"):
        rig("stocks.L = { concentration = 0.1, unit = 'uM' }")
    bench = rig(ATTENDED + "stocks.L = { concentration = 0.5, unit = 'uM' }").run()
    assert "L at 0.5 uM" in bench.tasks()[0].instructions
    assert bench.plan().layout == before.layout
    drawn_ul = [sum(r.used_ul for r in p.reagents if r.name == "L") for p in (before, bench.plan())]
    assert drawn_ul[1] == pytest.approx(2 * drawn_ul[0], rel=0.02)


def test_a_rejected_design_gives_way_to_another(rig):
    bench = rig("people.approve_designs = true").submit().run()
    bench.answer("reject")
    assert bench.run().answer().plate == "one-r1b"
    assert [(r.round, r.plate) for r in bench.run().report().rounds] == [(1, "one-r1b")]
    assert bench.plan("one-r1") != bench.plan("one-r1b")
    assert bench.executed("one-r1") == []


def test_an_answer_is_taken_once_and_must_be_one_of_the_choices(rig):
    bench = rig(ATTENDED).submit().run()
    with pytest.raises(OccamlabError, match="takes the answer done"):
        bench.answer("keep")
    task = bench.answer()
    with pytest.raises(OccamlabError, match=r"already answered \(done\) by tester"):
        actions.confirm(bench.store, task.id, None, "another")
    with pytest.raises(OccamlabError, match="there is no task 99"):
        actions.confirm(bench.store, 99, None, "another")


def test_work_is_fitted_into_working_hours(rig):
    bench = rig("people.hours = '09:00-17:00'\nassay.settle_hours = 24").submit(rounds=3).run()
    plates = bench.report().plates
    # Seeded on Monday and on Wednesday; a third seeding on Friday would be dosed on Saturday.
    assert [(p.dosed_at - MONDAY + timedelta(hours=2)).days for p in plates] == [1, 3, 8]
    assert all(9 <= at.hour < 17 for p in plates for at in (p.dosed_at, p.read_at))
    assert not any(plate.flags for plate in plates)


@pytest.mark.parametrize(
    ("changes", "mend"),
    [
        (
            "dilution.pipettes = [{name='p', min_ul=1, max_ul=200, step_ul=0.1, tips=16}]",
            "Replace every p tip rack",
        ),
        ("stocks.L = { concentration = 500, volume_ul = 220 }", "Fill the L stock up to 220 µL"),
    ],
)
def test_supplies_are_asked_for_before_they_run_out(rig, changes, mend):
    bench = rig(ATTENDED + changes).submit(rounds=2)
    refills = []
    while bench.run().tasks():
        if (task := bench.answer()).kind == "refill":
            refills.append(task)
            assert bench.executed(task.plate) == []
    assert [(task.plate, mend in task.instructions) for task in refills] == [("one-r2", True)]
    assert len(bench.report().rounds) == 2


def test_each_transfer_costs_its_stock_a_little_more_than_its_volume(rig):
    bench = rig().submit().run()
    (stock,) = (reagent for reagent in bench.plan().reagents if reagent.concentrations)
    left = {supply.name: supply.left for supply in reports.status(bench.store).supplies}
    assert left["L"] == pytest.approx(1000 - 1.2 * stock.used_ul)
    assert bench.report().usage.reagents_ul["L"] == pytest.approx(stock.used_ul)
    assert bench.report().usage.tips == {k: n for k, n in bench.plan().tips().items() if n}


def test_campaigns_share_the_bench_without_meeting_on_it(rig):
    bench = rig("incubator = { driver = 'simulated', slots = 2 }")
    for name in ("one", "two", "three"):
        bench.submit(name, rounds=2)
    seen = []
    bench.run(lambda: seen.append(list(bench.states().values())))
    assert any({"incubating", "dispensing"} <= set(states) for states in seen)
    for together, most in (
        ({"refilling", "loading", "dispensing", "dosed", "unloading"}, 1),
        ({"fetching", "mounting", "reading"}, 1),
        ({"unloading", "storing", "fetching", "mounting"}, 1),
        ({"incubating"}, 2),
    ):
        assert max(sum(state in together for state in states) for states in seen) == most
    for name in ("one", "two", "three"):
        assert [plate.flags for plate in bench.report(name).plates] == [(), ()]


def test_inference_never_holds_up_a_read(rig):
    release = threading.Event()

    def slow(campaign, *arguments, **options):
        assert campaign.name == "one" or release.wait(60)
        return analyze(campaign, *arguments, **options)

    bench = rig(methods=cheap(slow, design)).submit().run_to("incubating")
    bench.submit("two").run(lambda: bench.scheduler.busy)
    bench.sleep(24 * 3600)
    bench.run(lambda: not bench.states())
    assert bench.plate().read_at and not bench.plate().flags
    assert not bench.scheduler.runtime.jobs.turns()[2].done
    release.set()
    assert bench.run().report("two").verdict == "budget_spent"


def test_a_late_read_is_recorded_and_flagged(rig):
    bench = rig().submit().run_to("incubating")
    bench.sleep(27 * 3600)
    assert bench.run().plate().flags == ("read 3.0 h late",)
    assert len(bench.observations()) == 4


def test_a_paused_campaign_reads_its_dosed_plate_and_starts_no_other(rig):
    bench = rig().submit(rounds=2).run_to("dosed")
    actions.pause(bench.store, None, "tester")
    report = bench.run().report()
    assert (report.state, len(report.plates), len(report.rounds)) == ("paused", 1, 1)
    actions.resume(bench.store, "one", "tester")
    assert len(bench.run().report().rounds) == 2


@pytest.mark.parametrize("state", ["queued", "loading", "dispensing"])
def test_a_pause_before_dosing_frees_the_deck(rig, state):
    bench = rig().submit().run_to(state)
    actions.pause(bench.store, "one", "tester")
    assert bench.submit("two").run().report("two").verdict == "budget_spent"
    assert bench.executed() == []
    actions.resume(bench.store, "one", "tester")
    assert bench.run().executed() == list(bench.plan().transfers)


def test_a_cancelled_plate_keeps_its_slot_until_it_is_taken_out(rig):
    bench = rig(ATTENDED).submit()
    while bench.run(time_passes=False).tasks():
        assert bench.answer().kind in ROUTINE
    actions.cancel(bench.store, "one", "tester")
    assert "slot 0" in bench.run().answer(kind="clear").instructions
    report = bench.run().report()
    assert (report.verdict, report.plates[0].state) == ("cancelled", "discarded")
    with pytest.raises(OccamlabError, match="already ended"):
        actions.resume(bench.store, "one", "tester")


def test_cancelling_stops_a_dispense_after_the_step_under_way(rig):
    def meddle(name, number, call):
        if (name, number) == ("transfer", 2):
            actions.cancel(bench.store, "one", "tester")
        return call()

    bench = rig(meddle={"handler": meddle}).submit()
    assert len(bench.run().executed()) == 2
    assert bench.plate().state == "discarded"


def test_an_exclusion_is_a_new_revision_and_can_be_undone(rig):
    bench = rig().submit(rounds=9, threshold=10).run()
    before, well = bench.report(), bench.observations()[0]
    actions.exclude(bench.store, "one-r1", [well.well.lower()], "a bubble", "tester")
    assert bench.report().verdict == "running"
    report = bench.run().report()
    assert report.models["rising"].log_evidence == pytest.approx(11 * NATS_A_WELL)
    assert (report.state, report.verdict, len(report.plates)) == ("paused", "running", 3)
    (shown,) = (w for w in bench.plate().contents if w.well == well.well)
    assert (shown.value, shown.counted, shown.note) == (well.value, False, "excluded: a bubble")

    actions.include(bench.store, "one-r1", [well.well], "tester")
    refreshing.refresh(bench.store, "one", CHEAP, lambda _: None)
    assert (bench.report().verdict, bench.report().models) == ("decided", before.models)
    with bench.store.reading() as db:
        assert [r.wells for r in queries.revisions(db, 1)] == [0, 4, 8, 12, 11, 12]


def test_a_whole_plate_can_be_excluded_and_mistakes_are_refused(rig):
    bench = rig().submit(rounds=2).run()
    actions.exclude(bench.store, "one-r1", [], "contaminated", "tester")
    assert {well.plate for well in bench.observations()} == {"one-r2"}
    for plate, wells, reason, complaint in (
        ("one-r1", [], "again", "already excluded"),
        ("one-r2", [], " ", "needs its reason"),
        ("one-r2", ["Z99"], "x", "not a well"),
        ("one-r2", ["P24"], "x", "no observation in P24"),
        ("one-r22", [], "x", "did you mean one-r2"),
    ):
        with pytest.raises(OccamlabError, match=complaint):
            actions.exclude(bench.store, plate, wells, reason, "tester")
    with pytest.raises(OccamlabError, match="not excluded"):
        actions.include(bench.store, "one-r2", [], "tester")


def test_evidence_from_before_an_exclusion_gives_no_verdict(rig):
    def excluding(campaign, wells, **options):
        if len(wells) == 4:
            actions.exclude(bench.store, "one-r1", [wells[0].well], "a bubble", "tester")
        return analyze(campaign, wells, **options)

    # Four wells pass this threshold, and three do not.
    bench = rig(methods=cheap(excluding, design)).submit(threshold=2)
    assert bench.run().report().verdict == "budget_spent"


def test_names_of_any_kind_make_plain_and_distinct_plate_names(rig):
    bench = rig()
    for name in ("../A b", "a/B", "実験"):
        bench.submit(name)
    bench.run()
    names = [bench.report(name).plates[0].name for name in ("../A b", "a/B", "実験")]
    assert names == ["A-b-r1", "a-B-2-r1", "plate-r1"]
