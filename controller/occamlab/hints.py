"""Types that every layer shares."""

import os
from collections.abc import Callable

File = str | os.PathLike[str]
# Hears, in a few words, what a long computation is doing.
Progress = Callable[[str], None]


def silently(_doing: str) -> None:
    """Hear of progress, and tell no one."""
