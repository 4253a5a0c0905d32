"""The compiled loops behind ``sparse_cholesky``.

Factors are packed as (chunks, entries, lanes), with the entries tile after tile. Each lane is one
matrix, and one chunk stays in a core's cache. A diagonal tile holds the inverse of L's own.
"""

import numpy as np
from numpy.typing import NDArray

from occamlab.numerics import tiles, vectors
from occamlab.numerics.batching import Floats, Indices
from occamlab.numerics.numba_cache import compiled_with
from occamlab.numerics.sparse_pattern import SIDE
from occamlab.numerics.tiles import (
    LANES,
    STRIP_WIDTH,
    inverse_root,
    less_product,
    plus_multiple,
    product,
    row_at,
    square_at,
    store,
    strip_at,
    transposed,
    zeros_like,
)

_compiled = compiled_with(tiles, vectors)
_Small = NDArray[np.int32]


@_compiled
def factor(
    starts: Indices,
    products: tuple[_Small, _Small],
    diagonal: Indices,
    assembly: tuple[Indices, _Small, _Small, Floats],
    terms: Floats,
) -> Floats:
    """The packed factors of matrices that have some entries from a CSR matrix times ``terms``."""
    entries, pointers, sources, weights = assembly
    count = terms.shape[1]
    packed = np.empty(((count + LANES - 1) // LANES, starts[-1] * SIDE**2, LANES))
    given, sums = np.empty((len(terms), STRIP_WIDTH)), np.empty((len(entries), STRIP_WIDTH))
    for first in range(0, count, STRIP_WIDTH):
        # Spare lanes repeat the last column, so that they stay finite.
        width = min(STRIP_WIDTH, count - first)
        for row in range(len(terms)):
            for lane in range(width):
                given[row, lane] = terms[row, np.uint64(first + lane)]
            for lane in range(width, STRIP_WIDTH):
                given[row, lane] = given[row, width - 1]
        for row in range(len(entries)):
            total = zeros_like(strip_at(sums, 0))
            for term in range(np.uint64(pointers[row]), np.uint64(pointers[row + 1])):
                total = plus_multiple(total, weights[term], strip_at(given, sources[term]))
            store(sums, row, total)
        for offset in range(0, width, LANES):
            lower_tiles = packed[(first + offset) // LANES]
            lower_tiles[:] = 0.0
            for entry in diagonal:
                lower_tiles[entry] = 1.0
            for row in range(len(entries)):
                for lane in range(LANES):
                    lower_tiles[np.uint64(entries[row]), lane] = sums[row, np.uint64(offset + lane)]
            _factor_in_place(starts, products[0], products[1], lower_tiles)
    return packed


@_compiled
def _factor_in_place(starts: Indices, pointers: _Small, pairs: _Small, lower_tiles: Floats) -> None:
    for j in range(len(starts) - 1):
        top = starts[j]
        for tile in range(top, starts[j + 1]):
            total = square_at(lower_tiles, tile)
            for step in range(np.uint64(pointers[tile]), np.uint64(pointers[tile + 1])):
                lower, upper = (
                    square_at(lower_tiles, pairs[step, 0]),
                    square_at(lower_tiles, pairs[step, 1]),
                )
                total = less_product(total, lower, transposed(upper))
            if tile == top:
                store(lower_tiles, tile, inverse_root(total))
            else:
                store(lower_tiles, tile, product(total, transposed(square_at(lower_tiles, top))))


@_compiled
def substitute(
    starts: Indices,
    rows: Indices,
    places: Indices,
    packed: Floats,
    vector: Floats,
    forward_too: bool,
) -> Floats:
    """``L⁻ᵀ vector``; with ``forward_too``, ``L⁻ᵀ L⁻¹ vector``."""
    groups, count = len(starts) - 1, vector.shape[1]
    result, work = np.empty(vector.shape), np.empty((groups * SIDE, LANES))
    for chunk in range(len(packed)):
        lower_tiles, first = packed[chunk], chunk * LANES
        work[:] = 0.0
        for i in range(len(places)):
            for lane in range(min(LANES, count - first)):
                work[np.uint64(places[i]), lane] = vector[i, np.uint64(first + lane)]
        for j in range(groups if forward_too else 0):
            found = product(row_at(work, j), transposed(square_at(lower_tiles, starts[j])))
            store(work, j, found)
            for tile in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
                below = transposed(square_at(lower_tiles, tile))
                store(work, rows[tile], less_product(row_at(work, rows[tile]), found, below))
        for j in range(groups - 1, -1, -1):
            total = row_at(work, j)
            for tile in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
                total = less_product(total, row_at(work, rows[tile]), square_at(lower_tiles, tile))
            store(work, j, product(total, square_at(lower_tiles, starts[j])))
        for i in range(len(places)):
            for lane in range(min(LANES, count - first)):
                result[i, np.uint64(first + lane)] = work[np.uint64(places[i]), lane]
    return result


@_compiled
def inverse_entries(starts: Indices, updated: _Small, wanted: Indices, packed: Floats) -> Floats:
    """Some entries of each matrix's inverse that lie in the pattern, (chunks, wanted, lanes)."""
    found, inverse = np.empty((len(packed), len(wanted), LANES)), np.empty(packed.shape[1:])
    for chunk in range(len(packed)):
        lower_tiles, first = packed[chunk], len(updated)
        for j in range(len(starts) - 2, -1, -1):
            top, length = starts[j], starts[j + 1] - starts[j] - 1
            first -= length * (length + 1) // 2
            for a in range(length):
                total, step = zeros_like(square_at(lower_tiles, top)), first + a
                for b in range(a):
                    known = square_at(inverse, updated[np.uint64(step)])
                    total = less_product(total, known, square_at(lower_tiles, top + 1 + b))
                    step += length - b - 1
                for b in range(a, length):
                    known = transposed(square_at(inverse, updated[np.uint64(step + b - a)]))
                    total = less_product(total, known, square_at(lower_tiles, top + 1 + b))
                store(inverse, top + 1 + a, product(total, square_at(lower_tiles, top)))
            total = transposed(square_at(lower_tiles, top))
            for tile in range(top + 1, starts[j + 1]):
                known = transposed(square_at(inverse, tile))
                total = less_product(total, known, square_at(lower_tiles, tile))
            store(inverse, top, product(total, square_at(lower_tiles, top)))
        for i in range(len(wanted)):
            for lane in range(LANES):
                found[chunk, i, lane] = inverse[np.uint64(wanted[i]), lane]
    return found
