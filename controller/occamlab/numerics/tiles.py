"""Tiny matrices that Numba keeps in a processor's vector registers.

Each entry of a tile holds ``LANES`` numbers, one for each of as many separate problems. A product
of two 3 × 3 tiles makes 27 vector multiplications from 18 loads, where a loop over single entries
spends most of its time on memory. These functions can be called only from compiled code.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from occamlab.numerics import vectors
from occamlab.numerics.sparse_pattern import SIDE

LANES = 4
_ENTRY = vectors.vector_type(LANES)
_ZERO, _ONE = (vectors.constant(value, LANES) for value in (0.0, 1.0))
# No formula of a user's is computed here, so products and sums may share one rounding.
_FUSED = ["contract"]
# Callers leave out an intrinsic's first argument, which its declared type does not show.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_Rows = list[list[Any]]


class _Tile(types.Type):
    def __init__(self, height: int, width: int) -> None:
        self.height, self.width = height, width
        super().__init__(f"Tile{height}x{width}")


@register_model(_Tile)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, tile: _Tile) -> None:
        super().__init__(manager, tile, ir.ArrayType(ir.ArrayType(_ENTRY, tile.width), tile.height))


def _rows(builder: Any, tile: Any) -> _Rows:
    height, width = tile.type.count, tile.type.element.count
    return [[builder.extract_value(tile, [i, j]) for j in range(width)] for i in range(height)]


def _joined(builder: Any, rows: _Rows) -> Any:
    return cgutils.pack_array(builder, [cgutils.pack_array(builder, row) for row in rows])


def _on_rows(result: _Tile, tiles: tuple[_Tile, ...], build: Callable[..., _Rows]) -> Any:
    """An intrinsic's signature and code, from a function of the builder and each tile's rows."""

    def emit(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return _joined(builder, build(builder, *(_rows(builder, tile) for tile in given)))

    return result(*tiles), emit


def _places(context: Any, builder: Any, signature: Any, given: Any, tile: _Tile) -> _Rows:
    """Where the entries of the tile at an index lie, in a contiguous array of such tiles."""
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    index = context.cast(builder, given[1], signature.args[1], types.intp)
    first = builder.gep(
        builder.bitcast(data, _ENTRY.as_pointer()),
        [builder.mul(index, index.type(tile.height * tile.width))],
    )
    return [
        [builder.gep(first, [index.type(i * tile.width + j)]) for j in range(tile.width)]
        for i in range(tile.height)
    ]


def _loader(tile: _Tile) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        rows = _places(context, builder, signature, given, tile)
        return _joined(builder, [[builder.load(at, align=8) for at in row] for row in rows])

    return intrinsic(lambda _, array, index: (tile(array, index), emit))


# Each takes a contiguous array and the index of a tile in it. A strip is one row of four entries.
square_at, row_at, strip_at = (_loader(_Tile(*s)) for s in ((SIDE, SIDE), (1, SIDE), (1, 4)))
STRIP_WIDTH = 4 * LANES


@intrinsic
def store(_: Any, array: Any, index: Any, tile: _Tile) -> Any:
    """Put a tile at an index of a contiguous array of such tiles."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        places = _places(context, builder, signature, given, tile)
        for row, values in zip(places, _rows(builder, given[2]), strict=True):
            for place, value in zip(row, values, strict=True):
                builder.store(value, place, align=8)
        return context.get_dummy_value()

    return types.none(array, index, tile), emit


@intrinsic
def zeros_like(_: Any, tile: _Tile) -> Any:
    """A tile of zeros."""
    return _on_rows(tile, (tile,), lambda _, rows: [[_ZERO for _ in row] for row in rows])


@intrinsic
def transposed(_: Any, tile: _Tile) -> Any:
    """The transpose of a square tile."""
    return _on_rows(
        tile, (tile,), lambda _, rows: [list(column) for column in zip(*rows, strict=True)]
    )


def _with_product(builder: Any, combine: Any, total: _Rows, left: _Rows, right: _Rows) -> _Rows:
    for k, factors in enumerate(right):
        for row, left_row in zip(total, left, strict=True):
            for j, factor in enumerate(factors):
                row[j] = combine(
                    row[j], builder.fmul(left_row[k], factor, flags=_FUSED), flags=_FUSED
                )
    return total


@intrinsic
def less_product(_: Any, total: _Tile, left: _Tile, right: _Tile) -> Any:
    """``total - left @ right``."""
    return _on_rows(total, (total, left, right), lambda b, *tiles: _with_product(b, b.fsub, *tiles))


@intrinsic
def product(_: Any, left: _Tile, right: _Tile) -> Any:
    """``left @ right``, where ``right`` is square."""

    def build(builder: Any, first: _Rows, second: _Rows) -> _Rows:
        zeros = [[_ZERO for _ in row] for row in first]
        return _with_product(builder, builder.fadd, zeros, first, second)

    return _on_rows(left, (left, right), build)


@intrinsic
def plus_multiple(_: Any, total: _Tile, number: Any, tile: _Tile) -> Any:
    """``total + number * tile``, for tiles of one row."""

    def emit(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        spread = vectors.broadcast(builder, given[1], LANES)
        sums, rows = (_rows(builder, given[i]) for i in (0, 2))
        return _joined(builder, _with_product(builder, builder.fadd, sums, [[spread]], rows))

    return total(total, types.float64, tile), emit


@intrinsic
def inverse_root(_: Any, tile: _Tile) -> Any:
    """The inverse of the Cholesky factor of the symmetric tile that has this lower triangle."""

    def build(builder: Any, lower: _Rows) -> _Rows:
        # The steps that eliminate the tile turn the identity into the inverse.
        inverse = [[_ONE if i == j else _ZERO for j in range(SIDE)] for i in range(SIDE)]
        for k in range(SIDE):
            scale = builder.fdiv(_ONE, vectors.operate(builder, "sqrt", lower[k][k]))
            inverse[k][: k + 1] = [builder.fmul(entry, scale) for entry in inverse[k][: k + 1]]
            for i in range(k + 1, SIDE):
                lower[i][k] = builder.fmul(lower[i][k], scale)
                for j in range(i + 1):
                    rows, other = (inverse, inverse[k][j]) if j <= k else (lower, lower[j][k])
                    rows[i][j] = builder.fsub(rows[i][j], builder.fmul(lower[i][k], other))
        return inverse

    return _on_rows(tile, (tile,), build)
