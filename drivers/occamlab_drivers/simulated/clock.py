"""Time that passes only when asked to."""

import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path


class VirtualClock:
    """A clock that moves only in ``sleep``. With a ``file``, its time outlives the process."""

    def __init__(self, start: datetime | None = None, file: Path | None = None) -> None:
        self._file = file
        self._lock = threading.Lock()
        self._now = start or datetime.now(UTC)
        if file and file.exists():
            self._now = datetime.fromisoformat(file.read_text(encoding="utf-8"))

    def now(self) -> datetime:
        """The virtual time."""
        return self._now

    def sleep(self, seconds: float) -> None:
        """Move the time forward, without waiting."""
        with self._lock:
            self._now += timedelta(seconds=max(seconds, 0.0))
            if self._file:
                self._file.parent.mkdir(parents=True, exist_ok=True)
                draft = self._file.with_suffix(".new")
                draft.write_text(self._now.isoformat(), encoding="utf-8")
                draft.replace(self._file)
