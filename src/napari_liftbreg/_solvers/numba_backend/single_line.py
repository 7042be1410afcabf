"""Exact 1-D total variation denoising: min ½‖u − y‖² + weight · TV(u)."""

import numpy as np

from ..._runtime.compiling import routine


@routine
def solve_line(y: np.ndarray, weight: float, u: np.ndarray, scratch: np.ndarray) -> None:
    """Solve by Johnson's dynamic programme (J. Comput. Graph. Stat. 22, 2013), in linear time.

    The derivative of the least energy up to sample k is piecewise linear and is cut off
    at ±weight. Its knots are kept in a queue that grows at both ends. `scratch` is float64,
    4 rows of twice y's length.
    """
    size = y.size
    knots, slopes, offsets = scratch[0], scratch[1], scratch[2]
    lows, highs = scratch[3], scratch[3, size:]
    left, right = size, size - 1
    for k in range(size):
        carried = weight if k else 0.0
        slope, offset, level = 1.0, -y[k] - carried, -weight if k < size - 1 else 0.0
        while left <= right and slope * knots[left] + offset <= level:
            slope, offset, left = slope + slopes[left], offset + offsets[left], left + 1
        lows[k] = (level - offset) / slope
        back_slope, back_offset = 1.0, carried - y[k]
        while right >= left and back_slope * knots[right] + back_offset >= weight:
            back_slope, back_offset = back_slope - slopes[right], back_offset - offsets[right]
            right -= 1
        highs[k] = (weight - back_offset) / back_slope
        left, right = left - 1, right + 1
        knots[left], slopes[left], offsets[left] = lows[k], slope, offset + weight
        knots[right], slopes[right], offsets[right] = highs[k], -back_slope, weight - back_offset
    value = lows[size - 1]
    u[size - 1] = value
    for k in range(size - 2, -1, -1):
        value = min(max(value, lows[k]), highs[k])
        u[k] = value
