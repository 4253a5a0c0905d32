"""The process around the scheduler: its timer, its log file, and how it waits and stops."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from logging.handlers import RotatingFileHandler
from queue import Empty, SimpleQueue

from apscheduler.schedulers.background import BackgroundScheduler

from occamlab.bench.instruments import Bench
from occamlab.bench.workers import BackgroundCall
from occamlab.daemon.alerts import Alerter
from occamlab.daemon.scheduler import Scheduler
from occamlab.daemon.watch import LabFileWatcher, Watcher
from occamlab.hints import Progress, silently
from occamlab.lab import Lab
from occamlab.steps import Methods
from occamlab.store import reports
from occamlab.store.database import Store, StoreError
from occamlab.store.states import Mode
from occamlab.store.summary import Event

_log = logging.getLogger(__name__)
_LOG_BYTES = 5_000_000
_LOG_FILES = 5
_LAST_ALERTS_S = 10


class Daemon:
    """Drives a folder. The caller holds its lock, and has admitted the lab.

    ``on_event`` is told of each event after number ``heard``.
    """

    def __init__(
        self,
        store: Store,
        lab: Lab,
        bench: Bench,
        *,
        methods: Methods | None = None,
        progress: Progress | None = None,
        on_event: Callable[[Event], None] | None = None,
        heard: int = 0,
        poll_s: float = 1,
    ) -> None:
        self._store, self._bench, self._poll_s = store, bench, poll_s
        self._on_event = on_event or (lambda _: None)
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._wakes: SimpleQueue[None] = SimpleQueue()
        self.scheduler = Scheduler(
            store, lab, bench, methods or Methods(), self._wake, progress or silently
        )
        self._alerter = Alerter(store, lab.alerts.urls if bench.mode != Mode.DRY_RUN else ())
        self._side_tasks = [_SideTask(self._alerter.send_due)]
        if bench.real:
            self._side_tasks.append(_SideTask(LabFileWatcher(store, lab).check))
        if bench.inbox:
            self._side_tasks.append(_SideTask(Watcher(store, lab, bench.inbox).scan))
        self._trouble: str | None = None
        self._stops_heard = 0
        self._heard = heard

    def stop(self) -> None:
        """Ask the daemon to stop: once, at the instruments' next pause; twice, after their call."""
        self.scheduler.runtime.stops += 1
        self._wake()

    def serve(self, until: Callable[[], bool] | None = None) -> None:
        """Run until stopped, or until there is nothing to do at once and ``until`` holds."""
        scheduler, time = self.scheduler, self._bench.time
        with ExitStack() as stack:
            stack.enter_context(_log_file(self._store))
            stack.enter_context(_signals(self.stop))
            stack.callback(self._send_last_alerts)
            stack.callback(scheduler.close)
            timer = stack.enter_context(self._schedule())
            _log.info("Started on a %s bench.", self._bench.mode)
            stack.callback(_log.info, "Stopped.")
            scheduler.check_reader()
            while True:
                jumps = scheduler.jumps
                try:
                    changed = scheduler.tick()
                    self._recovered()
                    self._tell()
                    if not changed and not scheduler.busy and until and until():
                        self._tell()
                        return
                except StoreError as error:
                    changed = False
                    self._pause(str(error))
                if scheduler.jumps > jumps:
                    for job in timer.get_jobs():
                        job.modify(next_run_time=datetime.now(UTC))
                if self._may_leave():
                    return
                if changed:
                    continue
                if time.virtual and not self._trouble and (deadline := scheduler.may_skip_to):
                    time.clock.sleep((deadline - time.now()).total_seconds())
                else:
                    self._wait()

    @contextmanager
    def _schedule(self) -> Iterator[BackgroundScheduler]:
        """Deadlines are in the database; the timer wakes the daemon to look at them."""
        timer = BackgroundScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None}
        )
        for job in (self._wake, *(side_task.start for side_task in self._side_tasks)):
            timer.add_job(job, "interval", seconds=self._poll_s, max_instances=10)
        timer.start()
        try:
            yield timer
        finally:
            timer.shutdown()

    def _wake(self) -> None:
        self._wakes.put(None)

    def _wait(self) -> None:
        # A clock set back silences the scheduler, and Windows hears Ctrl+C only between waits.
        with suppress(Empty):
            self._wakes.get(timeout=2 * self._poll_s)
            while True:
                self._wakes.get_nowait()

    def _may_leave(self) -> bool:
        stops, busy = self.scheduler.runtime.stops, self.scheduler.instruments_busy
        if stops > self._stops_heard:
            self._stops_heard = stops
            if busy:
                message = (
                    "Stopping once the instruments have come to their next pause. Stop again to "
                    "cut the dosing short."
                    if stops == 1
                    else "Stopping once the instruments have finished their present call."
                )
                self._say("stopping", message)
        return bool(stops) and (not busy or stops > 2 or (stops > 1 and bool(self._trouble)))

    def _tell(self) -> None:
        with self._store.reading() as db:
            events = reports.events(db, after=self._heard)
        for event in events:
            self._heard = event.id
            _log.info("%s%s", event.message, f" (by {event.by})" if event.by else "")
            self._show(event)

    def _show(self, event: Event) -> None:
        """A terminal that has gone away must not cut a plate short. Rich exits on a broken pipe."""
        with suppress(OSError, SystemExit):
            self._on_event(event)

    def _say(self, kind: str, message: str) -> None:
        """For what cannot go in the record, or need not."""
        _log.warning("%s", message)
        self._show(Event(id=0, at=self._bench.time.now(), kind=kind, message=message))

    def _pause(self, trouble: str) -> None:
        """Nothing new moves without its intent on disk, and outcomes wait in memory."""
        if self._trouble is None:
            self._trouble = trouble
            message = f"Paused: {trouble}. Work goes on by itself once that is mended."
            self._say("paused", message)
            BackgroundCall(lambda: self._alerter.send("paused", message))

    def _recovered(self) -> None:
        if self._trouble:
            with self._store.writing(self._bench.time.now()) as db:
                db.note(None, "recovered", f"Going on after a pause: {self._trouble}.", alert=True)
            self._trouble = None

    def _send_last_alerts(self) -> None:
        for side_task in self._side_tasks:
            side_task.wait(_LAST_ALERTS_S)
        self._side_tasks[0].start()
        self._side_tasks[0].wait(_LAST_ALERTS_S)


class _SideTask:
    """Side work that may hang on a network, and so has a thread that nothing waits for."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work = work
        self._job: BackgroundCall[None] | None = None
        self._starting = threading.Lock()

    def start(self) -> None:
        with self._starting:
            if self._job is None or self._job.done:
                self._job = BackgroundCall(self._guarded)

    def wait(self, seconds: float) -> None:
        if self._job:
            self._job.wait(seconds)

    def _guarded(self) -> None:
        try:
            self._work()
        except StoreError:
            return  # The scheduler meets the same trouble, and reports it.
        except Exception:
            _log.exception("A side task failed, and will be tried again")


class _LogFile(RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the daemon, and not with every line."""


@contextmanager
def _log_file(store: Store) -> Iterator[None]:
    handler = _LogFile(
        store.folder / "occamlab.log",
        maxBytes=_LOG_BYTES,
        backupCount=_LOG_FILES,
        encoding="utf-8",
        delay=True,
    )
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    loggers = [logging.getLogger(name) for name in ("occamlab", "occamlab_drivers")]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()


@contextmanager
def _signals(stop: Callable[[], None]) -> Iterator[None]:
    names = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # A signal that is ignored, as under nohup, stays so.
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: stop()) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
