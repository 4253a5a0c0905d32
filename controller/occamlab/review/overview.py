"""What the instruments are doing, and what happens next to each campaign."""

from datetime import datetime

from occamlab.bench.clock import spoken_s
from occamlab.store import queries, reports
from occamlab.store.database import Store
from occamlab.store.states import CLOSED, CampaignState, Mode, PlateState
from occamlab.store.summary import CampaignReport, Computing, Event, Plate, Status
from occamlab.store.tables import FolderRow
from occamlab_protocols.values import Value

_PLATE_STATES_BY_INSTRUMENT = {
    "handler": (PlateState.DISPENSING, PlateState.PIPETTING),
    "incubator": (
        PlateState.SHELVING,
        PlateState.COLLECTING,
        PlateState.RETURNING,
        PlateState.STORING,
        PlateState.INCUBATING,
        PlateState.FETCHING,
    ),
    "reader": (PlateState.READING, PlateState.AWAITING_EXPORT),
}
_NEXT_BY_PLATE_STATE = {
    PlateState.SEEDING: "{} waits for its cells to settle",
    PlateState.SHELVING: "{} is being stored, for its cells to settle",
    PlateState.COLLECTING: "{} is being fetched to be dosed",
    PlateState.QUEUED: "{} waits for its turn on the handler",
    PlateState.DISPENSING: "{} is being dosed",
    PlateState.INCUBATING: "{} incubates until its read",
    PlateState.READING: "{} is in the reader",
    PlateState.RETURNING: "{} goes back to the incubator until its next read",
    PlateState.AWAITING_EXPORT: "{} waits for the reader's export",
    PlateState.DONE: "{} is finished, and needs nothing more",
    PlateState.DISCARDED: "{} is discarded, and none of its wells count",
}
_NEXT_BY_CAMPAIGN_STATE = {
    CampaignState.ACTIVE: "The evidence is updated, and the next plate is designed",
    CampaignState.PAUSED: "Nothing, until the campaign is resumed",
    CampaignState.FAILED: "Nothing, until the campaign is resumed",
    CampaignState.HELD: "Nothing, until the campaign is amended or resumed",
}
_COMPUTING = {"update": "updating the evidence", "design": "designing the next plate"}
_RECENT_EVENTS = 12


class InstrumentStatus(Value):
    """An instrument, its driver, and the plates that it is working on."""

    kind: str
    driver: str
    plates: list[str]


class NextStep(Value):
    """What happens next to a campaign, and when."""

    what: str
    at: datetime | None = None


class Overview(Status):
    """The status and what is going on. ``bench`` is real, simulated or dry_run."""

    bench: str | None
    instruments: list[InstrumentStatus]
    next_steps: dict[str, NextStep]
    recent: list[Event]


def overview(store: Store) -> Overview:
    """Give the folder's status, with its instruments and each campaign's next step."""
    status = reports.status(store)
    plates = [plate for campaign in status.campaigns for plate in campaign.plates]
    with store.reading() as db:
        lab, bench = queries.last_lab(db), db.get_one(FolderRow, 1).mode
        return Overview(
            **dict(status),
            bench=bench,
            instruments=[
                InstrumentStatus(
                    kind=kind,
                    driver=lab.settings.get(kind, {}).get(
                        "driver", "manual" if bench == Mode.REAL else "simulated"
                    ),
                    plates=[plate.name for plate in plates if plate.state in states],
                )
                for kind, states in _PLATE_STATES_BY_INSTRUMENT.items()
                if lab
            ],
            next_steps={c.name: step for c in status.campaigns if (step := _next(status, c))},
            recent=reports.events(db, after=queries.last_event(db) - _RECENT_EVENTS),
        )


def _next(status: Status, campaign: CampaignReport) -> NextStep | None:
    if task := next((task for task in status.tasks if task.campaign == campaign.name), None):
        return NextStep(what=f"{task.plate} waits for a person (task {task.id})")
    under_way = [plate for plate in campaign.plates if plate.state not in CLOSED]
    if campaign.state != CampaignState.ACTIVE:
        under_way = [plate for plate in under_way if plate.dosed_at]
    if not under_way:
        what = _NEXT_BY_CAMPAIGN_STATE.get(CampaignState(campaign.state))
        return NextStep(what=what) if what else None
    plate = min(under_way, key=lambda plate: plate.due_at.timestamp() if plate.due_at else 0)
    return plate_step(plate, CampaignState(campaign.state))


def computing_sentence(job: Computing) -> str:
    """Say what is being computed for a campaign, and how far it has got."""
    what = _COMPUTING[job.step]
    elapsed = spoken_s(job.elapsed_s if job.elapsed_s < 60 else job.elapsed_s // 60 * 60)
    if job.waiting:
        return f"Waiting for other campaigns before {what}, for {elapsed} so far."
    return f"Now {what}, for {elapsed} so far" + (f" ({job.doing})." if job.doing else ".")


def plate_step(plate: Plate, campaign: CampaignState) -> NextStep:
    """Say what happens next to a plate that no task waits on, given its campaign's state."""
    going = campaign == CampaignState.ACTIVE or (
        plate.dosed_at and campaign != CampaignState.CANCELLED
    )
    if plate.state not in CLOSED and not going:
        return NextStep(what=f"{plate.name} stays as it is, since its campaign is {campaign}")
    sentence = _NEXT_BY_PLATE_STATE.get(
        PlateState(plate.state), f"{{}} is {plate.state.replace('_', ' ')}"
    )
    return NextStep(what=sentence.format(plate.name), at=plate.due_at)
