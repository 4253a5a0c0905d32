"""Matching the name that a user gives to one of a file's plates, channels or sheets."""

import re
from collections.abc import Iterable

from occamlab_protocols.spreadsheets.errors import ExportError


def match_name(wanted: str | None, names: Iterable[str], kind: str) -> str:
    """Return the one name that ``wanted`` spells, or is a part of, as 450 is of ``Abs:450``."""
    known = list(dict.fromkeys(names))
    if wanted in known:
        return wanted
    matches = known
    if wanted is not None:
        words = _words(wanted)
        matches = [name for name in known if _words(name) == words]
        matches = matches or [name for name in known if words.strip() and words in _words(name)]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(map(repr, matches or known)) or "none"
    if matches:
        raise ExportError(f"more than one {kind} could be meant; name one of {listed}")
    asked = "" if wanted is None else f" {wanted!r}"
    raise ExportError(f"there is no {kind}{asked}; the {kind}s are {listed}")


def _words(name: str) -> str:
    return " ".join(["", *re.findall(r"[0-9]+|[^\W0-9_]+", name.casefold()), ""])
