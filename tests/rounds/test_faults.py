"""Instruments that fail, a record that cannot be written, and a clock that is set."""

import sqlite3
import threading
from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import event

from occamlab.bench.clock import Timekeeper
from occamlab.errors import OccamlabError
from occamlab.rounds import actions
from occamlab.store import reports
from occamlab.store.database import StoreError
from occamlab.store.states import TaskKind
from occamlab_drivers.interfaces import InstrumentError, OutOfTipsError
from occamlab_drivers.simulated import VirtualClock
from tests.rig import MONDAY, ROUTINE, analyze, cheap, design

ONLY_ROUTINE = {"stand_in_does": [TaskKind(kind) for kind in ROUTINE]}


def failing(call_name, numbers, *, after=False, error=InstrumentError):
    def meddle(name, number, call):
        if name != call_name or number not in numbers:
            return call()
        if after:
            call()
        raise error("jammed")

    return meddle


@pytest.mark.parametrize("after", [False, True])
def test_a_failed_transfer_is_never_repeated_and_complete_wells_can_be_kept(rig, after):
    meddle = {"handler": failing("transfer", [16], after=after)}
    bench = rig(meddle=meddle, **ONLY_ROUTINE).submit().run()
    transfers = bench.plan().transfers
    lost = {transfer.destination.well for transfer in transfers[15:]}
    assert 0 < len(lost) < 4
    task = bench.answer("keep", kind="cut_short")
    assert f"keep the {4 - len(lost)} of 4 wells" in task.instructions
    assert bench.run().executed() == list(transfers[: 15 + after])
    assert {w.well for w in bench.plate().contents if not w.counted} == lost
    assert len(bench.observations()) == 4 - len(lost)


def test_a_failed_transfer_uses_its_tip_but_not_its_stock(rig):
    bench = rig(meddle={"handler": failing("transfer", [1])}, **ONLY_ROUTINE).submit().run()
    usage = bench.report().usage
    assert (sum(usage.tips.values()), usage.reagents_ul) == (1, {})


def test_keeping_or_discarding_is_never_assumed(rig):
    bench = rig(meddle={"handler": failing("transfer", [16])}, **ONLY_ROUTINE).submit().run()
    with pytest.raises(OccamlabError, match="takes the answer keep or discard"):
        bench.answer()
    bench.answer("discard")
    assert [done.plate for done in bench.run().report().rounds] == ["one-r1b"]
    assert len(bench.executed("one-r1")) == 15


def test_a_hung_transfer_times_out_and_the_handler_is_not_used_while_it_hangs(rig):
    release = threading.Event()

    def meddle(name, number, call):
        if (name, number) == ("transfer", 2):
            release.wait(60)
            return None
        return call()

    bench = rig("timeouts.transfer_s = 0.5", meddle={"handler": meddle}, **ONLY_ROUTINE)
    assert "no answer within 0.5 s" in bench.submit().run().answer("discard").instructions
    (task,) = bench.run().tasks()
    assert "still inside a call" in task.instructions
    assert bench.executed("one-r1b") == []
    release.set()


def test_a_handler_that_cannot_connect_waits_for_repair_with_nothing_dispensed(rig):
    bench = rig(meddle={"handler": failing("connect", [1, 2, 3])}, **ONLY_ROUTINE).submit().run()
    assert bench.executed() == []
    assert "Nothing has been dispensed" in bench.answer("retry", kind="repair").instructions
    assert bench.run().executed() == list(bench.plan().transfers)


def test_racks_with_fewer_tips_than_declared_bring_a_refill_and_no_abort(rig):
    meddle = {"handler": failing("prepare", [2], error=OutOfTipsError)}
    bench = rig(meddle=meddle).submit(rounds=2).run()
    assert [done.plate for done in bench.report().rounds] == ["one-r1", "one-r2"]
    assert any("tip rack" in event.message for event in bench.events("stand_in"))


