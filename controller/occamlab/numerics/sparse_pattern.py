"""Where the Cholesky factor of a sparse matrix has entries, in square tiles.

A pattern is analysed once, which gives a fill-reducing order and a fixed list of operations
(Davis, Direct Methods for Sparse Linear Systems, 2006). Unknowns with similar neighbours are
eliminated together, in groups of ``SIDE``. A group that is short is filled with spare unknowns,
which are linked to nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from occamlab.errors import OccamlabError
from occamlab.numerics.batching import Indices

SIDE = 3
# So many unknowns that are all linked to each other fill 9 MB of each matrix's factor.
MAX_LINKED = 1500


@dataclass(frozen=True)
class Pattern:
    """The tiles of a lower triangle by columns, each of which starts with its diagonal tile.

    Column j holds the tiles ``starts[j]:starts[j + 1]``, in the rows that ``rows`` gives. Unknown i
    has the place ``places[i]``, when the spare ones are counted too.
    """

    starts: Indices
    rows: Indices
    places: Indices

    @classmethod
    def analyse(cls, links: sparse.csr_array, blocks: Sequence[Indices]) -> tuple[Self, Indices]:
        """The pattern for a symmetric matrix with the nonzeros of ``links``, and its new order.

        ``blocks`` divide the unknowns. Each is linked only to itself and to the last, which is
        eliminated last. Within a block the order is about that of minimum degree. Raises
        OccamlabError if that links an unknown to more than ``MAX_LINKED`` others.
        """
        *inner, border = blocks
        links = links.astype(bool)
        among_border = links[border][:, border].toarray()
        groups: list[tuple[Indices, Indices]] = []
        for block in inner:
            members = np.concatenate([block, border])
            linked = links[members][:, members].toarray()
            groups += (
                (members[pivots], members[near]) for pivots, near in _eliminate(linked, len(block))
            )
            among_border |= linked[len(block) :, len(block) :]
        groups += (
            (border[pivots], border[near]) for pivots, near in _eliminate(among_border, len(border))
        )
        places = np.empty(links.shape[0], np.intp)
        for number, (pivots, _) in enumerate(groups):
            places[pivots] = SIDE * number + np.arange(len(pivots))
        rows = [np.unique(places[np.concatenate(group)] // SIDE) for group in groups]
        starts, order = np.cumsum([0, *map(len, rows)]), np.argsort(places)
        return cls(starts, np.concatenate([order[:0], *rows]), places[order]), order

    def entries(self, rows: Indices, columns: Indices) -> Indices:
        """Where the lower triangle's entries for these unknowns lie, counting through the tiles."""
        (row, down), (column, across) = (np.divmod(self.places[a], SIDE) for a in (rows, columns))
        return (self._tiles(row, column) * SIDE + down) * SIDE + across

    @cached_property
    def diagonal(self) -> Indices:
        """Where the diagonal entries lie, the spare unknowns' too."""
        return (self.starts[:-1, None] * SIDE**2 + np.arange(SIDE) * (SIDE + 1)).ravel()

    @property
    def updated(self) -> NDArray[np.int32]:
        """Column by column, the tile that each pair of its tiles below the diagonal changes."""
        return self._operations[0]

    @property
    def products(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """``pointers`` and ``pairs``: ``pairs[pointers[t]:pointers[t + 1]]`` change the tile t."""
        return self._operations[1:]

    @cached_property
    def _operations(self) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
        lengths = np.diff(self.starts) - 1
        triangles = {n: np.array(np.triu_indices(n)) for n in set(lengths.tolist())}
        upper, lower = np.hstack(
            [top + 1 + triangles[n] for top, n in zip(self.starts, lengths, strict=False)]
        )
        updated = self._tiles(self.rows[lower], self.rows[upper])
        order = np.argsort(updated, kind="stable")
        pointers = np.searchsorted(updated[order], np.arange(len(self.rows) + 1))
        pairs = np.column_stack([lower[order], upper[order]])
        return updated.astype(np.int32), pointers.astype(np.int32), pairs.astype(np.int32)

    def _tiles(self, rows: Indices, columns: Indices) -> Indices:
        count = len(self.starts) - 1
        tile_columns = np.repeat(np.arange(count), np.diff(self.starts))
        return np.searchsorted(tile_columns * count + self.rows, columns * count + rows)


def _eliminate(linked: NDArray[np.bool_], count: int) -> Iterator[tuple[Indices, Indices]]:
    """Eliminate the first ``count`` nodes of a graph, which fills in: groups, and their neighbours.

    A group's work grows as the square of its neighbours. A node joins it if that costs less than a
    group of its own would.
    """
    np.fill_diagonal(linked, True)
    degrees = linked[:count].sum(axis=1).astype(float)
    while np.isfinite(degrees).any():
        group = [int(degrees.argmin())]
        reached = linked[group[0]].copy()
        degrees[group] = np.inf
        while len(group) < SIDE:
            added = degrees - linked[reached, :count].sum(axis=0)
            best, size = int(added.argmin()), reached.sum()
            if not (size + added[best]) ** 2 < size**2 + degrees[best] ** 2 + SIDE**2:
                break
            group.append(best)
            reached |= linked[best]
            degrees[best] = np.inf
        reached[group] = False
        near = np.flatnonzero(reached)
        if len(near) > MAX_LINKED:
            raise OccamlabError(
                f"the random effects tie more than {MAX_LINKED:,} unknowns to each other, which is "
                "the limit; use fewer effects whose groups cross, or merge some of their groups"
            )
        linked[near] |= reached
        linked[near[:, None], group] = False
        degrees[near[near < count]] = linked[near[near < count]].sum(axis=1)
        yield np.array(group), near
