"""Small pieces that the kernels share."""

import numpy as np

from ..._parallel import routine

# Plain Python numbers would turn float32 arithmetic into float64.
ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
HUGE = np.float32(1e30)
# Columns of the per-row sums, in the order of `Energies`.
DATA, TV, TV_GAP, DATA_GAP, SCALE, NON_INTEGRAL = range(6)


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
