"""Moving values between lanes. Two vectors stand for a stretch of one row."""

from collections.abc import Iterable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import routine
from .lanes import LANES, NUMBERS, VECTOR, row_address, shuffled

_ZIPPED = [k // 2 + LANES * (k % 2) for k in range(LANES)]


def _picking(picks: Iterable[int]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffled(builder, args[0], args[1], list(picks))

    return intrinsic(lambda _, first, second: (NUMBERS(NUMBERS, NUMBERS), generate))


following = _picking(range(1, LANES + 1))  # of each lane of the first
preceding = _picking(range(LANES - 1, 2 * LANES - 1))  # of each lane of the second
evens = _picking(range(0, 2 * LANES, 2))
# These two take from the first and the second in turn.
zipped_low, zipped_high = _picking(_ZIPPED), _picking([k + LANES // 2 for k in _ZIPPED])


def _number_address(context: Any, builder: Any, kind: Any, row: Any, index: Any) -> Any:
    start = context.make_array(kind)(context, builder, row).data
    return builder.gep(builder.bitcast(start, ir.FloatType().as_pointer()), [index])


@intrinsic
def window(_: Any, row: Any, first: Any) -> Any:
    """From a row of vectors, the numbers from its `first` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.bitcast(_number_address(context, builder, row, *args), VECTOR.as_pointer())
        return builder.load(start, align=4, typ=VECTOR)

    return NUMBERS(row, numba.intp), generate


@intrinsic
def repeat_ends(_: Any, row: Any, count: Any) -> Any:
    """Copy the first and the last of a row's `count` numbers outwards. There must be room."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for index, inwards in ((args[1].type(-1), 1), (args[1], -1)):
            outside = _number_address(context, builder, row, args[0], index)
            builder.store(builder.load(builder.gep(outside, [index.type(inwards)])), outside)

    return numba.void(row, numba.intp), generate


@intrinsic
def _transpose_tile(_: Any, source: Any, target: Any, y: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item = context.get_data_type(source.dtype)
        vector, size = ir.VectorType(item, LANES), source.dtype.bitwidth // 8

        def starts(kind: Any, array: Any, row: Any, column: Any) -> Iterator[Any]:
            for k in range(LANES):
                start = row_address(context, builder, kind, array, builder.add(row, row.type(k)))
                offset = builder.mul(column, column.type(size))
                yield cgutils.pointer_add(builder, start, offset, vector.as_pointer())

        half, top, left = LANES // 2, args[2], args[3]
        rows = [
            builder.load(at, align=size, typ=vector) for at in starts(source, args[0], top, left)
        ]
        # Each round turns the bits of (row, column) by one place.
        for _ in range(LANES.bit_length() - 1):
            rows = [
                shuffled(builder, rows[k], rows[k + half], [pick + part for pick in _ZIPPED])
                for k in range(half)
                for part in (0, half)
            ]
        for row, at in zip(rows, starts(target, args[1], left, top), strict=True):
            builder.store(row, at, align=size)

    return numba.void(source, target, numba.intp, numba.intp), generate


@routine
def transpose(source: np.ndarray, target: np.ndarray, height: int, width: int) -> None:
    """That much of a 2-D array. The rows of both must be contiguous."""
    if min(height, width) < LANES:
        for y in range(height):
            for x in range(width):
                target[x, y] = source[y, x]
        return
    for top in range(0, height, LANES):
        for left in range(0, width, LANES):  # the last tile overlaps the one before
            _transpose_tile(source, target, min(top, height - LANES), min(left, width - LANES))
