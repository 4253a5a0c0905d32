"""The errors that a user can mend."""

from collections.abc import Iterable
from dataclasses import dataclass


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
