"""Updates and designs in real worker processes, which are stopped, crash, and take turns."""

import json
import os
import subprocess
import sys
import threading
from datetime import timedelta

import pytest

from occamlab.rounds import actions, refreshing
from occamlab.rounds.corrections.amendments import amend
from occamlab.store import reports
from tests.jobs.stand_ins import IN_WORKER, SIGNALS, is_gone, pids, wait_for
from tests.rig import CHEAP, analyze, campaign_text, cheap, design


@pytest.fixture(autouse=True)
def signals(tmp_path, monkeypatch):
    monkeypatch.setenv(SIGNALS, str(tmp_path))


def computing_slowly(rig):
    return rig(methods=IN_WORKER).submit("slow").run(lambda: pids("slow"))


def computing(bench):
    return reports.status(bench.store).computing


def test_cancelling_ends_the_process_and_a_restart_computes_nothing(rig):
    bench = computing_slowly(rig)
    actions.cancel(bench.store, "slow", "tester")
    bench.scheduler.tick()
    wait_for(lambda: is_gone(*pids("slow")))
    assert (computing(bench), bench.events("failed")) == ((), [])

    restarted = rig(methods=IN_WORKER)
    restarted.scheduler.tick()
    assert not restarted.scheduler.busy


def test_amending_ends_the_process_and_the_new_text_is_analysed(rig):
    bench = computing_slowly(rig)
    amend(bench.store, campaign_text("slow").replace("models.flat", "models.level"), "tester")
    assert set(bench.run().report("slow").models) == {"level", "rising"}
    wait_for(lambda: is_gone(pids("slow")[0]))


def test_a_stopped_daemon_ends_the_process_and_a_restart_computes_it_again(rig, tmp_path):
    bench = rig(methods=IN_WORKER).submit("slow")
    daemon = bench.daemon()
    threading.Thread(
        target=lambda: (wait_for(lambda: computing(bench) and pids("slow")), daemon.stop())
    ).start()
    daemon.serve()
    assert is_gone(*pids("slow"))
    assert (computing(bench), bench.report("slow").state) == ((), "active")
    (tmp_path / "mended").touch()
    assert rig(methods=IN_WORKER).run().report("slow").verdict == "budget_spent"


def test_a_sound_campaign_finishes_beside_a_slow_job_which_then_finishes_too(
    rig, tmp_path, monkeypatch
):
    monkeypatch.setattr("occamlab.jobs.turns.TURN_S", 0.1)
    bench = computing_slowly(rig).submit("sound", rounds=2)
    bench.run(lambda: bench.report("sound").verdict != "running")
    assert (len(bench.report("sound").rounds), bench.report("slow").plates) == (2, ())
    assert len(set(pids("sound"))) == 1, "a worker is kept from job to job"
    assert len(pids("slow")) == 1 and not is_gone(*pids("slow"))
    assert os.getpid() not in pids("slow") + pids("sound")
    (tmp_path / "mended").touch()
    assert bench.run().report("slow").verdict == "budget_spent"


def test_status_says_how_far_a_job_has_got_and_the_log_does_not(rig, occamlab, monkeypatch):
    monkeypatch.setattr("occamlab.jobs.turns.TURN_S", 1000)
    bench = computing_slowly(rig).submit("sound")
    bench.run(lambda: [job.doing for job in computing(bench)] == ["flat: 60% of the way", ""])
    jobs = json.loads(occamlab("status", "--json", "--dir", bench.folder).stdout)["computing"]
    assert [(job["campaign"], job["step"], job["waiting"]) for job in jobs] == [
        ("slow", "update", False),
        ("sound", "update", True),
    ]
    shown = occamlab("status", "--dir", bench.folder).stdout
    assert "Now updating the evidence" in shown and "(flat: 60% of the way)" in shown
    assert "Waiting for other campaigns before updating the evidence" in shown
    assert "60%" not in occamlab("log", "--dir", bench.folder).stdout

    # A daemon that is killed leaves its rows behind, and no longer writes them.
    monkeypatch.setattr(reports, "_JOB_SILENCE", timedelta(0))
    assert computing(bench) == ()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("crash", "crashed, with exit code 3"),
        ("greedy", "ran out of memory"),
        pytest.param(
            "killed",
            "was killed, most likely because the computer ran out of memory",
            marks=pytest.mark.skipif(os.name == "nt", reason="Windows kills nothing for memory"),
        ),
    ],
)
def test_a_job_that_loses_its_worker_twice_stops_only_its_campaign(rig, tmp_path, name, cause):
    bench = rig(methods=IN_WORKER).submit(name).submit("sound").run()
    assert (bench.report(name).state, bench.report("sound").verdict) == ("failed", "budget_spent")
    assert (
        f"its update failed a second time, as the computation {cause}" in bench.report(name).reason
    )
    assert len(bench.events("failed")) == 1
    restarted = rig(methods=IN_WORKER).run()
    assert len(pids(name)) == 2

    (tmp_path / "mended").touch()
    actions.resume(bench.store, name, "tester")
    assert restarted.run().report(name).verdict == "budget_spent"


