"""The product of small matrices, for kernels."""

import numpy as np

from .compiling import routine
from .lanes import LANES, load, store

# The product keeps this many independent sums, which hides the latency of a multiplication.
ROWS_AT_ONCE = 4


@routine
def multiply(matrix: np.ndarray, source: np.ndarray, target: np.ndarray, keep: float) -> None:
    """Set target = keep · target + matrix @ source.

    The target must have a multiple of `ROWS_AT_ONCE` rows, and of `LANES` columns.
    """
    for lane in range(0, source.shape[1], LANES):
        rows, out = source[:, lane:], target[:, lane:]
        for i in range(0, len(matrix), ROWS_AT_ONCE):
            a, b = keep * load(out, i), keep * load(out, i + 1)
            c, d = keep * load(out, i + 2), keep * load(out, i + 3)
            for k in range(len(rows)):
                row = load(rows, k)
                a, b = a + matrix[i, k] * row, b + matrix[i + 1, k] * row
                c, d = c + matrix[i + 2, k] * row, d + matrix[i + 3, k] * row
            store(out, i, a)
            store(out, i + 1, b)
            store(out, i + 2, c)
            store(out, i + 3, d)
