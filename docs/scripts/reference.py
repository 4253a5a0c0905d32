"""Write docs/reference.md from the commands' help and the docstrings of the public API.

python docs/scripts/reference.py
"""

import inspect
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import occamlab
from occamlab.cli import build_app

PAGE = Path(__file__).resolve().parents[1] / "reference.md"

_OPENING = """\
# Reference

<!-- `python docs/scripts/reference.py` writes this page from the help and the docstrings. -->

This page lists every [command](#commands), [function](#functions) and [class](#classes).
`occamlab COMMAND --help` and Python's `help` give the same words, and `occamlab --version` prints
the version. A command exits with 0 when it succeeds, and with 2 after a mistake of its user's."""
# An option that means the same in this many commands is explained once.
_SHARED_BY = 4
# It keeps an option and its value on one line.
_UNBROKEN_SPACE = "\N{NO-BREAK SPACE}"


def commands(group: Any = None, name: str = "occamlab") -> Iterator[tuple[str, Any]]:
    """Give each command that can be run, with its full name."""
    for word, command in (group or typer.main.get_command(build_app())).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} {word}")
        else:
            yield f"{name} {word}", command


def _spelling(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        word = (parameter.metavar or parameter.name).upper() + "..." * (parameter.nargs != 1)
        return word if parameter.required else f"[{word}]"
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    value = parameter.metavar or parameter.opts[0].rpartition("-")[2].upper()
    return flags if parameter.is_flag else f"{flags} {value}"


def _usage(parameter: Any) -> str:
    bare = parameter.required or parameter.param_type_name == "argument"
    word = _spelling(parameter) if bare else f"[{_spelling(parameter)}]"
    return word.replace(" ", _UNBROKEN_SPACE)


def _row(parameter: Any) -> str:
    meaning, default = parameter.help or "", parameter.default
    if parameter.param_type_name == "option" and not parameter.required and default:
        meaning += f" The default is `{parameter.opts[0] if default is True else default}`."
    cells = (f"`{_spelling(parameter)}`", meaning.strip())
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _table(rows: list[str]) -> str:
    return "\n".join(["| Argument or option | Meaning |", "|---|---|", *rows]) if rows else ""


def _code(text: str) -> str:
    lines = textwrap.fill(text, 96, subsequent_indent="    ", break_on_hyphens=False)
    return f"```text\n{lines.replace(_UNBROKEN_SPACE, ' ')}\n```"


def _commands() -> Iterator[str]:
    every = dict(commands())
    counts = Counter(_row(parameter) for command in every.values() for parameter in command.params)
    shared = [row for row, count in counts.items() if count >= _SHARED_BY]
    yield from (
        "## Commands",
        "These arguments and options mean the same in every command that takes them.",
        _table(shared),
    )
    for name, command in every.items():
        ordered = sorted(
            command.params, key=lambda parameter: parameter.param_type_name != "argument"
        )
        usage = " ".join([name, *map(_usage, ordered)])
        yield from (f"### {name}", _prose(command.help), _code(usage))
        yield _table([row for row in map(_row, command.params) if row not in shared])


def _prose(docstring: str) -> str:
    return inspect.cleandoc(docstring).replace("``", "`")


def _call(name: str, function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def _members(cls: type) -> Iterator[str]:
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("occamlab")]
    members = {name: member for base in ours for name, member in vars(base).items()}
    for name, member in members.items():
        if name.startswith(("_", "model_")):
            continue
        if isinstance(member, property) or inspect.isfunction(member):
            shown = name if isinstance(member, property) else _call(name, member)
            yield f"| `{shown}` | {' '.join(_prose(member.__doc__).split())} |"


def _python() -> Iterator[str]:
    public = {name: getattr(occamlab, name) for name in occamlab.__all__}
    yield from ("## Functions", "[Python](python.md) shows them in use.")
    for name, function in public.items():
        if inspect.isfunction(function):
            yield from (f"### {name}", _code(_call(f"occamlab.{name}", function)))
            yield _prose(function.__doc__)
    yield "## Classes"
    for name, cls in public.items():
        if inspect.isclass(cls):
            yield from (f"### The class {name}", _prose(cls.__doc__))
            every = getattr(cls, "model_fields", {})
            fields = [f"`{field}`" for field, info in every.items() if not info.exclude]
            yield textwrap.fill(f"Its fields are {', '.join(fields)}.", 100) if fields else ""
            # A campaign's methods serve the rest of the package, and are not for its users.
            if cls is not occamlab.Campaign and (rows := list(_members(cls))):
                yield "\n".join(["| Method or property | Meaning |", "|---|---|", *rows])


def reference() -> str:
    """Give the text of the page."""
    return "\n\n".join(filter(None, [_OPENING, *_commands(), *_python()])) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
