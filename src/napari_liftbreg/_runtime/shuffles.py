"""Moving values between lanes. Two vectors stand for a stretch of one row."""

from collections.abc import Iterable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import routine
from .lanes import LANES, NUMBERS, row_address, shuffled

_ZIPPED = [k // 2 + LANES * (k % 2) for k in range(LANES)]


def _picking(picks: Iterable[int]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffled(builder, args[0], args[1], list(picks))

    return intrinsic(lambda _, first, second: (NUMBERS(NUMBERS, NUMBERS), generate))


following = _picking(range(1, LANES + 1))  # of each lane of the first
preceding = _picking(range(LANES - 1, 2 * LANES - 1))  # of each lane of the second
evens, odds = _picking(range(0, 2 * LANES, 2)), _picking(range(1, 2 * LANES, 2))
# These two undo `evens` and `odds`.
zipped_low, zipped_high = _picking(_ZIPPED), _picking([k + LANES // 2 for k in _ZIPPED])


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