def test_a_single_crash_costs_one_step(rig):
    bench = rig(methods=IN_WORKER).submit("once").run()
    assert (bench.report("once").verdict, bench.events("failed")) == ("budget_spent", [])
    assert ["is tried once more" in note.message for note in bench.events("note")] == [True]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no process groups to kill")
def test_a_killed_daemon_leaves_no_process_behind(rig, tmp_path):
    rig().submit("parent")
    # The script has no `__main__` guard, so a worker that imported it would run a second daemon.
    (script := tmp_path / "script.py").write_text(
        f"import pathlib, sys\nsys.path[:] = {sys.path!r}\n"
        "from tests.jobs.stand_ins import IN_WORKER\nfrom tests.rig import Rig\n"
        f"Rig(pathlib.Path({str(tmp_path)!r}), methods=IN_WORKER).daemon().serve()\n",
        encoding="utf-8",
    )
    with subprocess.Popen([sys.executable, script]) as daemon:
        try:
            wait_for(lambda: pids("child") or daemon.poll() is not None)
            started = [*pids("parent"), *pids("child")]
            assert [is_gone(pid) for pid in started] == [False, False]
        finally:
            daemon.kill()
    wait_for(lambda: all(map(is_gone, started)))


def test_without_a_daemon_cancelling_stops_a_refresh_too(rig):
    bench = rig().submit("slow")
    arguments = bench.store, "slow", IN_WORKER, lambda _: None
    (thread := threading.Thread(target=refreshing.refresh, args=arguments, daemon=True)).start()
    wait_for(lambda: pids("slow") and computing(bench))
    actions.cancel(bench.store, "slow", "tester")
    wait_for(lambda: not thread.is_alive() and is_gone(*pids("slow")))
    assert computing(bench) == ()


def test_an_exclusion_after_cancelling_is_analysed_unless_that_is_cancelled_too(rig):
    bench = rig().submit(rounds=2).run_to("designed", "one-r2")
    actions.cancel(bench.store, "one", "tester")
    evidence = []
    for cancelled_again in (False, True):
        actions.exclude(bench.store, "one-r1", [bench.observations()[0].well], "bubble", "tester")
        if cancelled_again:
            assert "not analysed" in actions.cancel(bench.store, "one", "tester")
        refreshing.refresh(bench.store, "one", CHEAP, lambda _: None)
        evidence.append(bench.run().report().models["rising"].log_evidence)
    assert evidence == pytest.approx([0.6, 0.6])


def test_pausing_stops_a_design(rig):
    begun, ended = threading.Event(), threading.Event()

    def endless(*_, progress, **__):
        begun.set()
        try:
            wait_for(lambda: progress("designing"))
        finally:
            ended.set()

    bench = rig(methods=cheap(design=endless)).submit().run(begun.is_set)
    actions.pause(bench.store, "one", "tester")
    assert (bench.run().report().state, ended.wait(60)) == ("paused", True)


@pytest.mark.parametrize(("excluded", "analysed"), [(False, [4, 8]), (True, [7])])
def test_an_update_outlives_a_later_plate_but_not_an_exclusion(rig, excluded, analysed):
    release, begun = threading.Event(), threading.Event()

    def held(campaign, wells, **options):
        if len(wells) == 4:
            begun.set()
            assert release.wait(60)
        return analyze(campaign, wells, **options)

    bench = rig(methods=cheap(held, design)).submit(rounds=2, in_flight=2).run(begun.is_set)
    bench.sleep(3600)
    bench.run(lambda: not bench.states())
    if excluded:
        actions.exclude(bench.store, "one-r1", [bench.observations()[0].well], "bubble", "tester")
    release.set()
    sizes = [event.message.split(", ")[2].split()[0] for event in bench.run().events("evidence")]
    assert list(map(int, sizes)) == analysed
