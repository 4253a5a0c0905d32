"""Cholesky factors and their solutions, for one small matrix a draw, with the draws last.

Many small matrices are eliminated together, a row at a time. A few large ones go to LAPACK.
"""

import numpy as np
from scipy.linalg import lapack

from occamlab.numerics.batching import Floats


def _few(lower: Floats) -> bool:
    return lower.shape[2] < 2 * len(lower)


def cholesky(matrix: Floats) -> Floats:
    """Reads the lower triangle, and may overwrite it. An undefined draw spoils only itself."""
    if _few(matrix):
        factors = [lapack.dpotrf(own, lower=1) for own in matrix.transpose(2, 0, 1)]
        return np.array([own * np.nan if failed else own for own, failed in factors]).transpose(
            1, 2, 0
        )
    for j in range(len(matrix)):
        matrix[j:, j] -= np.einsum("ikp,kp->ip", matrix[j:, :j], matrix[j, :j])
        matrix[j:, j] /= np.sqrt(matrix[j, j])
    return matrix


def solve(lower: Floats, vector: Floats) -> Floats:
    """``x`` in ``lower lowerᵀ x = vector``."""
    if _few(lower):
        pairs = zip(lower.transpose(2, 1, 0), vector.T, strict=True)
        return np.array([lapack.dpotrs(upper, own)[0] for upper, own in pairs]).T
    halfway = np.empty_like(vector)
    for i in range(len(vector)):
        halfway[i] = (vector[i] - np.einsum("kp,kp->p", lower[i, :i], halfway[:i])) / lower[i, i]
    return backward(lower, halfway)


def backward(lower: Floats, vector: Floats) -> Floats:
    """``x`` in ``lowerᵀ x = vector``."""
    result = np.empty_like(vector)
    for i in reversed(range(len(vector))):
        later = np.einsum("kp,kp->p", lower[i + 1 :, i], result[i + 1 :])
        result[i] = (vector[i] - later) / lower[i, i]
    return result
