"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

CampaignFile = Annotated[Path, typer.Argument(help="The campaign file.")]
Folder = Annotated[Path, typer.Option("--dir", help="The folder that holds the record.")]
Named = Annotated[str | None, typer.Option(help="Which campaign, if the folder has several.")]
Plate = Annotated[str, typer.Argument(help="The plate's name.")]
Readout = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=CHANNEL", help="A readout's channel. May be repeated."),
]
FirstRead = Annotated[
    str | None, typer.Option(metavar="TIME", help="From dosing to the first read, such as 90s.")
]
Interval = Annotated[
    str | None, typer.Option(metavar="TIME", help="Between reads that the file only numbers.")
]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="s|min|h|d", help="The unit of times that state none.")
]
By = Annotated[str | None, typer.Option(help="Who you are, for the log; by default your login.")]
Reason = Annotated[str, typer.Option(help="Why, for the record.")]
Data = Annotated[
    Path | None, typer.Option(help="A table of wells already measured, to start from.")
]
Seed = Annotated[int | None, typer.Option(help="The random seed; by default the campaign's.")]
Engine = Annotated[
    str | None, typer.Option(help="exact, neural or paper; by default the campaign's.")
]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Simulate on this Dask scheduler, not on this machine."),
]

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8642
Host = Annotated[str, typer.Option(help="The address on which the page listens.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="Its port; 0 takes any that is free.")]
AllowHost = Annotated[
    list[str] | None, typer.Option(help="Another name by which the page is reached.")
]
