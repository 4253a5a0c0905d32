"""The pages, and the pieces that a page fetches when they are slow or seldom wanted."""

from functools import cache
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.examples import example_folder, example_names
from occamlab.errors import InputError
from occamlab.review import maps, plates, worklists
from occamlab.review.overview import plate_step
from occamlab.review.rendering import render
from occamlab.review.web import routes
from occamlab.review.web.state import AppState, State, figure_stamp
from occamlab.rounds.corrections.read_corrections import can_take_readings
from occamlab.rounds.corrections.restoring import can_restore
from occamlab.store import queries, reports
from occamlab.store.queries import campaign_of
from occamlab.store.states import ACCEPTED, CampaignState, Mode, PlateState
from occamlab.store.tables import CampaignRow, FolderRow

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)

_RECENT_EVENTS = 15
# A sheet has styles of its own and can be printed, but it runs no script and fetches nothing.
_SHEET_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; "
    "sandbox allow-same-origin allow-modals"
)


def _frame(app_state: AppState, *, live: bool = True) -> dict[str, Any]:
    """What every page shows. One that is not ``live`` is a form, which is never refreshed.

    This is read before the content, so that a change in between is noticed at the next poll.
    """
    with app_state.store.reading() as db:
        return {
            "version": routes.get_version(app_state) if live else "",
            "simulated": db.get_one(FolderRow, 1).mode not in (None, Mode.REAL),
            "waiting": len(queries.waiting_tasks(db)),
            "computing": routes.get_computing(app_state),
        }


@router.get("/")
def overview(app_state: State) -> str:
    """Show the front page: tasks, campaigns, instruments and supplies."""
    frame, found = _frame(app_state), routes.get_overview(app_state)
    folder = app_state.store.folder
    with app_state.store.reading() as db:
        files = {t.plate: worklists.worklist_files(db, folder, t.plate) for t in found.tasks}
    return render("overview.html", **frame, overview=found, files=files)


@router.get("/campaign")
def campaign(app_state: State, name: str) -> str:
    """Show a campaign's page."""
    frame, detail = _frame(app_state), routes.get_campaign(app_state, name)
    with app_state.store.reading() as db:
        row = queries.campaign_named(db, name)
        query = urlencode({"campaign": name, "v": figure_stamp(db, row)})
        return render(
            "campaign.html",
            **frame,
            campaign=detail,
            settings=campaign_of(row),
            outdated=row.analysed_version < row.data_version,
            to_be_updated=row.needs_update,
            sources={f.name: f"/api/figures/{f.name}.svg?{query}" for f in detail.figures},
            events=reports.events(db, campaign=name)[-_RECENT_EVENTS:],
        )


@router.get("/submit")
def submit(app_state: State, example: str = "") -> str:
    """Show the form for a new campaign, empty or with an example's text."""
    examples = _examples()
    frame = _frame(app_state, live=False)
    return render("submit.html", **frame, examples=examples, text=examples.get(example, ""))


@cache
def _examples() -> dict[str, str]:
    """The text of each example that the page can submit."""
    texts = {}
    for name in example_names():
        text = (example_folder(name) / "campaign.toml").read_text("utf-8")
        try:
            texts[name] = parse_campaign(text, self_contained=True).text
        except InputError:
            continue
    return texts


@router.get("/amend")
def amend(app_state: State, name: str) -> str:
    """Show the form that amends a campaign, beside any lines that its analysis suggests."""
    with app_state.store.reading() as db:
        row = queries.campaign_named(db, name)
        report, text = reports.campaign_report(db, row), row.text
    return render("amend.html", **_frame(app_state, live=False), campaign=report, text=text)


@router.get("/plate")
def plate(app_state: State, name: str) -> str:
    """Show a plate's page: what to do next, its wells, and the corrections that it can take."""
    frame, tasks = _frame(app_state), reports.status(app_state.store).tasks
    with app_state.store.reading() as db:
        report, row = reports.plate_report(db, name), queries.plate_named(db, name)
        campaign_row = queries.campaign_named(db, report.campaign)
        settings, summary = campaign_of(campaign_row), reports.campaign_report(db, campaign_row)
        numbers = queries.corrections_to_reads(db, row)
        changeable = campaign_row.state != CampaignState.CANCELLED
        readable = [
            other.name
            for each in queries.campaigns(db)
            if each.state != CampaignState.CANCELLED
            for other in queries.plates(db, each.id)
            if can_take_readings(other)
        ]
        return render(
            "plate.html",
            **frame,
            plate=report,
            settings=settings,
            task=next((task for task in tasks if task.plate == name), None),
            step=plate_step(report, CampaignState(campaign_row.state)),
            files=worklists.worklist_files(db, app_state.store.folder, name),
            maps=maps.plate_maps(report, settings.units),
            excluded=None in plates.excluded_wells(db, row),
            restorable=changeable and can_restore(db, row),
            dosed=changeable and row.dosing_begun and row.state != PlateState.DISCARDED,
            readable=readable,
            corrections=[c for c in summary.corrections if c.plate == name or c.id in numbers],
            events=reports.events(db, plate=name),
        )


@router.get("/sheet")
def sheet(app_state: State, plate: str, name: str) -> HTMLResponse:
    """Show a plate's pipetting sheet, for printing. Any other of its files is shown as text."""
    with app_state.store.reading() as db:
        data = worklists.read_worklist(db, app_state.store.folder, plate, name)
    kind = "text/html" if name.endswith(".html") else "text/plain"
    return HTMLResponse(data, headers={"Content-Security-Policy": _SHEET_POLICY}, media_type=kind)


@router.get("/residuals")
def residuals(app_state: State, plate: str) -> str:
    """Show the map of a plate's residuals, which its page fetches once it is open."""
    found = routes.get_residuals(app_state, plate)
    shown = maps.residual_map(routes.get_plate(app_state, plate), found) if found else None
    return render("residuals.html", map=shown)


@router.get("/well")
def well(app_state: State, plate: str, name: str) -> str:
    """Show a well's history, which its plate's page fetches on a click."""
    history = routes.get_well(app_state, plate, name)
    with app_state.store.reading() as db:
        row = queries.plate_named(db, plate)
        settings = campaign_of(db.get_one(CampaignRow, row.campaign_id))
        dosed = (row.dosing_begun or not row.round) and row.state != PlateState.DISCARDED
    return render("well.html", plate=plate, history=history, settings=settings, dosed=dosed)


@router.get("/upload")
def upload(app_state: State, plate: str = "") -> str:
    """Show the page that takes a reader's export, with ``plate`` chosen if it is given."""
    with app_state.store.reading() as db:
        dosed = [
            dosed_plate
            for row in queries.campaigns(db)
            if row.state != CampaignState.CANCELLED
            for dosed_plate in queries.plates(db, row.id)
            if dosed_plate.dosed_at and dosed_plate.state != PlateState.DISCARDED
        ]
        finished = [dosed_plate.name for dosed_plate in dosed if dosed_plate.state in ACCEPTED]
        waiting = [dosed_plate.name for dosed_plate in dosed if dosed_plate.state not in ACCEPTED]
        owners = {dosed_plate.campaign_id for dosed_plate in dosed}
        campaigns = [campaign_of(row) for row in queries.campaigns(db) if row.id in owners]
    chosen = plate or (waiting[0] if len(waiting) == 1 else "")
    frame = _frame(app_state, live=False)
    return render(
        "upload.html",
        **frame,
        plates=waiting,
        finished=finished,
        chosen=chosen,
        timed=any(settings.time for settings in campaigns),
        readouts=dict.fromkeys(name for settings in campaigns for name in settings.readouts),
    )
