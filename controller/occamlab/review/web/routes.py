"""The routes that show the record, steer campaigns and take readings.

No route takes a path or code: things are named, and files arrive as bytes.
"""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import AwareDatetime

from occamlab.data.options import read_options
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis
from occamlab.results.figures import FigureInfo, Format, list_figures
from occamlab.review import plates
from occamlab.review.overview import Overview, computing_sentence, overview
from occamlab.review.stored_analysis import shown_analysis
from occamlab.review.web.bodies import Decimal, Done, Note, Person, Signed, Worded
from occamlab.review.web.state import State
from occamlab.rounds import actions, evidence
from occamlab.rounds.ingest.exports import ingest
from occamlab.rounds.ingest.offers import Offer
from occamlab.store import queries, reports
from occamlab.store.lock import is_driven
from occamlab.store.queries import campaign_of
from occamlab.store.summary import CampaignReport, Event, PlateReport
from occamlab_drivers.exports import read_export
from occamlab_protocols.messages import join
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.values import Sentence, Value

router = APIRouter(prefix="/api")


class Answer(Signed):
    """An answer to a task."""

    task: int
    answer: str


class Steering(Signed):
    """The campaign to pause, resume or cancel."""

    campaign: str


class Wells(Signed):
    """Wells of a plate; with none, the whole plate."""

    plate: str
    wells: tuple[str, ...] = ()


class WellsToExclude(Wells):
    """Wells to exclude, and why."""

    reason: Note


class CampaignDetail(CampaignReport):
    """A campaign's report, its latest analysis less the draws, and its figures."""

    analysis: Analysis | None
    figures: list[FigureInfo]


class PreviewBlock(Value):
    """One plate of an export, in one channel."""

    plate: str
    channel: str
    calculated: bool
    readings: tuple[Reading, ...]


class Preview(Worded):
    """How an export would be read, and any doubts about it."""

    blocks: list[PreviewBlock]
    notes: list[Sentence]


@router.get("/overview")
def get_overview(app_state: State) -> Overview:
    """Give the waiting tasks, campaigns, instruments, supplies, and what happens next."""
    return overview(app_state.store)


@router.get("/version")
def get_version(app_state: State) -> str:
    """Give text that changes whenever anything shown does, but for progress. It is cheap."""
    with app_state.store.reading() as db:
        analysed_version = sum(row.analysed_version for row in queries.campaigns(db))
        return f"{queries.last_event(db)}.{analysed_version}.{is_driven(app_state.store.folder):d}"


@router.get("/computing")
def get_computing(app_state: State) -> dict[str, str]:
    """Say, by campaign, what is being computed and how far it has got. It is cheap to poll."""
    with app_state.store.reading() as db:
        return {job.campaign: computing_sentence(job) for job in reports.computing(db)}


@router.get("/campaign")
def get_campaign(app_state: State, name: str) -> CampaignDetail:
    """Give a campaign's evidence by round, its latest analysis, and the names of its figures."""
    with app_state.store.reading() as db:
        row = queries.campaign_named(db, name)
        report, analysis = reports.campaign_report(db, row), shown_analysis(db, row)
        rounds = bool(report.rounds)
        figures = list_figures(campaign_of(row), analysis, rounds=rounds) if analysis else []
    return CampaignDetail(**dict(report), analysis=analysis, figures=figures)


@router.get("/figures/{name}.{file_format}", response_class=Response)
def get_figure(app_state: State, name: str, file_format: Format, campaign: str) -> Response:
    """Give a figure as SVG or PNG. It is drawn on first asking, which takes seconds."""
    media_type = {"svg": "image/svg+xml", "png": "image/png"}[file_format]
    return Response(app_state.figure(campaign, name, file_format), media_type=media_type)


@router.get("/plate")
def get_plate(app_state: State, name: str) -> PlateReport:
    """Give a plate's wells and quality checks."""
    with app_state.store.reading() as db:
        return reports.plate_report(db, name)


@router.get("/residuals")
def get_residuals(app_state: State, plate: str) -> dict[str, float]:
    """Give each well's distance from the best model, in sigmas."""
    return app_state.residuals(plate)


@router.get("/well")
def get_well(app_state: State, plate: str, name: str) -> plates.WellHistory:
    """Give a well's history, from the stocks through the transfers to its raw reading."""
    with app_state.store.reading() as db:
        return plates.well_history(db, plate, name)


