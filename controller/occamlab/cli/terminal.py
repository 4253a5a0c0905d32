"""Output that every command shares: results go to stdout, and progress to stderr."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich.console import Console

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document on stdout.")]


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text is never read as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_json(document: Any) -> None:
    """Print a document as strict JSON, which has no NaN or infinity."""
    print(json.dumps(document, indent=2, allow_nan=False))


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that says what is going on: a spinner on a terminal, plain lines elsewhere."""
    errors = console(stderr=True)
    if not errors.is_terminal:
        yield errors.print
        return
    from rich.text import Text

    with errors.status("") as status:
        yield lambda message: status.update(Text(message))
