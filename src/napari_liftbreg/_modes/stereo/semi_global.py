"""Hirschmüller's semi-global aggregation, along rows and columns in both directions.

Along each path, with C the matching cost and m the least L of the pixel before (Hirschmüller, IEEE
Trans. Pattern Anal. Mach. Intell. 30, 2008):

    L(x, d) = C(x, d) + min(L(x − 1, d), L(x − 1, d ± 1) + step, m + jump) − m

A step of one sample is cheap along a path, so slanted and weakly textured surfaces get the
support that a window gives only to fronto-parallel ones.
"""

import numpy as np

from ..._runtime.compiling import kernel
from ..._runtime.monitor import report
from ..._runtime.parallel import parallel_map
from ..._runtime.team import team_size
from .costs import FULL_COST
from .transposing import transpose

_SHIFT = 5  # costs lose five bits, so that the sum of four paths fits in sixteen
_FULL = FULL_COST >> _SHIFT
MISMATCH = 4 * _FULL  # what a full mismatch adds to the sum
# The penalties, in full mismatches, were chosen by experiment on half of each benchmark set. They
# are for a step of one pixel (Hirschmüller's P1), and for a jump (P2) on even colour and on an
# edge. An edge is a difference of colour well over the last figure.
_STEP, _JUMP, _JUMP_ON_EDGE, _EDGE_CONTRAST = 0.35, 3.5, 0.6, 0.05
# The cost beyond the first and the last sample, which no path can afford.
_OUT_OF_RANGE = 30_000
# So many rows are transposed together, so that their paths lie side by side in memory.
_STRIP_ROWS = 64
# A strip of columns with so many costs takes about a tenth of a second, so cancelling is quick.
_CELLS_PER_STRIP = 100_000_000


@kernel
def _add_paths(
    costs: np.ndarray,
    jumps: np.ndarray,
    step: int,
    first: int,
    count: int,
    total: np.ndarray,
    state: np.ndarray,
) -> None:
    """Add L to `total` for the paths along the first axis of (places, samples, paths), both ways.

    It does `count` paths from `first` on. `state` has two sets of rows, which serve in turn for the
    place before and for this one. Each holds L between two rows of `_OUT_OF_RANGE`, then the
    minimum of L, and then the cost of a jump.
    """
    places, samples, _ = costs.shape
    # Unsigned indices cannot count from the end, which lets LLVM vectorise these loops.
    paths, start, step_penalty = range(np.uintp(count)), np.uintp(first), np.uint16(step)
    for visit in range(2 * places):
        is_back = visit >= places
        place = 2 * places - 1 - visit if is_back else visit
        before, now = state[visit % 2], state[1 - visit % 2]
        least, next_least, jump = before[samples + 2], now[samples + 2], before[samples + 3]
        # At the start of a path a jump is free, so that L is C.
        has_begun, jumps_here = np.uint16(visit % places > 0), jumps[place - 1 + is_back]
        for k in paths:
            jump[k], next_least[k] = has_begun * jumps_here[start + k], _OUT_OF_RANGE
        for sample in range(samples):
            own, sums, out = costs[place, sample], total[place, sample], now[sample + 1]
            lower, same, higher = before[sample], before[sample + 1], before[sample + 2]
            for k in paths:
                transition = min(np.uint16(min(lower[k], higher[k]) + step_penalty), same[k])
                transition = min(np.uint16(transition - least[k]), jump[k])
                out[k] = np.uint16(np.uint16(own[start + k] >> _SHIFT) + transition)
            for k in paths:
                next_least[k] = min(next_least[k], out[k])
                sums[start + k] += out[k]


def _aggregate_strip(
    costs: np.ndarray, jumps: np.ndarray, step: int, strip: range, total: np.ndarray
) -> None:
    """Add to `total` the paths along the first axis whose last index is in `strip`."""
    report("matching")
    state = np.full((2, costs.shape[1] + 4, len(strip)), _OUT_OF_RANGE, np.uint16)
    _add_paths(costs, jumps, step, strip.start, len(strip), total, state)


def aggregate_paths(costs: np.ndarray, differences: np.ndarray, per_pixel: float = 1) -> np.ndarray:
    """Sum L over the four paths, for costs as (y, samples, x) with `per_pixel` samples to a pixel.

    `differences` are the left view's `colour_differences`, which make a jump cheaper.
    """
    height, _, width = costs.shape
    evenness = np.exp(differences / np.float32(-_EDGE_CONTRAST))
    jumps = _JUMP_ON_EDGE + (_JUMP - _JUMP_ON_EDGE) * evenness
    along_x, along_y = (_FULL * jumps).astype(np.uint16)
    step, total = round(_FULL * _STEP / per_pixel), np.empty_like(costs)

    def along_rows(top: int) -> None:
        """Write to `total` the sum of both horizontal paths, for the strip of rows from `top`."""
        rows = slice(top, top + _STRIP_ROWS)
        jumps = np.ascontiguousarray(along_x[rows].T)
        transposed = np.empty(costs[rows].shape[::-1], costs.dtype)
        transpose(costs[rows], transposed)
        sums = np.zeros_like(transposed)
        _aggregate_strip(transposed, jumps, step, range(sums.shape[2]), sums)
        transpose(sums, total[rows])

    threads = team_size(costs.size // 8)
    parallel_map(along_rows, range(0, height, _STRIP_ROWS), threads)
    count = threads * (costs.size // _CELLS_PER_STRIP + 1)
    strips = (range(width * k // count, width * (k + 1) // count) for k in range(count))
    parallel_map(
        lambda strip: _aggregate_strip(costs, along_y, step, strip, total), strips, threads
    )
    return total