@router.get("/events")
def get_events(
    app_state: State,
    campaign: str | None = None,
    plate: str | None = None,
    after: Annotated[int, Query(ge=0, lt=2**63)] = 0,
) -> list[Event]:
    """Give the log, oldest first, after the event numbered ``after``."""
    with app_state.store.reading() as db:
        return reports.events(db, campaign=campaign, plate=plate, after=after)


@router.post("/confirm")
def confirm(app_state: State, body: Answer) -> Done:
    """Answer a waiting task with one of its choices. Approving a design is such a task."""
    return Done(message=actions.confirm(app_state.store, body.task, body.answer, body.by))


@router.post("/pause")
def pause(app_state: State, body: Steering) -> Done:
    """Start no more dosing. A plate that is already dosed is still read."""
    return Done(message=actions.pause(app_state.store, body.campaign, body.by))


@router.post("/resume")
def resume(app_state: State, body: Steering) -> Done:
    """Go on after a pause or a failure."""
    return Done(message=actions.resume(app_state.store, body.campaign, body.by))


@router.post("/cancel")
def cancel(app_state: State, body: Steering) -> Done:
    """End a campaign for good. Its record stays."""
    return Done(message=actions.cancel(app_state.store, body.campaign, body.by))


@router.post("/exclude")
def exclude(app_state: State, body: WellsToExclude) -> Done:
    """Take wells or a plate out of the evidence, which is then recomputed."""
    app_state.update_evidence(
        actions.exclude(app_state.store, body.plate, body.wells, body.reason, body.by)
    )
    return Done(message="Excluded. The evidence is being recomputed.")


@router.post("/include")
def include(app_state: State, body: Wells) -> Done:
    """Undo an exclusion."""
    app_state.update_evidence(actions.include(app_state.store, body.plate, body.wells, body.by))
    return Done(message="Put back. The evidence is being recomputed.")


async def _body(request: Request) -> bytes:
    return await request.body()


TimeUnit = Literal["s", "min", "h", "d"] | None
Upload = Annotated[bytes, Depends(_body)]
_FILE = {"schema": {"type": "string", "format": "binary"}}
_TAKES_FILE = {"requestBody": {"required": True, "content": {"application/octet-stream": _FILE}}}


@router.post("/preview", openapi_extra=_TAKES_FILE)
def preview(
    data: Upload, decimal: Decimal = None, sheet: str | None = None, time_unit: TimeUnit = None
) -> Preview:
    """Show how a reader's export would be read. Nothing is stored."""
    try:
        export = read_export(data, decimal=decimal, sheet=sheet, time_unit=time_unit)
    except ExportError as error:
        raise OccamlabError(str(error)) from None
    blocks = [PreviewBlock.model_validate(block, from_attributes=True) for block in export.blocks]
    return Preview(blocks=blocks, notes=list(export.notes))


@router.post("/ingest", openapi_extra=_TAKES_FILE)
def take_export(
    app_state: State,
    data: Upload,
    by: Annotated[Person, Query()],
    filename: Annotated[str, Query(min_length=1, max_length=255)],
    plate: str | None = None,
    block: str | None = None,
    channel: str | None = None,
    reference: str | None = None,
    decimal: Decimal = None,
    sheet: str | None = None,
    insist: bool = False,
    replace: bool = False,
    reason: Annotated[Note, Query()] = "",
    readout: Annotated[list[str] | None, Query(max_length=32)] = None,
    first_read: str | None = None,
    interval: str | None = None,
    time_unit: TimeUnit = None,
    saved_at: AwareDatetime | None = None,
) -> Done:
    """Give a plate its readings. ``filename`` is only a label; the rest is as for `ingest`."""
    offer = Offer(
        filename,
        data,
        saved_at,
        plate=plate,
        block=block,
        channel=channel,
        reference=reference,
        decimal=decimal,
        sheet=sheet,
        insist=insist,
        replace=replace,
        reason=reason,
        **read_options(readout, first_read, interval, time_unit),
    )
    said = ingest(app_state.store, offer, by)
    app_state.update_evidence(*evidence.out_of_date(app_state.store))
    return Done(message=join(" ", said))


@router.post("/session", status_code=204)
def sign_in(request: Request, response: Response) -> None:
    """Check the token, and give a browser the cookie with which it may read pages."""
    access = request.app.state.access
    response.set_cookie(
        access.cookie, access.read_key, 30 * 86400, httponly=True, samesite="strict"
    )
