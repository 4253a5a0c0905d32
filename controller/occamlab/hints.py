"""Types that every layer shares."""

import os
from collections.abc import Callable
from typing import Literal

File = str | os.PathLike[str]
# Hears, in a few words, what a long computation is doing.
Progress = Callable[[str], None]
# Whether to find what a result depends on: always, never, or only where it is a verdict.
Sensitivity = bool | Literal["at_verdict"]


def silently(_doing: str) -> None:
    """Hear of progress, and tell no one."""
