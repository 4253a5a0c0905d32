"""The pages, and the pieces that a page fetches when they are slow or seldom wanted."""

from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from occamlab.review import maps, plates
from occamlab.review.rendering import render
from occamlab.review.web import routes
from occamlab.review.web.state import AppState, State, figure_stamp
from occamlab.store import queries, reports
from occamlab.store.queries import campaign_of
from occamlab.store.states import Mode
from occamlab.store.tables import FolderRow

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)

_RECENT_EVENTS = 15


def _frame(app_state: AppState) -> dict[str, Any]:
    """Taken before the content, so that a change in between is noticed at the next poll."""
    with app_state.store.reading() as db:
        return {
            "version": routes.get_version(app_state),
            "simulated": db.get_one(FolderRow, 1).mode not in (None, Mode.REAL),
            "waiting": len(queries.waiting_tasks(db)),
        }


@router.get("/")
def overview(app_state: State) -> str:
    """The front page: tasks, campaigns, instruments and supplies."""
    return render("overview.html", **_frame(app_state), overview=routes.get_overview(app_state))


@router.get("/campaign")
def campaign(app_state: State, name: str) -> str:
    """A campaign's page."""
    frame, detail = _frame(app_state), routes.get_campaign(app_state, name)
    with app_state.store.reading() as db:
        row = queries.campaign_named(db, name)
        query = urlencode({"campaign": name, "v": figure_stamp(db, row)})
        return render(
            "campaign.html",
            **frame,
            campaign=detail,
            units=campaign_of(row).units,
            sources={f.name: f"/api/figures/{f.name}.svg?{query}" for f in detail.figures},
            events=reports.events(db, campaign=name)[-_RECENT_EVENTS:],
        )


@router.get("/plate")
def plate(app_state: State, name: str) -> str:
    """A plate's page."""
    frame = _frame(app_state)
    with app_state.store.reading() as db:
        report = reports.plate_report(db, name)
        units = campaign_of(queries.campaign_named(db, report.campaign)).units
        return render(
            "plate.html",
            **frame,
            plate=report,
            units=units,
            maps=maps.plate_maps(report, units),
            excluded=None in plates.excluded_wells(db, queries.plate_named(db, name)),
            events=reports.events(db, plate=name),
        )


@router.get("/residuals")
def residuals(app_state: State, plate: str) -> str:
    """The map of a plate's residuals, which its page fetches once it is shown."""
    found = routes.get_residuals(app_state, plate)
    shown = maps.residual_map(routes.get_plate(app_state, plate), found) if found else None
    return render("residuals.html", map=shown)


@router.get("/well")
def well(app_state: State, plate: str, name: str) -> str:
    """A well's history, which its plate's page fetches on a click."""
    return render("well.html", plate=plate, history=routes.get_well(app_state, plate, name))


@router.get("/upload")
def upload(app_state: State) -> str:
    """The page that takes a reader's export."""
    with app_state.store.reading() as db:
        names = [plate.name for plate in queries.open_plates(db) if plate.dosed_at]
    return render("upload.html", **_frame(app_state) | {"version": ""}, plates=names)
