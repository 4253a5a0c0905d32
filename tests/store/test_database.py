import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.exc import IntegrityError
from sqlmodel import SQLModel, select

from occamlab.errors import OccamlabError
from occamlab.store import queries
from occamlab.store.database import SCHEMA, Store
from occamlab.store.lock import is_driven, sole_driver
from occamlab.store.migrations import configuration
from occamlab.store.queries import campaign_of
from occamlab.store.tables import EventRow, PlanRow
from tests.rig import Rig, analyze


def test_the_migrations_make_exactly_the_tables(tmp_path):
    with Store(tmp_path / "100% odd #name", create=True) as store, store.engine.connect() as db:
        assert compare_metadata(MigrationContext.configure(db), SQLModel.metadata) == []
    assert ScriptDirectory.from_config(configuration()).get_heads() == [SCHEMA]


def test_a_transaction_is_all_or_nothing_and_keys_are_enforced(tmp_path):
    with Store(tmp_path, create=True) as store:
        with pytest.raises(IntegrityError), store.writing() as db:
            db.note(None, "note", "first")
            db.flush()
            db.add(PlanRow(plate_id=7, design={}, plan={}))
        with store.reading() as db:
            assert db.exec(select(EventRow)).all() == []


def test_a_folder_from_a_newer_release_is_refused(tmp_path):
    Store(tmp_path, create=True).close()
    with closing(sqlite3.connect(tmp_path / "occamlab.db")) as db, db:
        db.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(OccamlabError, match="newer Occamlab"):
        Store(tmp_path)


def test_a_wrong_folder_or_file_is_explained(tmp_path):
    with pytest.raises(OccamlabError, match="holds no campaigns"):
        Store(tmp_path / "absent")
    assert not (tmp_path / "absent").exists()
    (tmp_path / "occamlab.db").write_bytes(b"a shopping list " * 100)
    with pytest.raises(OccamlabError, match="is damaged"):
        Store(tmp_path)
    with pytest.raises(OccamlabError, match="cannot make the folder"):
        Store(tmp_path / "occamlab.db", create=True)


def test_one_loop_a_folder(tmp_path):
    with sole_driver(tmp_path):
        assert is_driven(tmp_path)
        with pytest.raises(OccamlabError, match="already running"), sole_driver(tmp_path):
            pass
    assert not is_driven(tmp_path)


def test_an_analysis_comes_back_as_it_was_stored(tmp_path):
    bench = Rig(tmp_path).submit().run()
    with bench.store.reading() as db:
        row = queries.campaign_named(db, None)
        campaign = campaign_of(row)
        stored = queries.analysis(db, row, draws=True)
        assert "numpy" in queries.revisions(db, row.id)[-1].versions
    assert stored == analyze(campaign, bench.observations(), seed=0, progress=len)
    bench.close()
