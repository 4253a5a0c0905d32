"""The errors that a user can mend."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from occamlab_protocols.messages import compose, join

_MAX_CAUSES_LISTED, _MAX_PLACES_LISTED = 50, 5
# What differs between the messages of one cause: a quoted cell, a number, or a well.
_VALUE = re.compile(r"""(?<!\w)('[^']*'|"[^"]*"|[-+]?[A-Z]{0,2}\d[\w.:+-]*)""")


class OccamlabError(Exception):
    """Something that the user can put right. The command line prints it and exits with 2."""


@dataclass(frozen=True)
class Problem:
    """One thing wrong in a file: where it is, and the cause with its mend."""

    place: str
    message: str

    def __str__(self) -> str:
        return compose(self.place, ": ", self.message) if self.place else self.message


class InputError(OccamlabError):
    """Every problem found in one file. Its text gives each cause once, with its first places."""

    def __init__(self, source: str, problems: Iterable[Problem]) -> None:
        self.source = source
        self.problems = tuple(problems)
        super().__init__(self.source, self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return compose(f"{self.source}: ", str(self.problems[0]))
        by_cause: dict[str, list[Problem]] = {}
        for problem in self.problems:
            by_cause.setdefault(_VALUE.sub("#", problem.message), []).append(problem)
        groups = list(by_cause.values())
        lines = [f"{len(self.problems):,} problems in {self.source}:"]
        lines += (line for group in groups[:_MAX_CAUSES_LISTED] for line in _listed(group))
        if unlisted := sum(map(len, groups[_MAX_CAUSES_LISTED:])):
            lines.append(f"  - and {unlisted:,} more")
        return join("\n", lines)


def _listed(alike: Sequence[Problem]) -> Iterator[str]:
    """Give the first problem whole, and of a few others only what has not been said."""
    first, others = alike[0], alike[1:]
    yield compose("  - ", str(first))
    if not others:
        return
    yield f"    and {len(others):,} more like it{', such as' * (len(alike) > _MAX_PLACES_LISTED)}:"
    # Other values, such as a second unknown name, tell more than further places of the first.
    said, new, repeated = {first.message}, list[str](), list[str]()
    mend = "".join(first.message.partition("; ")[1:])
    for problem in others:
        if problem.message in said and problem.place:
            repeated.append(problem.place)
        else:
            new.append(str(problem).removesuffix(mend))
        said.add(problem.message)
    yield from (compose("      ", line) for line in [*new, *repeated][: _MAX_PLACES_LISTED - 1])


@contextmanager
def writing_to(out: str | PathLike[str]) -> Iterator[Path]:
    """Give ``out`` as a path, and turn any failure to write into an OccamlabError."""
    try:
        yield Path(out)
    except OSError as error:
        raise OccamlabError(
            f"cannot write {error.filename or out}: {error.strerror or error}"
        ) from None


def place(*keys: str | int) -> str:
    """Keys as a dotted path; items of a list count from one."""
    parts = (f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)
    return "".join(parts).removeprefix(".").removesuffix(".[key]")


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a sentence that offers the nearest known word, if one is near."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    return f"; did you mean {by_lower[close[0]]}?" if close else ""
