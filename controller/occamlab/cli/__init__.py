"""The ``occamlab`` command. Each module of ``commands`` adds its own through a Typer ``app``."""

import gc
import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from occamlab.cli.commands import actions, bench, data, dye_test, files, review, simulate, study
from occamlab.errors import OccamlabError


def _print_version(asked: bool) -> None:
    if asked:
        print(f"occamlab {version('occamlab')}")
        raise typer.Exit


def _options(
    _version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    """Take the options that stand before any command."""


def build_app() -> typer.Typer:
    """Gather every command into one Typer application."""
    app = typer.Typer(
        help="Run experiments until the data say which mechanistic model is right.",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in (data, simulate, files, bench, dye_test, actions, review, study):
        app.add_typer(module.app)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit. A mistake that the user can mend exits with 2."""
    # At the default, much of a short command goes on searching the loaded libraries for cycles.
    gc.set_threshold(50_000)
    for stream in (sys.stdout, sys.stderr):
        # Redirected on Windows, a stream takes a legacy code page that lacks users' characters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        build_app()(arguments, prog_name="occamlab")
    except OccamlabError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
