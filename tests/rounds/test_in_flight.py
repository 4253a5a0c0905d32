"""Several plates of one campaign under way at once."""

from functools import partial

from occamlab.rounds import actions
from tests.rig import MONDAY, analyze, cheap, design
from tests.rounds.by_hand import LAB, give, to_the_read

OFFICE = "people.hours = '09:00-17:00'\nassay.settle_hours = 24"


def test_each_plate_is_designed_given_the_pending_ones(rig):
    asked = []

    def spy(campaign, analysis, wells, *, pending, **options):
        asked.append((len(wells), pending))
        return design(campaign, analysis, wells, **options)

    bench = rig(OFFICE, methods=cheap(design=spy)).submit(rounds=6, in_flight=3)
    under_way = []
    bench.run(lambda: under_way.append(len(bench.states())))
    assert [(read, len(pending)) for read, pending in asked] == [
        (read, pending) for read in (0, 12) for pending in range(3)
    ]
    assert asked[1][1] == [[placed.condition for placed in bench.plan().layout.wells]]
    report = bench.report()
    assert (max(under_way), report.verdict, len(report.rounds)) == (3, "budget_spent", 6)
    # One at a time, the sixth plate would be read on the third Friday.
    assert (report.plates[-1].read_at.date() - MONDAY.date()).days == 4
    assert len({frozenset(bench.plan(plate.name).reached) for plate in report.plates}) == 6
    assert all(bench.executed(p.name) == list(bench.plan(p.name).transfers) for p in report.plates)


def test_the_budget_counts_pending_plates(rig):
    bench = rig(OFFICE).submit(wells=4, rounds=9, budget_wells=10, in_flight=3)
    bench.submit("two", rounds=2, in_flight=5).run()
    assert [plate.wells for plate in bench.report().plates] == [6, 4]
    assert [plate.name for plate in bench.report("two").plates] == ["two-r1", "two-r2"]
    assert {bench.report(name).verdict for name in ("one", "two")} == {"budget_spent"}


def test_plates_are_absorbed_in_any_order_and_a_discarded_one_is_made_again(rig):
    bench = to_the_read(rig(LAB).submit(rounds=3, in_flight=3))
    give(bench, "one-r3")
    actions.confirm(bench.store, bench.tasks()[1].id, "discard", "tester")
    give(to_the_read(bench), "one-r2b")
    give(bench, "one-r1")
    report = bench.report()
    assert [(r.round, r.plate, r.total_wells) for r in report.rounds] == [
        (3, "one-r3", 12),
        (2, "one-r2b", 24),
        (1, "one-r1", 36),
    ]
    assert report.verdict == "budget_spent"


def with_a_verdict_and_two_plates_left(rig, **options):
    """one-r1 decides; one-r2 is dosed, and one-r3 waits to be seeded."""
    bench = rig(LAB, **options).submit(rounds=9, threshold=10, in_flight=3)
    while tasks := [t for t in bench.run().tasks() if t.plate != "one-r3" and t.kind != "read"]:
        actions.confirm(bench.store, tasks[0].id, None, "tester")
    give(bench)
    return bench


def test_after_a_verdict_dosed_plates_still_count_and_undosed_ones_are_withdrawn(rig):
    bench = with_a_verdict_and_two_plates_left(rig)
    assert (bench.report().verdict, bench.states()) == ("decided", {"one-r2": "awaiting_export"})
    assert "able to change this: one-r2." in bench.events("verdict")[0].message
    assert bench.plate("one-r3").trouble == "its campaign has a verdict"
    give(bench, "one-r2")
    report = bench.report()
    assert (report.verdict, report.rounds[-1].total_wells, bench.tasks()) == ("decided", 24, ())


def test_a_plate_read_after_the_verdict_can_reopen_it(rig):
    def fickle(campaign, wells, **options):
        return analyze(campaign, wells[:1] if len(wells) == 24 else wells, **options)

    bench = with_a_verdict_and_two_plates_left(rig, methods=cheap(fickle))
    give(bench, "one-r2")
    assert (bench.report().state, bench.report().verdict) == ("active", "running")
    assert "is reopened" in bench.events("verdict")[-1].message
    assert list(bench.states()) == ["one-r3b", "one-r4", "one-r5"]


def test_no_plate_is_added_that_would_not_help_and_the_pending_ones_are_waited_for(rig):
    calls = []

    def futile_after_two(*arguments, **options):
        calls.append(len(options["pending"]))
        return partial(design, gain=0.5 * (len(calls) <= 2))(*arguments, **options)

    bench = to_the_read(
        rig(LAB, methods=cheap(design=futile_after_two)).submit(in_flight=2, rounds=9)
    )
    give(bench)
    assert (bench.report().verdict, list(bench.states())) == ("running", ["one-r2"])
    give(bench, "one-r2")
    assert (bench.report().verdict, calls) == ("indistinguishable", [0, 1, 1, 0])


def test_a_verdicts_warnings_reach_its_alert_and_the_status(rig):
    def wary(*arguments, **options):
        return analyze(*arguments, **options).model_copy(update={"warnings": ("One plate rules.",)})

    bench = rig(methods=cheap(wary)).submit(threshold=2).run()
    assert bench.events("verdict")[0].message.endswith("One plate rules.")
    assert bench.report().warnings == ("One plate rules.",)
