"""The commands that need no bench: ``init``, ``check``, ``analyze`` and ``propose``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import occamlab
from occamlab.campaign.examples import example_names
from occamlab.cli.commands.files import ColumnOption, DecimalOption, SheetOption, table_options
from occamlab.cli.options import CampaignFile, Cluster, Engine, Seed
from occamlab.cli.terminal import JsonFlag, console, print_json, progress

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    example: Annotated[
        str, typer.Option(help=f"One of {', '.join(example_names())}.")
    ] = "knockdown",
) -> None:
    """Write a commented campaign file and lab file to start from."""
    for path in occamlab.init(folder, example):
        print(f"Wrote {path}")
    campaign, lab = folder / "campaign.toml", folder / "lab.toml"
    print(f"Edit them, then run: occamlab check {campaign} --lab {lab}")


@app.command()
def check(
    campaign: CampaignFile,
    lab: Annotated[Path | None, typer.Option(help="A lab file to check with it.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Validate a campaign file, and a lab file with it. Nothing moves."""
    with progress() as say:
        if lab and not as_json:
            say("checking the files, and designing a first plate to estimate what it takes")
        notes = occamlab.check(campaign, lab)
    if as_json:
        print_json({"valid": True, "notes": notes})
    else:
        print(
            *notes, f"{campaign} and {lab} are valid." if lab else f"{campaign} is valid.", sep="\n"
        )


@app.command()
def analyze(
    campaign: CampaignFile,
    table: Annotated[Path, typer.Argument(help="The observations, one row a well.")],
    seed: Seed = None,
    engine: Engine = None,
    sensitivity: Annotated[
        bool, typer.Option(help="Also try other priors, leaving out plates, and repairs.")
    ] = True,
    report: Annotated[Path | None, typer.Option(help="Also write this HTML report.")] = None,
    column: ColumnOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    cluster: Cluster = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare the models on data already in hand."""
    from occamlab.cli.tables import analysis_details, evidence_table
    from occamlab.verdict.outcomes import Verdict

    with progress() as say:
        findings = occamlab.analyze(
            campaign,
            table,
            seed=seed,
            engine=engine,
            sensitivity=sensitivity,
            report=report,
            progress=say,
            cluster=cluster,
            **table_options(column, decimal, sheet),
        )
    if as_json:
        print_json(findings.summary())
        return
    out = console()
    for part in (evidence_table(findings), *analysis_details(findings)):
        out.print(part)
    verdict = "none yet" if findings.verdict == Verdict.RUNNING else findings.verdict
    out.print(f"\nVerdict: {verdict}. {findings.reason}", style="bold")


@app.command()
def propose(
    campaign: CampaignFile,
    table: Annotated[Path | None, typer.Argument(help="The observations so far, if any.")] = None,
    wells: Annotated[
        int | None, typer.Option(help="How many, from 1 to 384; with --lab, controls included.")
    ] = None,
    lab: Annotated[
        Path | None, typer.Option(help="Design for this lab, and give each row its plate and well.")
    ] = None,
    plate: Annotated[str | None, typer.Option(help="With --lab, the plate's name.")] = None,
    worklist: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="With --lab, write the pipetting sheet and the table here."
        ),
    ] = None,
    seed: Seed = None,
    engine: Engine = None,
    policy: Annotated[str | None, typer.Option(help="information, random or equidistant.")] = None,
    utility: Annotated[str | None, typer.Option(help="model, joint or parameters.")] = None,
    column: ColumnOption = None,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    cluster: Cluster = None,
    as_json: JsonFlag = False,
) -> None:
    """Print the next plate's conditions as CSV, with the values left to fill in."""
    from occamlab.bench.proposals import Proposal
    from occamlab.data.planned import planned_measurements
    from occamlab.data.tables import write_table

    loaded = occamlab.load_campaign(campaign)
    with progress() as say:
        design = occamlab.propose(
            loaded,
            table,
            wells=wells,
            seed=seed,
            engine=engine,
            policy=policy,
            utility=utility,
            lab=lab,
            plate=plate,
            worklist=worklist,
            progress=say,
            cluster=cluster,
            **table_options(column, decimal, sheet),
        )
    if as_json:
        print_json(design.model_dump(mode="json"))
        return
    note = (
        f"Expected information ({design.utility}): "
        f"{design.expected_gain:.3f} ± {design.expected_gain_se:.3f} nats."
    )
    if isinstance(design, Proposal):
        write_table(design.wells, loaded, sys.stdout, units=True)
        note += f" {design.note}" + "".join(f"\nWrote {path}" for path in design.files)
    else:
        write_table(
            planned_measurements(loaded, design.conditions, design.times or None),
            loaded,
            sys.stdout,
        )
        if loaded.noise.plate_sd or loaded.variation:
            note += (
                " When you add these wells to your table, give them their own name under `plate`."
            )
    console(stderr=True).print(note, markup=False)
