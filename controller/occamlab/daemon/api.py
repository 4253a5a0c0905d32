"""The jobs that need a bench or its record, as functions. Each imports only what it uses."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from occamlab.errors import OccamlabError
from occamlab.hints import File, silently

if TYPE_CHECKING:
    from occamlab.campaign.schema import Campaign
    from occamlab.data.observations import Observation
    from occamlab.lab import Lab
    from occamlab.store.summary import AmendedCampaign, CampaignReport, Event, Status

DEMO_FOLDER = "occamlab-demo"


def run(
    campaign: "Campaign | File",
    lab: "Lab | File",
    folder: File,
    *,
    dry_run: bool = False,
    data: "File | Sequence[Observation] | None" = None,
    seed: int | None = None,
    engine: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    progress: Callable[[str], None] | None = None,
    on_event: "Callable[[Event], None] | None" = None,
    cluster: str | None = None,
) -> "CampaignReport":
    """Run one campaign to its verdict, recording it in ``folder``; run again, it resumes.

    ``data`` is a table of wells already measured, and ``columns``, ``decimal`` and ``sheet`` say
    how to read it. ``progress`` hears of computations, and ``on_event`` of each entry in the log.
    ``cluster`` is the address of a Dask scheduler, for simulators.
    """
    from occamlab.campaign.schema import CampaignSettings
    from occamlab.daemon import service
    from occamlab.data.inputs import as_campaign, as_observations, with_options
    from occamlab.lab import Lab, load_lab
    from occamlab.steps import Methods

    campaign = with_options(as_campaign(campaign), CampaignSettings, seed=seed, engine=engine)
    lab = lab if isinstance(lab, Lab) else load_lab(lab)
    wells, remarks = as_observations(campaign, data, columns, decimal, sheet)
    return service.run(
        folder,
        campaign,
        lab,
        None if data is None else wells,
        remarks=remarks,
        dry_run=dry_run,
        methods=Methods(cluster=cluster),
        progress=progress,
        on_event=on_event,
    )


def demo(
    folder: File = DEMO_FOLDER,
    *,
    truth: str | None = None,
    seed: int | None = None,
    engine: str | None = None,
    progress: Callable[[str], None] | None = None,
    on_event: "Callable[[Event], None] | None" = None,
) -> "CampaignReport":
    """The BMP campaign on the simulated bench, whose cells obey ``truth``.

    A folder whose demo has begun resumes with the campaign, lab and options that it holds.
    """
    from occamlab.campaign.campaign_file import load_campaign, parse_campaign
    from occamlab.campaign.examples import example_folder
    from occamlab.lab import load_lab, parse_lab

    campaign = load_campaign(example_folder("demo") / "campaign.toml")
    lab = load_lab(example_folder("demo") / "lab.toml")
    if truth is not None and truth not in campaign.models:
        raise OccamlabError(f"--truth {truth}: choose {' or '.join(campaign.models)}")
    if begun := _as_recorded(folder, campaign.name):
        campaign, lab = begun[0], begun[1] or lab
    elif engine == "paper":
        campaign = parse_campaign(f'{campaign.text}\n[paper]\npreset = "small"\n')
    chosen = {"truth": truth or lab.simulation.truth, "seed": max(seed or campaign.seed, 0)}
    simulation = lab.document.get("simulation", {}) | chosen
    lab = parse_lab(lab.document | {"simulation": simulation}, lab.path)
    return run(
        campaign, lab, folder, seed=seed, engine=engine, progress=progress, on_event=on_event
    )


def _as_recorded(folder: File, name: str) -> "tuple[Campaign, Lab | None] | None":
    """The campaign of that name and the simulated lab, as a folder holds them."""
    from pathlib import Path

    from occamlab.rounds.admission import recorded_lab
    from occamlab.store import queries
    from occamlab.store.database import FILE_NAME, Store

    if not Path(folder, FILE_NAME).is_file():
        return None
    with Store(folder) as store, store.reading() as db:
        row = next((row for row in queries.campaigns(db) if row.name == name), None)
        if row is None:
            return None
        # The demo never drives real instruments, whatever its folder has been used for.
        lab = recorded_lab(db)
        return queries.campaign_of(row), lab if lab and lab.simulated else None


def amend(
    campaign: "Campaign | File",
    folder: File,
    *,
    reason: str = "",
    by: str | None = None,
    dry_run: bool = False,
    progress: Callable[[str], None] | None = None,
    cluster: str | None = None,
) -> "AmendedCampaign":
    """Replace the text of the folder's campaign of that name, and analyse its plates again.

    The result's ``changes`` say what differs. If the folder is running, its daemon recomputes the
    evidence and this returns at once. With ``dry_run`` the amendment is checked but not made.
    """
    from occamlab.campaign.schema import Campaign
    from occamlab.data.inputs import as_campaign
    from occamlab.rounds import actions
    from occamlab.rounds.corrections import amendments
    from occamlab.rounds.refreshing import refresh
    from occamlab.steps import Methods
    from occamlab.store import queries, reports
    from occamlab.store.database import Store
    from occamlab.store.lock import is_driven
    from occamlab.store.summary import AmendedCampaign

    new = as_campaign(campaign)
    with Store(folder) as store:
        made = amendments.amend(
            store,
            new.text,
            actions.whoever(by),
            reason=reason,
            source="the campaign" if isinstance(campaign, Campaign) else str(campaign),
            code=new.code,
            folder=new.folder,
            dry_run=dry_run,
        )
        if not dry_run and not is_driven(store.folder):
            refresh(store, new.name, Methods(cluster=cluster), progress or silently)
        with store.reading() as db:
            report = reports.campaign_report(db, queries.campaign_named(db, new.name))
    changes, notes = (made.changes, made.notes) if made else ((), ())
    return AmendedCampaign(**dict(report), changes=changes, notes=notes)


def status(folder: File) -> "Status":
    """A folder's waiting tasks, campaigns and supplies. It may be running meanwhile."""
    from occamlab.store import reports
    from occamlab.store.database import Store

    with Store(folder) as store:
        return reports.status(store)


def log(folder: File, *, campaign: str | None = None, plate: str | None = None) -> "list[Event]":
    """All that has happened in a folder, or to one campaign or plate, oldest first."""
    from occamlab.store import reports
    from occamlab.store.database import Store

    with Store(folder) as store, store.reading() as db:
        return reports.events(db, campaign=campaign, plate=plate)
