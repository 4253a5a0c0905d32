"""Records as each schema wrote them, never to be edited: later releases must open them whole."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlmodel import SQLModel

from occamlab.review.wording import for_page
from occamlab.rounds.corrections.amendments import amend
from occamlab.store import queries, reports, texts
from occamlab.store.database import SCHEMA, Store
from occamlab.store.migrations import configuration
from tests.released.user import RELEASES

RECORDS = sorted(Path(__file__).with_name("records").glob("*.sql"))
# Format 0004 is that of these folders, which tests/released also runs on to their verdicts.
FOLDERS = sorted(RELEASES["c5e24d4"].glob("*/occamlab.sql"))


def restore(record, folder, change=""):
    with closing(sqlite3.connect(folder / "occamlab.db")) as database:
        database.executescript(record.read_text("utf-8") + change)


def cells(folder):
    """Every stored value, as the list of each column of each table."""
    columns = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
    with closing(sqlite3.connect(folder / "occamlab.db")) as database:
        return {
            (table, column): database.execute(
                f'SELECT "{column}" FROM "{table}" ORDER BY rowid'
            ).fetchall()
            for table, column in database.execute(columns).fetchall()
            if table != "alembic_version"
        }


def test_every_earlier_format_has_a_stored_record():
    version = re.compile(r"alembic_version. VALUES\('(\d+)'")
    stored = {version.search(path.read_text("utf-8"))[1] for path in RECORDS + FOLDERS}
    formats = ScriptDirectory.from_config(configuration()).walk_revisions()
    assert stored | {SCHEMA} == {script.revision for script in formats}


@pytest.mark.parametrize("record", RECORDS + FOLDERS, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_a_stored_record_gets_todays_tables_and_its_sentences_stay_whole(tmp_path, record):
    restore(record, tmp_path)
    before = cells(tmp_path)
    with Store(tmp_path) as store, store.reading() as db:
        assert (
            compare_metadata(MigrationContext.configure(db.connection()), SQLModel.metadata) == []
        )
        assert [(for_page(e.message),) for e in reports.events(db)] == before["event", "message"]
    if record in FOLDERS:
        assert before.items() <= cells(tmp_path).items()


def test_a_campaign_that_was_cancelled_before_its_update_is_not_computed(tmp_path):
    behind = "UPDATE campaign SET edition = edition + 1;"
    cancelled = "UPDATE campaign SET state = 'cancelled' WHERE name = 'second';"
    restore(RELEASES["c5e24d4"] / "simulated/occamlab.sql", tmp_path, behind + cancelled)
    with Store(tmp_path) as store, store.reading() as db:
        assert {c.name: c.needs_update for c in queries.campaigns(db)} == {
            "first": True,
            "second": False,
        }


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_a_stored_campaign_opens_and_runs_on(rig, tmp_path, record):
    """Each holds a finished round with one well excluded, and a second plate in the incubator."""
    restore(record, tmp_path)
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
    restore(record, tmp_path)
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
