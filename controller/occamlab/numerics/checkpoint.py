"""Named arrays as bytes, in NumPy's .npz format. Nothing in them is ever run."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


def remember(memory: bytes, section: str, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """``memory`` with ``arrays`` as the whole of one section."""
    kept = {key: a for key, a in _unpack(memory).items() if not key.startswith(f"{section}.")}
    packed = io.BytesIO()
    kept |= {f"{section}.{key}": array for key, array in arrays.items()}
    np.savez(packed, allow_pickle=False, **kept)
    return packed.getvalue()


def section_of(memory: bytes, section: str) -> Arrays:
    return {
        key.removeprefix(f"{section}."): array
        for key, array in _unpack(memory).items()
        if key.startswith(f"{section}.")
    }


def _unpack(memory: bytes) -> Arrays:
    if not memory:
        return {}
    with np.load(io.BytesIO(memory), allow_pickle=False) as packed:
        return dict(packed)
