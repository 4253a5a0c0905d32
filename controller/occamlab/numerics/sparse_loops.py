"""The compiled loops behind ``sparse_cholesky``.

Factors are packed as (chunks, entries, lanes). Each lane is one matrix, so one operation on a row
serves ``_LANES`` matrices with vector instructions, and one chunk stays in a core's cache. Below
its diagonal a factor holds L, and on it D.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from occamlab.numerics.batching import Floats, Indices

_LANES = 16
_compiled = njit(cache=True, nogil=True, error_model="numpy")


@intrinsic
def _subtract_product(_: Any, *arguments: Any) -> Any:
    """``x[i] -= y[j] * z[k]`` for the arguments x, i, y, j, z, k, in every lane at once.

    Written as a loop this stays scalar, because the compiler cannot rule out that the rows overlap.
    """
    packed_types = types.StarArgTuple.from_types(arguments)

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        def row(place: int) -> Any:
            array, index = (builder.extract_value(given[0], place + i) for i in (0, 1))
            data = context.make_array(arguments[place])(context, builder, array).data
            index = context.cast(builder, index, arguments[place + 1], types.intp)
            rows = builder.bitcast(data, ir.VectorType(ir.DoubleType(), _LANES).as_pointer())
            return builder.gep(rows, [index])

        x, y, z = (builder.load(row(place), align=8) for place in (0, 2, 4))
        product = builder.fmul(y, z, flags=["contract"])
        builder.store(builder.fsub(x, product, flags=["contract"]), row(0), align=8)
        return context.get_dummy_value()

    return types.none(packed_types), emit


@_compiled
def factor(
    starts: Indices,
    updated: NDArray[np.int32],
    assembly: tuple[NDArray[np.int32], NDArray[np.int32], Floats],
    terms: Floats,
) -> Floats:
    """The packed factors of the matrices whose entries are ``assembly @ terms``, in CSR form."""
    pointers, sources, weights = assembly
    packed = np.empty(((terms.shape[1] + _LANES - 1) // _LANES, len(pointers) - 1, _LANES))
    given, column = np.empty((len(terms), _LANES)), np.empty((len(starts), _LANES))
    weight = np.empty((1, _LANES))
    for chunk in range(len(packed)):
        own = packed[chunk]
        _load(terms, chunk * _LANES, given)
        for entry in range(len(own)):
            for lane in range(_LANES):
                own[entry, lane] = 0.0
            for term in range(pointers[entry], pointers[entry + 1]):
                negated = -weights[np.uint64(term)]
                for lane in range(_LANES):
                    weight[0, lane] = negated
                _subtract_product(own, entry, weight, 0, given, sources[np.uint64(term)])
        step = np.uint64(0)
        for j in range(len(starts) - 1):
            top, length = starts[j], starts[j + 1] - starts[j]
            for lane in range(_LANES):
                weight[0, lane] = -1.0 / own[top, lane]
            for a in range(1, length):
                for lane in range(_LANES):
                    column[np.uint64(a), lane] = 0.0
                _subtract_product(column, a, own, top + a, weight, 0)
            for a in range(1, length):
                for b in range(a, length):
                    _subtract_product(own, updated[step], column, a, own, top + b)
                    step += np.uint64(1)
                for lane in range(_LANES):
                    own[np.uint64(top + a), lane] = column[np.uint64(a), lane]
    return packed


@_compiled
def substitute(
    starts: Indices, rows: Indices, packed: Floats, vector: Floats, forward_too: bool
) -> Floats:
    """``L⁻ᵀ vector``; with ``forward_too``, ``L⁻ᵀ D⁻¹ L⁻¹ vector``."""
    size, count = vector.shape
    result, work = np.empty((size, count)), np.empty((size, _LANES))
    for chunk in range(len(packed)):
        own, first = packed[chunk], chunk * _LANES
        _load(vector, first, work)
        for j in range(size if forward_too else 0):
            for entry in range(starts[j] + 1, starts[j + 1]):
                _subtract_product(work, rows[np.uint64(entry)], own, entry, work, j)
            for lane in range(_LANES):
                work[j, lane] /= own[starts[j], lane]
        for j in range(size - 1, -1, -1):
            for entry in range(starts[j] + 1, starts[j + 1]):
                _subtract_product(work, j, own, entry, work, rows[np.uint64(entry)])
            for lane in range(min(_LANES, count - first)):
                result[j, np.uint64(first + lane)] = work[j, lane]
    return result


@_compiled
def inverse_diagonal(starts: Indices, updated: NDArray[np.int32], packed: Floats) -> Floats:
    """The diagonal of each matrix's inverse, (chunks, unknowns, lanes)."""
    diagonal = np.empty((len(packed), len(starts) - 1, _LANES))
    inverse = np.empty(packed.shape[1:])
    for chunk in range(len(packed)):
        own, end = packed[chunk], len(updated)
        for j in range(len(starts) - 2, -1, -1):
            top, length = starts[j], starts[j + 1] - starts[j]
            end -= length * (length - 1) // 2
            step = np.uint64(end)
            for a in range(length):
                for lane in range(_LANES):
                    inverse[np.uint64(top + a), lane] = 0.0 if a else 1.0 / own[top, lane]
            for a in range(1, length):
                for b in range(a, length):
                    _subtract_product(inverse, top + a, inverse, updated[step], own, top + b)
                    if b > a:
                        _subtract_product(inverse, top + b, inverse, updated[step], own, top + a)
                    step += np.uint64(1)
                _subtract_product(inverse, top, inverse, top + a, own, top + a)
            for lane in range(_LANES):
                diagonal[chunk, j, lane] = inverse[top, lane]
    return diagonal


@_compiled
def _load(source: Floats, first: int, chunk: Floats) -> None:
    """Copy one chunk of columns. Spare lanes repeat the last column, so that they stay finite."""
    width = min(_LANES, source.shape[1] - first)
    for row in range(len(source)):
        for lane in range(width):
            chunk[row, lane] = source[row, np.uint64(first + lane)]
        for lane in range(width, _LANES):
            chunk[row, lane] = chunk[row, width - 1]
