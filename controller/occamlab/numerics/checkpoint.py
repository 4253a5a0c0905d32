"""Named arrays as bytes, in NumPy's .npz format. Nothing in them is ever run."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


def with_section(checkpoint: bytes, section: str, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """``checkpoint`` with ``arrays`` as the whole of one section."""
    kept = {key: a for key, a in _unpack(checkpoint).items() if not key.startswith(f"{section}.")}
    packed = io.BytesIO()
    kept |= {f"{section}.{key}": array for key, array in arrays.items()}
    np.savez(packed, allow_pickle=False, **kept)
    return packed.getvalue()


def section_of(checkpoint: bytes, section: str) -> Arrays:
    """The arrays of one section of a checkpoint, by name; none if it has no such section."""
    return {
        key.removeprefix(f"{section}."): array
        for key, array in _unpack(checkpoint).items()
        if key.startswith(f"{section}.")
    }


def _unpack(checkpoint: bytes) -> Arrays:
    if not checkpoint:
        return {}
    with np.load(io.BytesIO(checkpoint), allow_pickle=False) as packed:
        return dict(packed)
