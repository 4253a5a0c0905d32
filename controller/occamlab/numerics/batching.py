"""Work on many parameter draws, cut into blocks of one size and shared among the cores.

One block size means one compilation, whatever the numbers of draws and wells. The cut does not
depend on the number of cores, so neither do the results.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# A model with fewer parameters than the first is cheap beside the work around it. One with as many
# as the second is sampled by few particles.
FEW_PARAMETERS, MANY_PARAMETERS = 8, 64

_Result = TypeVar("_Result")

_ASKED = os.environ.get("OCCAMLAB_THREADS", "")
CORES = (int(_ASKED) if _ASKED.isdecimal() else 0) or os.cpu_count() or 1
_POOL = ThreadPoolExecutor(CORES, thread_name_prefix="occamlab-compute")


def block_size_for(parameters: int, varied: bool) -> int:
    """How many draws a model takes at once.

    Samplers keep fewer draws of a larger model. Random effects add unknowns of their own, so a
    model that is ``varied`` is never small.
    """
    if parameters >= MANY_PARAMETERS:
        return 32
    return 1024 if parameters < FEW_PARAMETERS and not varied else 256


def map_slices(function: Callable[[slice], _Result], count: int, size: int) -> list[_Result]:
    """Call ``function`` on each run of ``size`` among ``count`` draws. Calls must not be nested."""

    def quietly(start: int) -> _Result:
        # Far corners of a prior overflow or are undefined; callers test the results for that.
        with np.errstate(all="ignore"):
            return function(slice(start, start + size))

    # Handing one call to a thread would only add the wait for it.
    each = map if CORES == 1 or count <= size else _POOL.map
    return list(each(quietly, range(0, count, size)))


def map_blocks(function: Callable[[Floats], _Result], draws: Floats, size: int) -> list[_Result]:
    """Call ``function`` on each run of ``size`` columns of ``draws``. Calls must not be nested."""
    return map_slices(lambda columns: function(draws[:, columns]), draws.shape[1], size)


def pad(array: Floats, size: int) -> Floats:
    """Repeat the last column until the number of columns is a multiple of ``size``."""
    missing = -array.shape[1] % size
    return np.hstack([array, np.repeat(array[:, -1:], missing, axis=1)]) if missing else array


def single_threaded_blas() -> AbstractContextManager[object]:
    """Blocks already fill the cores, and threaded sums would round differently on each machine."""
    return threadpool_limits(1, user_api="blas")
