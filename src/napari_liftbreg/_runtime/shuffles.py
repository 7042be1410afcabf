"""Moving numbers between the lanes of vectors that are neighbours in a row."""

from collections.abc import Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .compiling import routine
from .lanes import LANES, VECTOR, load_at, pointer_to, shuffled

_FLOAT_BYTES = 4
_INTERLEAVED = [k // 2 + LANES * (k % 2) for k in range(LANES)]


def _shuffle(picks: Iterable[int]) -> Any:
    """Make a function of two vectors that gives the lanes `picks`, counted through both."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffled(builder, args[0], args[1], list(picks))

    return intrinsic(lambda _, first, second: (VECTOR(VECTOR, VECTOR), generate))


# Of two vectors in a row: the right neighbours of the first, and the left ones of the second.
right_neighbours = _shuffle(range(1, LANES + 1))
left_neighbours = _shuffle(range(LANES - 1, 2 * LANES - 1))
even_lanes = _shuffle(range(0, 2 * LANES, 2))
# The lanes of two vectors in turn: the first sixteen of that sequence, and the last.
interleaved_low = _shuffle(_INTERLEAVED)
interleaved_high = _shuffle([k + LANES // 2 for k in _INTERLEAVED])


@routine
def window(row: np.ndarray, first: int) -> Any:
    """Read sixteen numbers from a row of vectors, from its number `first` on."""
    return load_at(row, row.ctypes.data, _FLOAT_BYTES * first)


@intrinsic
def _copy_number(_: Any, address: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        number = ir.FloatType()
        source, target = (pointer_to(builder, number, args[0], offset) for offset in args[1:])
        builder.store(builder.load(source, typ=number), target)

    return numba.void(numba.uintp, numba.intp, numba.intp), generate


@routine
def repeat_ends(row: np.ndarray, count: int) -> None:
    """Copy the first and the last of a row's `count` numbers outwards. There must be room."""
    _copy_number(row.ctypes.data, 0, -_FLOAT_BYTES)
    _copy_number(row.ctypes.data, _FLOAT_BYTES * (count - 1), _FLOAT_BYTES * count)


@intrinsic
def _transpose_tile(
    _: Any, source: Any, source_stride: Any, target: Any, target_stride: Any, y: Any, x: Any
) -> Any:
    """Transpose the 16 × 16 numbers at (y, x) of one address to (x, y) of another."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        source, source_stride, target, target_stride, top, left = args
        vector, half = ir.VectorType(ir.FloatType(), LANES), LANES // 2

        def tile_rows(address: Any, stride: Any, row: Any, column: Any) -> list[Any]:
            indent = builder.mul(column, column.type(_FLOAT_BYTES))
            starts = (builder.mul(builder.add(row, row.type(k)), stride) for k in range(LANES))
            return [pointer_to(builder, vector, address, builder.add(s, indent)) for s in starts]

        sources = tile_rows(source, source_stride, top, left)
        rows = [builder.load(at, align=_FLOAT_BYTES, typ=vector) for at in sources]
        # Each round rotates the eight bits of (row, column) by one place, so four swap the two.
        for _ in range(LANES.bit_length() - 1):
            rows = [
                shuffled(builder, rows[k], rows[k + half], [pick + part for pick in _INTERLEAVED])
                for k in range(half)
                for part in (0, half)
            ]
        for row, at in zip(rows, tile_rows(target, target_stride, left, top), strict=True):
            builder.store(row, at, align=_FLOAT_BYTES)

    address, index = numba.uintp, numba.intp
    return numba.void(address, index, address, index, index, index), generate


@routine
def transpose(source: np.ndarray, target: np.ndarray, height: int, width: int) -> None:
    """Write `source[:height, :width].T` to `target`. Both are float32, with contiguous rows."""
    if min(height, width) < LANES:
        for y in range(height):
            for x in range(width):
                target[x, y] = source[y, x]
        return
    arrays = source.ctypes.data, source.strides[0], target.ctypes.data, target.strides[0]
    for top in range(0, height, LANES):
        for left in range(0, width, LANES):  # the last tile overlaps the one before
            _transpose_tile(*arrays, min(top, height - LANES), min(left, width - LANES))
