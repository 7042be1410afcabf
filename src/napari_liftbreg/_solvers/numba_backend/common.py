"""Small pieces that the kernels share.

A kernel sees an image as (rows, vectors): the rows of all planes, one after another, and each row
as vectors of sixteen pixels. An `x` counts vectors.
"""

from typing import Any

import numpy as np

from ..._runtime.compiling import float32, routine
from ..._runtime.lanes import maximum, minimum

# Plain Python numbers would turn float32 arithmetic into float64.
ZERO, HALF, ONE, TWO = float32(0), float32(0.5), float32(1), float32(2)
HUGE = float32(1e30)
# Columns of the sums of a row, in the order of `Energies`.
DATA, TV, TV_GAP, DATA_GAP, SCALE, NON_INTEGRAL = range(6)


@routine
def clamp(value: Any, low: Any, high: Any) -> Any:
    return minimum(maximum(value, low), high)


@routine
def factor_at(factors: np.ndarray, y: int, x: int) -> Any:
    """Read from an image of factors, which may hold one row that stands for all."""
    return factors[y * (len(factors) > 1), x]


@routine
def slope_below(a: Any, b: Any, position: Any, cost: Any, ratio: float) -> Any:
    """Project the line a + b·s onto those that pass on or below one point, and return its slope.

    The point is (`position`, `cost`), and the metric is Δa² + Δb² / ratio.
    """
    excess = maximum(a + b * position - cost, ZERO)
    return b - excess * (ratio * position / (ONE + ratio * position * position))
