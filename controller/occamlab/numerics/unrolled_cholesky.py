"""Tiny positive-definite linear systems, one for each element of a batch.

A matrix is a list of rows of arrays, of which only the lower triangle is read; an entry that is
always zero is the integer 0, and costs nothing. Writing the elimination out lets the compiler
vectorise across the batch, which LAPACK cannot. Every entry ends in a division, since XLA keeps
a quotient but computes a product afresh wherever it is used.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import jax.numpy as jnp

import occamlab.numerics.jax_settings  # noqa: F401

Triangle = list[list[Any]]


def _less(value: Any, pairs: Iterable[tuple[Any, Any]]) -> Any:
    for first, second in pairs:
        if not isinstance(first, int) and not isinstance(second, int):
            value = value - first * second
    return value


def cholesky(matrix: Sequence[Sequence[Any]]) -> Triangle:
    """The lower triangle ``L`` with ``L Lᵀ = matrix``, whose entries are arrays over a batch."""
    lower: Triangle = []
    for i, given in enumerate(matrix):
        row: list[Any] = []
        for j in range(i):
            entry = _less(given[j], zip(row, lower[j], strict=False))
            row.append(entry if isinstance(entry, int) else entry / lower[j][j])
        row.append(jnp.sqrt(_less(given[i], zip(row, row, strict=True))))
        lower.append(row)
    return lower


def solve(lower: Triangle, vector: Sequence[Any]) -> list[Any]:
    """``x`` in ``lower lowerᵀ x = vector``."""
    result: list[Any] = []
    for row, value in zip(lower, vector, strict=True):
        result.append(_less(value, zip(row, result, strict=False)) / row[-1])
    for i in reversed(range(len(result))):
        later = ((lower[k][i], result[k]) for k in range(i + 1, len(result)))
        result[i] = _less(result[i], later) / lower[i][i]
    return result
