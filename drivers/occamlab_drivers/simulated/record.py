"""What has physically happened to each plate."""

import hashlib
import threading
import weakref
from datetime import datetime
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp

from occamlab_protocols.transfers import DilutionPlan


class Record:
    """The plans and transfers that the simulated handler has run, by plate.

    They are kept on disk even without a folder, so that memory does not grow with the plates. A
    plate's file holds each plan that was run on it, as a line of JSON, followed by the index of
    every transfer executed, a line each, with the time at which it ended. In a part of a plan,
    the index is that in the whole.
    """

    def __init__(self, folder: Path | None) -> None:
        if folder is None:
            folder = Path(mkdtemp(prefix="occamlab-bench-"))
            weakref.finalize(self, rmtree, folder, ignore_errors=True)
        self.folder = folder
        self._lock = threading.Lock()

    def append(self, plate: str, entry: DilutionPlan | int, at: datetime | None = None) -> None:
        """Record that a plan was prepared, or that the transfer of this index ended ``at``."""
        text = str(entry) if isinstance(entry, int) else entry.model_dump_json()
        text += f" {at.isoformat()}" if at else ""
        self.folder.mkdir(parents=True, exist_ok=True)
        # Brackets mark a whole entry, and the leading break closes one that a kill cut short.
        with self._lock, self._file(plate).open("ab") as file:
            file.write(f"\n<{text}>\t".encode())

    def runs(self, plate: str) -> list[tuple[DilutionPlan, list[int]]]:
        """List each plan, with the transfers executed from it. A resumed plan counts as one."""
        runs: list[tuple[DilutionPlan, list[int]]] = []
        for entry in self._entries(plate):
            if entry[:1].isdigit():
                runs[-1][1].append(int(entry.split()[0]) - runs[-1][0].first)
                continue
            plan = DilutionPlan.model_validate_json(entry)
            if not runs or runs[-1][0] != plan:
                runs.append((plan, []))
        return runs

    def times(self, plate: str) -> list[datetime | None]:
        """List when each executed transfer ended, in order; None where that was not recorded."""
        ends = (entry.partition(" ")[2] for entry in self._entries(plate) if entry[:1].isdigit())
        return [datetime.fromisoformat(end) if end else None for end in ends]

    def _entries(self, plate: str) -> list[str]:
        file = self._file(plate)
        lines = file.read_bytes().split(b"\n") if file.exists() else ()
        return [line[1:-2].decode() for line in lines if line.endswith(b">\t")]

    def _file(self, plate: str) -> Path:
        return self.folder / f"{hashlib.sha256(plate.encode()).hexdigest()[:24]}.log"
