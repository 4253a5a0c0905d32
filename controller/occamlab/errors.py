"""The errors that a user can mend."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path


class OccamlabError(Exception):
    """Something that the user can put right. The command line prints it and exits with 2."""


@dataclass(frozen=True)
class Problem:
    """One thing wrong in a file: where it is, and the cause with its mend."""

    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


class InputError(OccamlabError):
    """Every problem found in one file."""

    def __init__(self, source: str, problems: Iterable[Problem]) -> None:
        self.source = source
        self.problems = tuple(problems)
        super().__init__(self.source, self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return f"{self.source}: {self.problems[0]}"
        lines = "".join(f"\n  - {problem}" for problem in self.problems)
        return f"{len(self.problems)} problems in {self.source}:{lines}"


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
