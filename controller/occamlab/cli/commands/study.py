"""The ``study`` command."""

from pathlib import Path
from typing import Annotated

import typer

import occamlab
from occamlab.cli.options import CampaignFile, Cluster, Engine, Seed
from occamlab.cli.terminal import JsonFlag, console, print_json, progress
from occamlab.errors import OccamlabError

app = typer.Typer()


@app.command()
def study(
    campaign: CampaignFile,
    folder: Annotated[
        Path, typer.Option("--dir", help="The folder for its runs, summary and figures.")
    ] = Path("occamlab-study"),
    runs: Annotated[int, typer.Option(help="Campaigns for each true model and policy.")] = 20,
    truth: Annotated[
        list[str] | None, typer.Option(help="A model to take as true; by default each.")
    ] = None,
    policy: Annotated[
        list[str] | None, typer.Option(help="information, random or equidistant; by default each.")
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A true value, in place of a draw from its prior."),
    ] = None,
    lab: Annotated[
        Path | None, typer.Option(help="A lab file: its replicates, controls and any bench.")
    ] = None,
    rounds: Annotated[int | None, typer.Option(help="By default the campaign's budget.")] = None,
    wells: Annotated[int | None, typer.Option(help="Conditions designed each round.")] = None,
    utility: Annotated[str | None, typer.Option(help="model, joint or parameters.")] = None,
    seed: Seed = None,
    engine: Engine = None,
    stop_at_verdict: Annotated[
        bool, typer.Option("--stop-at-verdict", help="End a run at its verdict, to save time.")
    ] = False,
    rough: Annotated[
        bool, typer.Option("--rough", help="Estimate the evidence more roughly, to save time.")
    ] = False,
    minutes: Annotated[float | None, typer.Option(help="Begin no run after this long.")] = None,
    processes: Annotated[int | None, typer.Option(help="By default one for each core.")] = None,
    cluster: Cluster = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare policies over many simulated campaigns. Again on the same folder, it resumes."""
    from occamlab.cli import study_tables, views

    try:
        with progress() as say:
            found = occamlab.run_study(
                campaign,
                folder,
                runs=runs,
                truths=truth or (),
                policies=policy or (),
                fixed=dict(map(_assignment, fix or ())),
                lab=lab,
                rounds=rounds,
                wells=wells,
                utility=utility,
                seed=seed,
                engine=engine,
                stop_at_verdict=stop_at_verdict,
                rough=rough,
                minutes=minutes,
                processes=processes,
                cluster=cluster,
                progress=say,
            )
    except KeyboardInterrupt:
        console(stderr=True).print("Stopped. The same command resumes where this left off.")
        raise typer.Exit(130) from None
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        views.show(console(), study_tables.study_view(found, folder))


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise OccamlabError(f"--fix {text}: write NAME=VALUE, such as noise.sigma=0.1") from None