def test_a_driver_that_would_repeat_a_transfer_is_refused(rig):
    def meddle(name, number, call):
        return [*call(), [0]] if name == "prepare" else call()

    bench = rig(meddle={"handler": meddle}, **ONLY_ROUTINE).submit().run()
    assert ("exactly one step" in bench.tasks()[0].instructions, bench.executed()) == (True, [])


def test_a_read_is_tried_again_on_a_fresh_connection(rig):
    bench = rig(meddle={"reader": failing("read", [1, 2], error=OSError)}).submit().run()
    assert len(bench.observations()) == 4
    assert bench.bench.reader.calls == {"connect": 3, "read": 3, "close": 2}


def test_a_dead_reader_holds_its_plate_and_stops_no_other(rig):
    bench = rig(meddle={"reader": failing("read", [1, 2, 3])}, **ONLY_ROUTINE)
    bench.submit().submit("two").run()
    assert bench.report("two").verdict == "budget_spent"
    assert "the reader failed: jammed" in bench.events("task")[0].message
    bench.answer("retry")
    assert len(bench.run().observations()) == 4


def test_a_dead_reader_is_reported_at_the_start(rig):
    bench = rig(meddle={"reader": failing("connect", [1])})
    bench.scheduler.check_reader()
    assert "Mend the reader" in bench.run().events("instrument")[0].message


@pytest.mark.parametrize("verb", ["store", "fetch"])
def test_a_failed_incubator_move_goes_to_a_person(rig, verb):
    bench = rig(meddle={"incubator": failing(verb, [1])}, **ONLY_ROUTINE).submit(rounds=2)
    bench.run().answer(kind="incubator")
    assert len(bench.run().observations()) == 8
    assert bench.bench.incubator.calls[verb] == 2


def test_one_campaigns_failure_stops_no_other_and_it_can_be_resumed(rig):
    broken = {"one"}

    def fragile(campaign, wells, **options):
        if wells and campaign.name in broken:
            raise ZeroDivisionError("no posterior")
        return analyze(campaign, wells, **options)

    bench = rig(methods=cheap(fragile, design)).submit().submit("two", rounds=2).run()
    assert (bench.report().state, len(bench.report("two").rounds)) == ("failed", 2)
    assert "ZeroDivisionError: no posterior" in bench.report().reason
    broken.clear()
    actions.resume(bench.store, "one", "tester")
    assert bench.run().report().verdict == "budget_spent"


def test_a_cancelled_campaign_whose_evidence_fails_is_not_weighed_for_ever(rig):
    def fragile(campaign, wells, **options):
        return analyze(campaign, wells, **options) if len(wells) != 3 else 1 / 0

    bench = rig(methods=cheap(fragile, design)).submit(rounds=2).run_to("designed", "one-r2")
    actions.cancel(bench.store, "one", "tester")
    actions.exclude(bench.store, "one-r1", [bench.observations()[0].well], "x", "tester")
    assert (bench.run().report().verdict, len(bench.events("failed"))) == ("cancelled", 1)


def test_plates_that_keep_failing_stop_the_campaign(rig):
    bench = rig(meddle={"handler": failing("transfer", range(99))}).submit().run()
    assert (bench.report().state, len(bench.report().plates)) == ("failed", 3)


def test_a_plate_that_fails_its_checks_counts_only_if_a_person_keeps_it(rig):
    changes = "plate = { blanks = 4, references = 4 }"
    bench = rig(changes, respond=lambda _, wells: [1.0] * len(wells), **ONLY_ROUTINE)
    bench.submit().run()
    assert (bench.plate().state, bench.observations()) == ("failed_qc", [])
    assert "No condition differs" in bench.answer("retry").instructions
    actions.exclude(bench.run().store, "one-r1", [bench.plate().contents[0].well], "x", "tester")
    bench.answer("keep")
    assert len(bench.run().observations()) == 9
    assert len(bench.events("read")) == 2


