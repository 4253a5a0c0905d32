"""Starting the daemon on a folder: for good, or for one campaign in the foreground."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from occamlab.bench.instruments import build_bench
from occamlab.bench.model_checks import check_deadline, simulator_notes
from occamlab.bench.preflight import preflight
from occamlab.bench.truth import truth_for
from occamlab.campaign.schema import Campaign
from occamlab.daemon.process import Daemon
from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.hints import File
from occamlab.lab import Lab
from occamlab.rounds import actions, admission
from occamlab.steps import Methods, check_simulators
from occamlab.store import queries, reports
from occamlab.store.database import FILE_NAME, Store, Transaction
from occamlab.store.lock import sole_driver
from occamlab.store.states import CLOSED, ENDED, CampaignState, Mode
from occamlab.store.summary import CampaignReport
from occamlab.store.tables import FolderRow

_FAILED_OR_HELD = (CampaignState.FAILED, CampaignState.HELD)


@contextmanager
def _started(
    folder: File, lab: Lab, dry_run: bool, admit: Callable[[Transaction], None], **options: Any
) -> Iterator[tuple[Store, Daemon]]:
    """A folder, locked and checked. If it refuses the lab or ``admit`` fails, nothing changes."""
    with Store(folder, create=True) as store, sole_driver(store.folder):
        bench = build_bench(lab, store, dry_run=dry_run)
        with store.writing(bench.time.now()) as db:
            heard = queries.last_event(db)
            admission.admit_lab(db, lab, bench.mode)
            admit(db)
        yield store, Daemon(store, lab, bench, heard=heard, **options)


def serve(folder: File, lab: Lab, *, dry_run: bool = False, **options: Any) -> None:
    """Run every campaign of the folder until a signal. ``options`` are the Daemon's."""

    def announce(db: Transaction) -> None:
        db.note(None, "started", f"The daemon has started on {lab.path}.", by=actions.whoever(None))

    with _started(folder, lab, dry_run, announce, **options) as (_, daemon):
        daemon.serve()


def submit(folder: File, campaign: Campaign, data: Sequence[Observation], by: str) -> list[str]:
    """Hand a campaign to the folder's daemon, now or when it next runs. Returns notes on it."""
    deadline, methods = check_deadline(), Methods()
    notes = simulator_notes(campaign, methods)
    with Store(folder, create=True) as store:
        with store.reading() as db:
            admission.check_name_is_free(db, campaign.name)
        notes += try_on_lab(store, campaign, data, methods, deadline)
        with store.writing() as db:
            admission.submit(db, campaign, data, by)
    return notes


def try_on_lab(
    store: Store,
    campaign: Campaign,
    data: Sequence[Observation],
    methods: Methods | None,
    deadline: float,
) -> list[str]:
    """Give notes on a campaign in the folder's lab. Raises OccamlabError if it cannot run there.

    With ``methods`` the first plate is designed, so that the notes can say what it takes.
    """
    with store.reading() as db:
        lab, mode = admission.recorded_lab(db), db.get_one(FolderRow, 1).mode
    if lab is None:
        return []
    notes = preflight(
        campaign, lab, dry_run=mode == Mode.DRY_RUN, methods=methods, data=data, deadline=deadline
    )
    if mode == Mode.DRY_RUN:
        truth_for(campaign, lab)
    return notes


def run(
    folder: File,
    campaign: Campaign,
    lab: Lab,
    data: Sequence[Observation] | None = None,
    *,
    remarks: Sequence[str] = (),
    dry_run: bool = False,
    **options: Any,
) -> CampaignReport:
    """Start or resume a campaign, and see it to its end. A signal raises KeyboardInterrupt."""
    name, by, simulated = campaign.name, actions.whoever(None), lab.simulated or dry_run
    check_simulators(campaign)
    tried = _as_simulated(folder, campaign)
    notes = [*remarks, *preflight(tried, lab, dry_run=dry_run)]
    if simulated:
        truth_for(tried, lab)

    def admit(db: Transaction) -> None:
        rows = {row.name: row for row in queries.campaigns(db)}
        if others := [
            row.name for row in rows.values() if row.name != name and row.state not in ENDED
        ]:
            raise OccamlabError(
                f"{folder} has unfinished campaigns ({', '.join(others)}); run them together with "
                "`daemon` and `submit`, or choose another --dir"
            )
        if name in rows:
            admission.check_resumable(db, rows[name], campaign, data)
            rows[name].folder = str(campaign.folder.absolute())
        row = rows.get(name) or admission.submit(db, campaign, data or (), by)
        if simulated:
            admission.hold_to_truth(db, row, lab)
        for note in notes if name not in rows else ():
            db.note(row, "note", note)

    with _started(folder, lab, dry_run, admit, **options) as (store, daemon):

        def over() -> bool:
            with store.reading() as db:
                row = queries.campaign_named(db, name)
                if row.state == CampaignState.FINISHED and row.needs_update:
                    return False
                # A dosed plate is still read, whatever has become of its campaign.
                return row.state in (*ENDED, *_FAILED_OR_HELD) and all(
                    daemon.scheduler.stuck(plate)
                    for plate in queries.plates(db, row.id)
                    if plate.state not in CLOSED and (row.state in ENDED or plate.dosed_at)
                )

        with store.reading() as db:
            state = queries.campaign_named(db, name).state
        # Only a person's own `resume` accepts priors that the readings lie far outside.
        if state in (CampaignState.PAUSED, CampaignState.FAILED):
            actions.resume(store, name, by)
        daemon.serve(until=over)
        with store.reading() as db:
            report = reports.campaign_report(db, queries.campaign_named(db, name))
    if report.state in _FAILED_OR_HELD:
        raise OccamlabError(f"{name}: {report.reason}")
    if report.state not in ENDED or any(plate.state not in CLOSED for plate in report.plates):
        raise KeyboardInterrupt
    return report


def _as_simulated(folder: File, campaign: Campaign) -> Campaign:
    """The campaign, with the models of any simulated truth that the folder already holds for it."""
    if not Path(folder, FILE_NAME).is_file():
        return campaign
    with Store(folder) as store, store.reading() as db:
        row = next((row for row in queries.campaigns(db) if row.name == campaign.name), None)
        return admission.with_true_models(db, row, campaign) if row else campaign
