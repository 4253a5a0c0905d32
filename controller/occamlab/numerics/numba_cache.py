"""Functions that Numba compiles to run without the GIL, and keeps on disk if a folder allows it."""

import inspect
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba


def compiled_with(*modules: ModuleType) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator for functions into which code from ``modules`` is compiled.

    Numba's cache watches only a function's own file, so its name is made to change with the others.
    """
    source = "".join(map(inspect.getsource, modules))
    suffix = f"_{zlib.crc32(source.encode()):x}"

    def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
        function.__qualname__ += suffix
        try:
            return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
        except RuntimeError:
            return numba.njit(nogil=True, error_model="numpy")(function)

    return compiled
