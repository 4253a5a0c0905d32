"""Cholesky factors of many sparse positive-definite matrices that share one pattern.

Compiled loops run the pattern's list of operations for many matrices at once. Arrays have one
column for each matrix.
"""

import numpy as np
from scipy import sparse

from occamlab.numerics.batching import Floats, Indices
from occamlab.numerics.sparse_pattern import Pattern


class Assembly:
    """How matrices of a pattern are made from terms.

    Each of ``weights`` times the term that ``sources`` names is added to the lower triangle, at
    the same place of ``rows`` and ``columns``.
    """

    def __init__(
        self, pattern: Pattern, rows: Indices, columns: Indices, sources: Indices, weights: Floats
    ) -> None:
        self.pattern, self.is_diagonal = pattern, bool((rows == columns).all())
        entries, of_term = np.unique(pattern.entries(rows, columns), return_inverse=True)
        sums = sparse.csr_array((weights, (of_term, sources)))
        if not self.is_diagonal:
            # Entries that are made from the same terms follow each other, while those are in cache.
            order = np.argsort(sums.indices[sums.indptr[:-1]], kind="stable")
            entries, sums = entries[order], sums[order]
        sums.indptr, sums.indices = sums.indptr.astype(np.int32), sums.indices.astype(np.int32)
        self.entries, self.sums = entries, sums


class CholeskyFactor:
    """``L Lᵀ`` for the matrix that each column of ``terms`` makes; ``pivots`` is diag(L)².

    A matrix with a NaN spoils only its own results. Diagonal matrices need no compiled code, so
    they do not wait for Numba to load.
    """

    def __init__(self, assembly: Assembly, terms: Floats) -> None:
        self._pattern = pattern = assembly.pattern
        self._count, self._is_diagonal, sums = terms.shape[1], assembly.is_diagonal, assembly.sums
        if self._is_diagonal:
            self.pivots: Floats = sums @ terms
            return
        from occamlab.numerics import sparse_loops

        self._loops = sparse_loops
        self._packed = sparse_loops.factor(
            pattern.starts,
            pattern.products,
            pattern.diagonal,
            (assembly.entries, sums.indptr, sums.indices, sums.data),
            np.ascontiguousarray(terms),
        )
        self.pivots = self._unpacked(self._packed[:, pattern.diagonal[pattern.places]]) ** -2

    def solve(self, vector: Floats) -> Floats:
        """``x`` in ``L Lᵀ x = vector``."""
        return vector / self.pivots if self._is_diagonal else self._substitute(vector, True)

    def sample(self, normals: Floats) -> Floats:
        """``L⁻ᵀ normals``, whose covariance is the matrix's inverse."""
        if self._is_diagonal:
            return normals / np.sqrt(self.pivots)
        return self._substitute(normals, False)

    def inverse_diagonal(self) -> Floats:
        """The diagonal of the matrix's inverse, by the recursion of Takahashi et al. (1973)."""
        if self._is_diagonal:
            return 1 / self.pivots
        pattern = self._pattern
        wanted = pattern.diagonal[pattern.places]
        return self._unpacked(
            self._loops.inverse_entries(pattern.starts, pattern.updated, wanted, self._packed)
        )

    def _substitute(self, vector: Floats, forward_too: bool) -> Floats:
        pattern, given = self._pattern, np.ascontiguousarray(vector)
        return self._loops.substitute(
            pattern.starts, pattern.rows, pattern.places, self._packed, given, forward_too
        )

    def _unpacked(self, entries: Floats) -> Floats:
        return entries.transpose(1, 0, 2).reshape(entries.shape[1], -1)[:, : self._count]
