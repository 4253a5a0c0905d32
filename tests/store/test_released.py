"""Records as each schema wrote them, never to be edited: later releases must open them whole."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from occamlab.store import queries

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
