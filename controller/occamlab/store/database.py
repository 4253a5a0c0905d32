"""Opening a folder's database, and the transactions on it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Connection, event, exc, inspect
from sqlmodel import Session, create_engine

from occamlab.errors import OccamlabError
from occamlab.store.tables import CampaignRow, EventRow, FolderRow, PlateRow

FILE_NAME = "occamlab.db"
SCHEMA = "0005"


class StoreError(OccamlabError):
    """The record cannot be read or written just now. The transaction changed nothing."""


class Transaction(Session):
    """A session that knows the folder's time, and writes the log."""

    now: datetime
    _written = False

    def flush(self, objects: Any = None) -> None:
        """Write pending changes, and remember whether there were any."""
        self._written |= bool(self.new or self.deleted) or any(map(self.is_modified, self.dirty))
        super().flush(objects)

    def changed(self) -> bool:
        """Whether this transaction has changed the record so far."""
        self.flush()
        return self._written

    def note(
        self,
        about: CampaignRow | PlateRow | None,
        kind: str,
        message: str,
        *,
        by: str | None = None,
        alert: bool = False,
    ) -> None:
        """Add an entry to the log. With ``alert``, it is also sent to the lab's addresses."""
        row = EventRow(at=self.now, kind=kind, message=message, by=by, alert_due=alert)
        if isinstance(about, PlateRow):
            row.campaign_id, row.plate_id = about.campaign_id, about.id
        elif about:
            row.campaign_id = about.id
        self.add(row)


class Store:
    """A folder's record. Any number of processes may have it open."""

    def __init__(
        self, folder: str | os.PathLike[str], *, create: bool = False, patience_s: float = 10
    ) -> None:
        self.folder = Path(folder).absolute()
        self.path = self.folder / FILE_NAME
        if create:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise StoreError(f"cannot make the folder {folder}: {error.strerror}") from None
        elif not self.path.is_file():
            raise OccamlabError(
                f"{folder} holds no campaigns; give --dir the folder of a `run`, `demo` or `daemon`"
            )
        self.engine = create_engine(
            URL.create("sqlite", database=str(self.path)), connect_args={"timeout": patience_s}
        )
        event.listen(self.engine, "connect", _configure)
        event.listen(self.engine, "begin", _begin)
        self._writer = self.engine.execution_options(writes=True)
        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections to the database."""
        self.engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[Transaction]:
        """Open one consistent view of the record. It waits for no writer."""
        with self._explained(), Transaction(self.engine) as db:
            yield db

    @contextmanager
    def writing(self, now: datetime | None = None) -> Iterator[Transaction]:
        """Open a transaction that is on disk when the block ends, or else changes nothing.

        Its time is ``now``, and by default the folder's own.
        """
        with self._explained(), Transaction(self._writer, expire_on_commit=False) as db:
            db.now = now or db.get_one(FolderRow, 1).virtual_now or datetime.now(UTC)
            yield db
            db.commit()

    def _migrate(self) -> None:
        with self._explained():
            with self.engine.connect() as connection:
                if _schema_of(connection) == SCHEMA:
                    return
            from occamlab.store.migrations import upgrade

            with self._writer.begin() as connection:
                upgrade(connection, _schema_of(connection), self.path)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (exc.DatabaseError, sqlite3.DatabaseError) as error:
            cause = getattr(error, "orig", error)
            code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
            if code not in _ADVICE_BY_ERROR_CODE:
                raise
            raise StoreError(f"{self.path} {_ADVICE_BY_ERROR_CODE[code]} ({cause})") from None


_LOCKED = "is locked by another program; close any database browser or backup tool that has it open"
_DAMAGED = "is damaged, or is no Occamlab record; restore it from a backup"
_ADVICE_BY_ERROR_CODE = {
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_FULL: "cannot grow because the disk is full; free some space",
    sqlite3.SQLITE_IOERR: "cannot be written or read; check that its disk is there and not full",
    sqlite3.SQLITE_READONLY: "is read-only; check the folder's permissions",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check the folder's permissions and free space",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
}


def _schema_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def _configure(connection: sqlite3.Connection, _: Any) -> None:
    connection.isolation_level = None
    try:
        # FULL makes an intent outlive a power cut, and not only a crash.
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}").close()
    except sqlite3.Error:
        connection.close()
        raise


def _begin(connection: Connection) -> None:
    # A writer locks at once, so that what it has read still holds when it writes.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
