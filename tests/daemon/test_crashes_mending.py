"""SIGKILL with several plates in flight, and in an amendment and each correction."""

import itertools
import multiprocessing
import shutil

import pytest
from sqlmodel import select

from occamlab.rounds import actions
from occamlab.rounds.corrections.dose_corrections import state_dose
from occamlab.store.tables import ReadRow, StepRow
from tests.daemon import slips
from tests.rig import Rig
from tests.rounds.by_hand import LAB, TURNED, give, to_the_read


def killed(target, *arguments):
    """Run it in a process of its own. Returns whether it was killed before it had finished."""
    quick = "forkserver" in multiprocessing.get_all_start_methods()
    processes = multiprocessing.get_context("forkserver" if quick else "spawn")
    processes.set_forkserver_preload(["occamlab.daemon.service", "pint", "pytest", "scipy.special"])
    process = processes.Process(target=target, args=arguments)
    process.start()
    process.join(120)
    assert process.exitcode in (0, -9, 15)
    return process.exitcode != 0


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slips")
    bench = to_the_read(Rig(folder, LAB).submit(**slips.SETTINGS))
    give(bench, "one-r1")
    give(bench, "one-r2")
    give(bench, "one-r3", move=TURNED)
    bench.answer("discard", "read")
    actions.pause(bench.store, "one", "me")
    state_dose(bench.store, "one-r2", bench.plate("one-r2").contents[0].well, {"L": 3}, "x", "me")
    bench.run().close()
    return folder


def everything(bench):
    with bench.store.reading() as db:
        reads = [(r.plate_id, r.readings, r.withdrawn_at is None) for r in db.exec(select(ReadRow))]
        dosing = [step.model_dump() for step in db.exec(select(StepRow))]
    report = bench.report()
    history = [(c.summary, c.undone_by) for c in report.corrections], report.text_version
    return reads, dosing, history, bench.states(), bench.observations(), report.models


@pytest.mark.parametrize("mend", slips.MENDS)
def test_a_mend_is_made_whole_or_not_at_all_and_the_evidence_follows(start, tmp_path, mend):
    whole = Rig(shutil.copytree(start, tmp_path / "whole"), LAB)
    before = everything(whole)
    slips.MENDS[mend](whole)
    after = everything(whole.run())
    whole.close()
    assert after != before
    assert [read[:2] for read in after[0][:3]] == [read[:2] for read in before[0]]
    assert after[1] == before[1]
    for moment, expected in ((1, before), (2, after)):
        folder = shutil.copytree(start, tmp_path / str(moment))
        assert killed(slips.die_mending, folder, mend, moment)
        bench = Rig(folder, LAB).run()
        assert everything(bench) == expected
        bench.close()


def test_plates_in_flight_survive_a_kill_at_every_change_of_state(tmp_path):
    Rig(tmp_path, slips.SIMULATED).submit(**slips.SIMULATED_SETTINGS).close()
    cut_short = False
    for kills in itertools.count():
        # Moment 1 is before the commit and 2 after it. One dosing is cut short, by a late moment.
        if not killed(slips.die_in_flight, tmp_path, 1 if kills % 4 == 0 else 2, not cut_short):
            break
        bench = Rig(tmp_path, slips.SIMULATED)
        cut_short |= any("cut short" in plate.trouble for plate in bench.report().plates)
        bench.close()
        assert kills < 200

    bench = Rig(tmp_path, slips.SIMULATED)
    report = bench.report()
    assert (report.verdict, report.text_version, len(report.rounds)) == ("budget_spent", 2, 2)
    assert kills > 15
    for plate in report.plates:
        made, planned = bench.executed(plate.name), list(bench.plan(plate.name).transfers)
        assert made == (planned if plate.state == "done" else planned[: len(made)])
    wells = bench.observations()
    assert len(wells) == 4
    assert all(w.value == pytest.approx(0.1 + 1e-4 * w.doses["L"], rel=0.5) for w in wells)
    bench.close()
