"""Exact 1-D total variation denoising: min ½‖u − y‖² + weight · TV(u)."""

import numpy as np

from ..._parallel import routine

# Noise takes about 2 visits per sample, and the fallback costs as much as 6.
_VISITS_PER_SAMPLE = 6


@routine
def _pull_taut(y: np.ndarray, weight: float, u: np.ndarray, sums: np.ndarray) -> bool:
    """Pull a string through a tube around the running sum; its slope is u.

    Each bend restarts the scan, which is quadratic on smooth ramps. It then gives up.
    """
    size, total = y.size, 0.0
    for k in range(size):
        total += y[k]
        sums[k] = total
    start, base, budget = 0, 0.0, _VISITS_PER_SAMPLE * size
    while start < size:
        least, most, touches_floor, touches_ceiling = -1e30, 1e30, start, start
        slope, end, k = 0.0, start, start
        while True:
            radius = weight if k < size - 1 else 0.0
            rise, per_run = sums[np.uintp(k)] - base, 1.0 / (k - start + 1)
            low, high = (rise - radius) * per_run, (rise + radius) * per_run
            if low > most:
                slope, end, base = most, touches_ceiling, sums[touches_ceiling] + weight
                break
            if high < least:
                slope, end, base = least, touches_floor, sums[touches_floor] - weight
                break
            if k == size - 1:
                slope, end = low, k
                break
            touches_floor = k if low >= least else touches_floor
            touches_ceiling = k if high <= most else touches_ceiling
            least, most, k = max(least, low), min(most, high), k + 1
        budget -= k - start
        if budget < 0:
            return False
        for j in range(start, end + 1):
            u[np.uintp(j)] = slope
        start = end + 1
    return True


@routine
def _pass_messages(y: np.ndarray, weight: float, u: np.ndarray, scratch: np.ndarray) -> None:
    """Johnson's dynamic programme, linear in every case.

    The derivative of the least energy up to sample k is piecewise linear and is cut off
    at ±weight. Its knots are kept in a queue that grows at both ends.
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


@routine
def solve_line(
    y: np.ndarray, weight: float, u: np.ndarray, q: np.ndarray, scratch: np.ndarray
) -> None:
    """Write the solution and its dual. `scratch` is float64, 5 rows of twice y's length."""
    exact = scratch[4]
    if not _pull_taut(y, weight, exact, scratch[0]):
        _pass_messages(y, weight, exact, scratch)
    total, per_weight = 0.0, 1.0 / weight
    for k in range(y.size):
        total += exact[k] - y[k]
        u[k], q[k] = exact[k], min(max(total * per_weight, -1.0), 1.0)
    q[y.size - 1] = 0
