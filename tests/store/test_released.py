"""Records as each schema wrote them, never to be edited: later releases must open them whole."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from occamlab.rounds.corrections.amendments import amend
from occamlab.store import queries, texts

RECORDS = sorted(Path(__file__).with_name("records").glob("*.sql"))


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_a_stored_campaign_opens_and_runs_on(rig, tmp_path, record):
    """Each holds a finished round with one well excluded, and a second plate in the incubator."""
    with closing(sqlite3.connect(tmp_path / "occamlab.db")) as database:
        database.executescript(record.read_text("utf-8"))
    bench = rig()
    assert [(e.reason, e.by) for e in bench.report().exclusions] == [("bubble", "tester")]
    assert len(bench.observations()) == 3
    assert len(bench.plan("one-r2").reached) == 4
    with bench.store.reading() as db:
        analysis = queries.analysis(db, queries.campaign_named(db, "one"), draws=True)
    assert analysis.models["rising"].log_evidence == pytest.approx(0.6)
    assert analysis.models["rising"].draws == {"p": (1.0, 2.0)}
    assert analysis.models["rising"].checkpoint == (b"" if record.stem == "0001" else b"kept")
    assert bench.run().report().verdict == "budget_spent"
    assert len(bench.observations()) == 7


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_a_stored_campaign_gains_its_days_and_can_be_amended(rig, tmp_path, record):
    with closing(sqlite3.connect(tmp_path / "occamlab.db")) as database:
        database.executescript(record.read_text("utf-8"))
    bench = rig()
    before, dosed_at = bench.observations(), bench.plate().dosed_at
    assert {well.groups["day"] for well in before} == {str(dosed_at.astimezone().date())}
    assert [(r.plate, r.total_wells, r.text_version) for r in bench.report().rounds] == [
        ("one-r1", 3, 1)
    ]
    with bench.store.reading() as db:
        (first,) = texts.versions(db, 1)
        assert (first.text, first.by) == (queries.campaign_named(db, "one").text, "tester")

    changed = first.text.replace('[1, 100], unit = "nM"', '[0.001, 0.1], unit = "uM"')
    amend(bench.store, changed.replace("sigma = 0.1", "sigma = 0.2"), "tester")
    with bench.store.reading() as db:
        assert queries.checkpoints(db, 1) == {}
    report, wells = bench.run().report(), bench.observations()
    assert [w.doses["L"] for w in wells[:3]] == pytest.approx([w.doses["L"] / 1000 for w in before])
    assert (report.verdict, report.later.plates) == ("budget_spent", ("one-r2",))
    assert [plate.flags for plate in report.plates] == [(), ()]
    assert report.plates[0].assay == report.plates[1].assay != {}


def test_the_migration_withdraws_replaced_reads_and_frees_tasks_of_their_folder(rig, tmp_path):
    with closing(sqlite3.connect(tmp_path / "occamlab.db")) as database, database:
        database.executescript(RECORDS[1].read_text("utf-8"))
        database.execute(
            "INSERT INTO read SELECT 2, plate_id, at, 'again', digest, channel, reference, "
            "readings FROM read"
        )
        database.execute(
            "UPDATE posterior SET summary = json_set(summary, '$.warnings', json('[\"Mind.\"]'))"
        )
        sheet = (
            "Follow:\n- C:\\old lab\\worklists\\one-r2\\sheet.txt\n- /old/worklists/one-r2/a.gwl"
        )
        database.execute("UPDATE task SET instructions = ?, answer = NULL, closed = 0", (sheet,))
    bench = rig()
    with bench.store.reading() as db:
        assert [r.source for r in queries.reads(db, queries.plate_named(db, "one-r1"))] == ["again"]
    assert bench.report().warnings == ("Mind.",)
    assert {task.instructions for task in bench.tasks()} == {
        "Follow:\n- worklists/one-r2/sheet.txt\n- worklists/one-r2/a.gwl"
    }
