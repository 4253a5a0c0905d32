"""The commands that show a folder's record, and take it elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

from occamlab.cli.options import DEFAULT_HOST, DEFAULT_PORT, AllowHost, Folder, Host, Named, Port
from occamlab.cli.terminal import progress
from occamlab.review import api

app = typer.Typer()


@app.command()
def serve(
    folder: Folder,
    host: Host = DEFAULT_HOST,
    port: Port = DEFAULT_PORT,
    allow_host: AllowHost = None,
) -> None:
    """Show a folder in the browser."""
    from occamlab.review.web import server

    server.serve(folder, host, port, allow_host or ())


@app.command()
def report(
    folder: Folder,
    out: Annotated[Path, typer.Option(help="The HTML file to write.")],
    campaign: Named = None,
    figures: Annotated[
        Path | None, typer.Option(help="A folder in which to save each figure as SVG and PNG.")
    ] = None,
) -> None:
    """Write a campaign's report, as one file that opens offline and prints."""
    with progress() as say:
        api.report(folder, out, campaign=campaign, figures=figures, progress=say)
    print(f"Wrote {out}")


@app.command()
def export(
    folder: Folder,
    out: Annotated[Path, typer.Option(help="A folder for CSV files, or a name ending in .xlsx.")],
    campaign: Named = None,
) -> None:
    """Write a campaign's tables, and its posteriors for ArviZ."""
    for path in api.export(folder, out, campaign=campaign):
        print(f"Wrote {path}")


@app.command()
def backup(folder: Folder, out: Annotated[Path, typer.Option(help="The new folder.")]) -> None:
    """Copy a folder safely, even while it runs."""
    api.backup(folder, out)
    print(f"Copied {folder} to {out}")
