"""Moving values between lanes. Two vectors stand for a stretch of one row."""

from collections.abc import Iterable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from .compiling import routine
from .lanes import LANES, NUMBERS, VECTOR, load, row_address, shuffled, store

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
def _transpose_tile(_: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        half, numbers = LANES // 2, [context.get_constant(numba.intp, k) for k in range(LANES)]
        starts = [row_address(context, builder, source, args[0], number) for number in numbers]
        rows = [builder.load(start, align=4, typ=VECTOR) for start in starts]
        # Each round turns the bits of (row, column) by one place.
        for _ in range(LANES.bit_length() - 1):
            rows = [
                shuffled(builder, rows[k], rows[k + half], [pick + part for pick in _ZIPPED])
                for k in range(half)
                for part in (0, half)
            ]
        for number, row in zip(numbers, rows, strict=True):
            builder.store(row, row_address(context, builder, target, args[1], number), align=4)

    return numba.void(source, target), generate


@routine
def copy(source: np.ndarray, target: np.ndarray, transposed: bool) -> None:
    """Between 2-D arrays with contiguous rows. `target` may be the larger."""
    height, width = source.shape
    for top in range(0, height, LANES):
        for left in range(0, width, LANES):
            tile = source[top : top + LANES, left : left + LANES]
            out = target[left:, top:] if transposed else target[top:, left:]
            if tile.size < LANES * LANES:
                for y in range(tile.shape[0]):
                    for x in range(tile.shape[1]):
                        out[(x, y) if transposed else (y, x)] = tile[y, x]
            elif transposed:
                _transpose_tile(tile, out)
            else:
                for y in range(LANES):
                    store(out, y, load(tile, y))
