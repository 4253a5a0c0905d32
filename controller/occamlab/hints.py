"""Types that every layer shares."""

import os
from collections.abc import Callable

File = str | os.PathLike[str]
# Hears, in a few words, what a long computation is doing.
Progress = Callable[[str], None]
