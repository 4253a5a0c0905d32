"""SIGKILL at every change of state, and inside every instrument's call."""

import itertools
import multiprocessing
import shutil
from collections import Counter
from contextlib import closing

import pytest

from occamlab.store.states import CLOSED, PlateState, TaskKind
from tests.daemon.crashes import CHANGES, die_at
from tests.rig import ROUTINE, Rig
from tests.rounds.timed import cells, timed_text


def crashed(start, **options):
    """Yield a copy of the folder after a kill at each moment in turn, until a run survives."""
    quick = "forkserver" in multiprocessing.get_all_start_methods()
    processes = multiprocessing.get_context("forkserver" if quick else "spawn")
    processes.set_forkserver_preload(["occamlab.daemon.service", "pint", "pytest"])
    for moment in itertools.count(1):
        folder = shutil.copytree(start, start.with_name(str(moment)))
        process = processes.Process(target=die_at, args=(folder, moment), kwargs=options)
        process.start()
        process.join(120)
        if process.exitcode == 0:
            return
        assert process.exitcode in (-9, 15)
        yield folder


def test_no_crash_between_the_reads_of_a_time_course_loses_one(tmp_path):
    begun = Rig(tmp_path / "start", CHANGES, respond=cells())
    begun.submit(text=timed_text(wells=1)).run_to("dosed").close()
    whole = shutil.copytree(tmp_path / "start", tmp_path / "whole")
    with closing(Rig(whole, CHANGES, respond=cells())) as unbroken:
        expected = unbroken.run().observations()
    assert len(expected) == 2 * 3 * 2
    died_in = set()
    for folder in crashed(tmp_path / "start", timed=True):
        with closing(Rig(folder, CHANGES, respond=cells())) as bench:
            died_in.update(bench.states().values())
            assert bench.run().observations() == expected
            assert bench.executed() == list(bench.plan().transfers)
    assert died_in >= {"reading", "returning", "storing", "incubating", "fetching", "checking"}


def test_no_crash_loses_a_reading_or_doses_a_well_twice(tmp_path):
    Rig(tmp_path / "start", CHANGES).submit(wells=1).close()
    unbroken = Rig(shutil.copytree(tmp_path / "start", tmp_path / "whole"), CHANGES).run()
    expected = unbroken.observations()
    unbroken.close()

    died_in, asked = set(), Counter()
    for folder in crashed(tmp_path / "start"):
        calls = folder / "calls.txt"
        made = Counter(calls.read_text(encoding="utf-8").split() if calls.exists() else ())

        def count(name, number, call, made=made):
            made[name] += 1
            return call()

        routine = [TaskKind(kind) for kind in ROUTINE]
        bench = Rig(folder, CHANGES, stand_in_does=routine, meddle={"incubator": count})
        died_in.update(bench.states().values())
        before = bench.executed()
        held = [task.kind for task in bench.run().tasks()]
        asked.update(held)
        if held == ["cut_short"] and "retry" in bench.tasks()[0].choices:
            assert all(transfer.destination.labware != "assay" for transfer in before)
            bench.answer("retry")
            assert bench.run().executed() == [*before, *bench.plan().transfers]
        elif held == ["cut_short"]:
            bench.answer("discard")
            assert bench.run().executed() == before
            assert [done.plate for done in bench.report().rounds] == ["one-r1b"]
        else:
            if held:
                bench.answer(kind="incubator")
            assert bench.run().executed() == list(bench.plan().transfers)
            assert bench.observations() == expected
        # A plate goes in and out twice, and one that is discarded on the deck has done so once.
        most = 1 + len(bench.report().plates)
        assert bench.report().verdict == "budget_spent"
        assert max(made["store"], made["fetch"]) <= most
        bench.close()

    unvisited = {"pipetting", "awaiting_export", "cut_short", "unread", "failed_qc", "clearing"}
    unvisited |= {"stock_changed", "unlike", "returning"}
    assert died_in == set(PlateState) - set(CLOSED) - unvisited
    assert asked.keys() == {"cut_short", "incubator"}


@pytest.mark.parametrize("lab_after", ["handler.driver = 'hand'", "handler.driver = 'tecan'"])
def test_a_worklist_is_issued_once_however_often_the_loop_restarts(rig, lab_after):
    bench = rig("handler.driver = 'hand'\nreader.driver = 'folder'\npeople.seed_cells = false")
    (task,) = bench.submit().run().tasks()
    files = sorted((bench.folder / "worklists").rglob("*.*"))
    restarted = rig(f"{lab_after}\nreader.driver = 'folder'").run()
    assert restarted.tasks() == (task,)
    assert files == sorted((bench.folder / "worklists").rglob("*.*"))
    assert all(file.relative_to(bench.folder).as_posix() in task.instructions for file in files)
