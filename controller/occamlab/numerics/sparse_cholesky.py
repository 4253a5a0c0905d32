"""LDLᵀ factors of many sparse positive-definite matrices that share one pattern.

The pattern is analysed once, which gives a fill-reducing order and a fixed list of operations
(Davis, Direct Methods for Sparse Linear Systems, 2006). Compiled loops then run that list for many
matrices at once. Arrays have one column for each matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from occamlab.numerics.batching import Floats, Indices


@dataclass(frozen=True)
class Pattern:
    """The lower triangle of a factor by columns, each of which starts with its diagonal entry.

    Column j holds the entries ``starts[j]:starts[j + 1]``, in the rows that ``rows`` gives.
    ``updated`` lists, column by column, the entry that each pair of its entries changes.
    """

    starts: Indices
    rows: Indices
    updated: NDArray[np.int32]

    @classmethod
    def analyse(cls, links: sparse.csr_array, blocks: Sequence[Indices]) -> tuple[Self, Indices]:
        """The pattern for a symmetric matrix with the nonzeros of ``links``, and its new order.

        ``blocks`` divide the unknowns. Each is linked only to itself and to the last, which is
        eliminated last. Within a block the order is that of minimum degree.
        """
        *inner, border = blocks
        among_border = links[border][:, border].toarray() != 0
        columns: list[tuple[int, Indices]] = []
        for block in inner:
            members = np.concatenate([block, border])
            linked = links[members][:, members].toarray() != 0
            columns += _eliminate(linked, members, len(block))
            among_border |= linked[len(block) :, len(block) :]
        columns += _eliminate(among_border, border, len(border))
        order = np.array([pivot for pivot, _ in columns], dtype=np.intp)
        position = np.argsort(order)
        rows = [np.sort(position[[pivot, *below]]) for pivot, below in columns]
        starts = np.cumsum([0, *map(len, rows)])
        pattern = cls(starts, np.concatenate([order[:0], *rows]), np.empty(0, np.int32))
        pairs = [np.empty((2, 0), np.intp)]
        pairs += (own[1:][np.array(np.triu_indices(len(own) - 1))] for own in rows if len(own) > 1)
        column, row = np.hstack(pairs)
        return cls(starts, pattern.rows, pattern.entries(row, column).astype(np.int32)), order

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.starts) - 1

    def entries(self, rows: Indices, columns: Indices) -> Indices:
        """Where the entries at these rows and columns of the lower triangle are stored."""
        own_columns = np.repeat(np.arange(self.size), np.diff(self.starts))
        return np.searchsorted(own_columns * self.size + self.rows, columns * self.size + rows)


def _eliminate(linked: NDArray[np.bool_], names: Indices, count: int) -> list[tuple[int, Indices]]:
    """Eliminate the first ``count`` nodes of a graph, which fills in; each with its neighbours."""
    np.fill_diagonal(linked, False)
    degrees = linked[:count].sum(axis=1).astype(float)
    columns = []
    for _ in range(count):
        pivot = int(degrees.argmin())
        near = np.flatnonzero(linked[pivot])
        linked[near[:, None], near] = True
        linked[near, near] = linked[near, pivot] = False
        degrees[near[near < count]] = linked[near[near < count]].sum(axis=1)
        degrees[pivot] = np.inf
        columns.append((int(names[pivot]), names[near]))
    return columns


class Factor:
    """``L D Lᵀ`` for each column of ``assembly @ terms``, which gives the pattern's entries.

    A matrix with a NaN spoils only its own results. Diagonal matrices need no compiled code, so
    they do not wait for Numba to load.
    """

    def __init__(self, pattern: Pattern, assembly: sparse.csr_array, terms: Floats) -> None:
        self._pattern, self._count = pattern, terms.shape[1]
        self._is_diagonal = len(pattern.rows) == pattern.size
        if self._is_diagonal:
            self.pivots: Floats = assembly @ terms
        else:
            from occamlab.numerics import sparse_loops

            self._loops = sparse_loops
            pointers, sources = (
                np.asarray(a, np.int32) for a in (assembly.indptr, assembly.indices)
            )
            self._packed = sparse_loops.factor(
                pattern.starts,
                pattern.updated,
                (pointers, sources, assembly.data),
                np.ascontiguousarray(terms),
            )
            self.pivots = self._unpacked(self._packed[:, pattern.starts[:-1]])

    def solve(self, vector: Floats) -> Floats:
        """``x`` in ``L D Lᵀ x = vector``."""
        return vector / self.pivots if self._is_diagonal else self._substitute(vector, True)

    def sample(self, normals: Floats) -> Floats:
        """``L⁻ᵀ D^(-1/2) normals``, whose covariance is the matrix's inverse."""
        scaled = normals / np.sqrt(self.pivots)
        return scaled if self._is_diagonal else self._substitute(scaled, False)

    def inverse_diagonal(self) -> Floats:
        """The diagonal of the matrix's inverse, by the recursion of Takahashi et al. (1973)."""
        if self._is_diagonal:
            return 1 / self.pivots
        pattern = self._pattern
        return self._unpacked(
            self._loops.inverse_diagonal(pattern.starts, pattern.updated, self._packed)
        )

    def _substitute(self, vector: Floats, forward_too: bool) -> Floats:
        starts, rows = self._pattern.starts, self._pattern.rows
        given = np.ascontiguousarray(vector)
        return self._loops.substitute(starts, rows, self._packed, given, forward_too)

    def _unpacked(self, diagonal: Floats) -> Floats:
        return diagonal.transpose(1, 0, 2).reshape(self._pattern.size, -1)[:, : self._count]
