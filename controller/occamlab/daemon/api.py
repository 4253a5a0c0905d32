"""The jobs that need a bench or its record, as functions. Each imports only what it uses."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from occamlab.errors import OccamlabError
from occamlab.hints import File

if TYPE_CHECKING:
    from occamlab.campaign.schema import Campaign
    from occamlab.data.observations import Observation
    from occamlab.lab import Lab
    from occamlab.store.reports import CampaignReport, Event, Status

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

    What is left out is as it was when the folder's demo began, or else the example's own.
    """
    from pathlib import Path

    from occamlab.campaign.campaign_file import load_campaign, parse_campaign
    from occamlab.campaign.examples import example_folder
    from occamlab.inference.engines.registry import ENGINES
    from occamlab.lab import load_lab, parse_lab
    from occamlab.store.database import FILE_NAME

    campaign = load_campaign(example_folder("demo") / "campaign.toml")
    lab = load_lab(example_folder("demo") / "lab.toml")
    if truth is not None and truth not in campaign.models:
        raise OccamlabError(f"--truth {truth}: choose {' or '.join(campaign.models)}")
    for begun in status(folder).campaigns if Path(folder, FILE_NAME).is_file() else ():
        if begun.name == campaign.name:
            truth, seed = truth or begun.truth, begun.seed if seed is None else seed
            engine = engine or begun.engine
    if engine in ENGINES and ENGINES[engine].as_published:
        campaign = parse_campaign(f'{campaign.text}\n[paper]\npreset = "small"\n')
    chosen = {"truth": truth or lab.simulation.truth, "seed": max(seed or campaign.seed, 0)}
    lab = parse_lab(lab.document | {"simulation": lab.document["simulation"] | chosen}, lab.path)
    return run(
        campaign, lab, folder, seed=seed, engine=engine, progress=progress, on_event=on_event
    )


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


def check_lab(campaign: "Campaign", lab: "Lab") -> list[str]:
    """Notes on the campaign in this lab, from a trial plate. Raises InputError on a problem."""
    from occamlab.bench.preflight import preflight

    return preflight(campaign, lab)
