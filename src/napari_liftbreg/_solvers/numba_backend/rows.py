"""Small pieces that the kernels share."""

from typing import NamedTuple, cast

import numpy as np

from ..._runtime.compiling import routine, single

# Plain Python numbers would turn float32 arithmetic into float64.
ZERO, HALF, ONE, TWO = single(0), single(0.5), single(1), single(2)
HUGE = single(1e30)
# A literal index would compile each routine that takes it once more.
FIRST = cast(int, np.intp(0))
# Columns of the per-row sums, in the order of `Energies`.
DATA, TV, TV_GAP, DATA_GAP, SCALE, NON_INTEGRAL = range(6)


class Ring(NamedTuple):
    """A band whose inner rows take turns in `margin` + 1 slots, which stay in cache."""

    start: int
    stop: int
    margin: int  # the rows at each end that keep their own place, for other threads to read


@routine
def slot(ring: Ring, row: int) -> int:
    start, stop, margin = ring
    if row < start + margin or row >= stop - margin:
        return max(row, 0)
    return start + margin + (row - start - margin) % (margin + 1)


@routine
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@routine
def row_of(image: np.ndarray, z: int, y: int) -> tuple[int, int]:
    """Where to find a row in an image that may hold one row for all."""
    return min(z, image.shape[0] - 1), min(y, image.shape[1] - 1)


@routine
def fill(row: np.ndarray, value: float) -> None:
    for x in range(row.size):
        row[x] = value
