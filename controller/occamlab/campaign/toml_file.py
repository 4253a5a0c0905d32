"""Reading a TOML file into validated values, with every problem listed at its place."""

import os
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from occamlab.errors import InputError, Problem, place, suggest
from occamlab_protocols.spreadsheets.text import decode

MAX_BYTES = 5_000_000

_Settings = TypeVar("_Settings", bound=BaseModel)


def read_text(path: str | os.PathLike[str]) -> str:
    """A settings file's text, in whatever encoding its editor saved it."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"a settings file may hold at most {MAX_BYTES:,} bytes")
        return decode(data)
    except OSError as error:
        raise InputError(str(path), [Problem("", f"cannot be read: {error.strerror}")]) from None
    except ValueError as error:
        raise InputError(str(path), [Problem("", str(error))]) from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables of a TOML text; ``source`` names it in an error."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = '; use straight quotes (")' if set(text) & set("“”„") else ""
        hint += "; retype any non-breaking spaces" if "\N{NO-BREAK SPACE}" in text else ""
        raise InputError(source, [Problem("", f"not valid TOML: {error}{hint}")]) from None


def validate(
    settings: type[_Settings], data: Any, problems: list[Problem], at: Sequence[str] = ()
) -> _Settings | None:
    """``data`` as ``settings``; or None, with what is wrong under ``at`` added to ``problems``."""
    try:
        return settings.model_validate(data)
    except ValidationError as failure:
        for error in failure.errors():
            problems.append(Problem(place(*at, *error["loc"]), _explain(error, settings)))
        return None


def _explain(error: Mapping[str, Any], settings: type[BaseModel]) -> str:
    kind = error["type"]
    if kind == "extra_forbidden":
        *table, key = error["loc"]
        known = _keys_at(settings, table)
        listed = f"; the keys here are {', '.join(known)}" if known else ""
        return f"unknown key{suggest(str(key), known) or listed}"
    if kind == "missing":
        return "is missing; add it"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    expected = {
        "model_type": "should be a table",
        "dict_type": "should be a table",
        "tuple_type": "should be a list in square brackets",
    }.get(kind, error["msg"].removeprefix("Input ").replace("Tuple", "the list"))
    return f"{expected}; found {repr(error['input'])[:60]}"


def _keys_at(annotation: Any, path: Sequence[str | int]) -> list[str]:
    """The keys allowed in the table that ``path`` leads to."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not path:
            return list(annotation.model_fields)
        field = annotation.model_fields.get(str(path[0]))
        return _keys_at(field.annotation, path[1:]) if field else []
    inside = path[1:] if typing.get_origin(annotation) in (dict, list, tuple) else path
    return [key for part in typing.get_args(annotation) for key in _keys_at(part, inside)]