def test_saturated_wells_are_censored(rig):
    bench = rig("simulation.saturation = 9\nsimulation.sigma = 0\nsimulation.pipetting_error = 0")
    wells = bench.submit(wells=3).run().observations()
    (censored,) = (well for well in wells if well.censored)
    assert censored.doses["L"] == pytest.approx(100)
    assert censored.value == max(well.value for well in wells if not well.censored)
    assert censored.well in bench.events("wells")[0].message


def test_a_locked_record_stops_new_steps_and_loses_no_outcome(rig):
    locker = []

    def meddle(name, number, call):
        if (name, number) in (("transfer", 3), ("read", 1)):
            locker.append(sqlite3.connect(bench.store.path, check_same_thread=False))
            locker[-1].execute("BEGIN IMMEDIATE")
        return call()

    bench = rig(meddle={"handler": meddle, "reader": meddle}, patience_s=0.05).submit()
    for executed in (3, None):
        for _ in range(2):
            with pytest.raises(StoreError, match="locked by another program"):
                bench.run()
        assert reports.status(bench.store).campaigns[0].verdict == "running"
        assert len(bench.executed()) <= (executed or len(bench.plan().transfers))
        locker.pop().close()
    assert bench.run().executed() == list(bench.plan().transfers)
    assert (len(bench.observations()), bench.bench.reader.calls["read"]) == (4, 1)


def test_a_full_disk_pauses_the_daemon_until_there_is_room(rig):
    bench = rig().submit(wells=60).run_to("mounting")
    with closing(sqlite3.connect(bench.store.path)) as db:
        pages = [db.execute("PRAGMA page_count").fetchone()[0]]

    # SQLite gives the same error at its limit of pages as on a full disk.
    @event.listens_for(bench.store.engine, "checkout")
    def limit(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {pages[0]}")

    heard = []

    def on_event(told):
        heard.append(told)
        if told.kind == "paused":
            pages[0] = 10**6

    bench.daemon(on_event=on_event).serve(until=lambda: bench.report().state == "finished")
    (pause,) = (told for told in heard if told.kind == "paused")
    assert "the disk is full; free some space" in pause.message
    assert (len(bench.events("recovered")), len(bench.observations())) == (1, 62)
    assert "the disk is full" in (bench.folder / "occamlab.log").read_text(encoding="utf-8")


@pytest.mark.parametrize("jump_h", [30, -30, 1])
def test_setting_the_clock_neither_shortens_nor_lengthens_an_incubation(rig, jump_h):
    class Settable(VirtualClock):
        error = timedelta(0)

        def now(self):
            return super().now() + self.error

    clock = Settable(MONDAY)
    time = Timekeeper(clock, lambda: (clock.now() - clock.error - MONDAY).total_seconds())
    bench = rig(time=time).submit().run()
    bench.sleep(3600)
    clock.error = timedelta(hours=jump_h)
    bench.run().sleep(22.9 * 3600)
    assert bench.run().states() == {"one-r1": "incubating"}
    bench.sleep(0.2 * 3600)
    assert (bench.run().plate().state, bench.plate().flags) == ("done", ())
    assert len(bench.events("clock")) == 1


def test_a_first_stop_finishes_the_mixtures_and_a_second_only_the_step(rig):
    def meddle(name, number, call):
        if (name, number) == ("transfer", 2):
            for _ in range(stops):
                daemon.stop()
        return call()

    for stops, name in ((1, "one"), (2, "two")):
        bench = rig(meddle={"handler": meddle}).submit(name)
        daemon = bench.daemon()
        daemon.serve()
        planned = bench.plan(f"{name}-r1").cells_from
        assert len(bench.executed(f"{name}-r1")) == (planned if stops == 1 else 2)
        if stops == 1:
            assert rig().run().executed() == list(bench.plan().transfers)
    assert [task.kind for task in rig(**ONLY_ROUTINE).run().tasks()] == ["cut_short"]
