"""Alerts through Apprise. They leave from the log, so a crash loses none, and never hold it up."""

from collections.abc import Sequence
from functools import partial

from sqlmodel import col, select

from occamlab.bench.clock import steady_s
from occamlab.bench.workers import BackgroundCall
from occamlab.store.database import Store
from occamlab.store.tables import EventRow

_TIMEOUT_S = 30
_RETRY_DELAYS_S = (60, 600, 3600)


class Alerter:
    """Sends the log's alerts. One that fails is tried again after each of ``pauses_s``."""

    def __init__(
        self, store: Store, urls: Sequence[str], pauses_s: Sequence[float] = _RETRY_DELAYS_S
    ) -> None:
        self._store, self._urls, self._pauses_s = store, tuple(urls), pauses_s
        # By event: the addresses that still lack it, the tries made, and when to try next.
        self._pending: dict[int, tuple[Sequence[str], int, float]] = {}

    def send_due(self) -> None:
        """Send each alert that is due, to the addresses that still lack it."""
        with self._store.reading() as db:
            due = select(EventRow).where(col(EventRow.alert_due)).order_by(col(EventRow.id))
            events = db.exec(due).all()
        for event in events:
            urls, tries, not_before = self._pending.get(event.id, (self._urls, 0, 0.0))
            if urls and steady_s() < not_before:
                continue
            failed = self.send(event.kind, event.message, urls)
            again = bool(failed) and tries < len(self._pauses_s)
            pause_s = self._pauses_s[tries] if again else 0
            self._pending[event.id] = (failed if again else (), tries + 1, steady_s() + pause_s)
            with self._store.writing() as db:
                db.get_one(EventRow, event.id).alert_due = again
                if failed and not tries:
                    # An address holds a password, so it goes by its place in the lab file.
                    places = ", ".join(f"alerts.urls[{self._urls.index(u) + 1}]" for u in failed)
                    db.note(None, "alert_failed", f"An alert could not be sent to {places}.")
            if not again:
                del self._pending[event.id]

    def send(self, kind: str, message: str, urls: Sequence[str] | None = None) -> list[str]:
        """Send one message. Returns the addresses that it did not reach."""
        title = f"Occamlab ({self._store.folder.name}): {kind.replace('_', ' ')}"
        chosen = self._urls if urls is None else urls
        jobs = {url: BackgroundCall(partial(_notify, url, title, message)) for url in chosen}
        return [
            u for u, job in jobs.items() if not job.wait(_TIMEOUT_S) or job.error or not job.result
        ]


def _notify(url: str, title: str, body: str) -> bool:
    from apprise import Apprise, NotifyFormat

    # Declared as text, a user's words are escaped for services that take HTML.
    return bool(Apprise(url).notify(body, title, body_format=NotifyFormat.TEXT))
