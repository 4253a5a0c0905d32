"""Watching the reader's folder for exports, and the lab file for edits. Neither is ever changed."""

import os
from datetime import UTC, datetime
from pathlib import Path

from occamlab.bench.clock import steady_s
from occamlab.errors import OccamlabError
from occamlab.lab import Lab, load_lab
from occamlab.rounds.ingest.exports import ingest, set_aside
from occamlab.rounds.ingest.offers import NotYet, Offer, Unfinished
from occamlab.store import queries
from occamlab.store.database import Store, StoreError
from occamlab_protocols.spreadsheets.limits import MAX_BYTES

_DRAFT_STARTS = (".", "~")
_DRAFT_ENDS = (".tmp", ".part", ".partial", ".crdownload", ".lock", "thumbs.db", "desktop.ini")

_Stamp = tuple[int, int]


class Watcher:
    """Offers each file of the watched folder once it has stood still for ``settle_s``."""

    def __init__(self, store: Store, lab: Lab, inbox: Path) -> None:
        self._store, self._inbox = store, inbox
        self._settle_s: float = lab.reader.settings.settle_s
        self._own = lab.reader.settings.path is None
        self._seen: dict[str, tuple[_Stamp, float]] = {}
        self._handled: dict[str, _Stamp] = {}
        self._too_soon: set[str] = set()
        self._growing: set[str] = set()
        self._states: list[tuple[int, str]] = []
        self._lost = False

    def scan(self) -> None:
        """Look at the folder once, and take or set aside each file that is ready."""
        stamps = self._list()
        self._retry_if_plates_moved()
        still = {
            name: self._seen[name]
            for name in stamps.keys() & self._seen.keys()
            if self._seen[name][0] == stamps[name]
        }
        self._seen = {name: still.get(name, (stamp, steady_s())) for name, stamp in stamps.items()}
        self._handled = {name: stamp for name, stamp in self._handled.items() if name in stamps}
        for name, (stamp, since) in sorted(still.items(), key=lambda item: item[1][0][1]):
            if self._handled.get(name) != stamp and steady_s() - since >= self._settle_s:
                self._offer(name, stamp)

    def _retry_if_plates_moved(self) -> None:
        with self._store.reading() as db:
            states = [(plate.id, plate.state) for plate in queries.open_plates(db)]
        if states != self._states:
            self._states = states
            while self._too_soon:
                self._handled.pop(self._too_soon.pop(), None)

    def _list(self) -> dict[str, _Stamp]:
        stamps = {}
        try:
            if self._own:
                self._inbox.mkdir(exist_ok=True)
            with os.scandir(self._inbox) as entries:
                names = [entry.name for entry in entries if entry.is_file()]
        except OSError as error:
            if not self._lost:
                with self._store.writing() as db:
                    message = f"The watched folder {self._inbox} cannot be read: {error.strerror}."
                    db.note(None, "instrument", message, alert=True)
            self._lost = True
            return {}
        self._lost = False
        for name in names:
            draft = name.startswith(_DRAFT_STARTS) or name.lower().endswith(_DRAFT_ENDS)
            if not draft and (stamp := self._stamp(name)) and stamp[0]:
                stamps[name] = stamp
        return stamps

    def _stamp(self, name: str) -> _Stamp | None:
        try:
            found = (self._inbox / name).stat()
        except OSError:
            return None
        return found.st_size, found.st_mtime_ns

    def _offer(self, name: str, stamp: _Stamp) -> None:
        try:
            with (self._inbox / name).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError:
            return  # Windows keeps a file to the program that is still writing it.
        if self._stamp(name) != stamp:
            return
        shown = name.encode(errors="replace").decode()
        offer = Offer(shown, data, datetime.fromtimestamp(stamp[1] / 1e9, UTC), unattended=True)
        try:
            ingest(self._store, offer, "watched folder")
        except StoreError:
            raise
        except Exception as error:
            if isinstance(error, NotYet):
                self._too_soon.add(name)
            cause = str(error) if isinstance(error, OccamlabError) else f"{shown}: {error!r}"
            # A reader that saves after every cycle would otherwise raise an alert at each.
            if not (isinstance(error, Unfinished) and name in self._growing):
                set_aside(self._store, offer, cause)
            self._growing |= {name} if isinstance(error, Unfinished) else set()
        self._handled[name] = stamp


class LabFileWatcher:
    """Alerts people to an edit of the lab file, which a running daemon does not follow."""

    def __init__(self, store: Store, lab: Lab) -> None:
        self._store, self._path, self._known = store, lab.path, lab.document
        self._modified_ns: int | None = None

    def check(self) -> None:
        """Send an alert if the file says something else than it did."""
        try:
            modified_ns = self._path.stat().st_mtime_ns
            if modified_ns == self._modified_ns:
                return
            self._modified_ns = modified_ns
            document = load_lab(self._path).document
        except (OSError, OccamlabError):
            return  # It is being saved, or has a mistake that the next start will report.
        if document != self._known:
            self._known = document
            with self._store.writing() as db:
                message = (
                    f"{self._path} has been edited, and Occamlab still works from the earlier "
                    "version. Stop it and start it again before the next plate is dosed or read."
                )
                db.note(None, "lab", message, alert=True)
