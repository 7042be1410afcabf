"""Hirschmüller's semi-global aggregation, along rows and columns in both directions.

A step of one sample is cheap along a path, so slanted and weakly textured surfaces get the
support that a window gives only to level ones. The lanes run across the paths.
"""

import numpy as np

from ..._runtime.compiling import kernel, routine
from ..._runtime.monitor import report
from ..._runtime.shuffles import transpose
from ..._runtime.team import Team, band, launch, team_size
from .costs import FULL_COST

_SHIFT = 5  # costs lose five bits, so that the sum of four paths fits in sixteen
_FULL = FULL_COST >> _SHIFT
MISMATCH = 4 * _FULL  # what a full mismatch adds to the sum
# In full mismatches, chosen on half of each benchmark set: a step of one pixel, and a jump on
# even colour and on an edge. An edge is a change of colour well over the last figure.
_STEP, _JUMP, _JUMP_ON_EDGE, _EDGE_CONTRAST = 0.35, 3.5, 0.6, 0.05
_WALL = 30_000  # the cost beyond the first and the last sample
_ROWS = 64  # are turned over together; two vectors' worth
_CELLS_PER_LAUNCH = 100_000_000  # about a tenth of a second

word = np.uint16


@routine
def _walk(
    costs: np.ndarray,
    jumps: np.ndarray,
    step: int,
    first: int,
    count: int,
    total: np.ndarray,
    state: np.ndarray,
    keep: bool,
) -> None:
    """Add the paths along the first axis of (places, samples, lanes), there and back.

    Unless told to `keep` it, they replace what `total` held.
    """
    places, samples, _ = costs.shape
    small = word(step)
    for turn in range(2 * places):
        is_back = turn >= places
        place = 2 * places - 1 - turn if is_back else turn
        before, now = state[turn % 2], state[1 - turn % 2]
        least, next_least, far = before[samples + 2], now[samples + 2], before[samples + 3]
        jump, is_begun = jumps[max(place - 1 + is_back, 0)], word(turn % places > 0)
        kept = word(1 if is_back else keep)
        for k in range(count):
            far[k], next_least[k] = is_begun * jump[k], _WALL
        for sample in range(samples):
            own, sums = costs[place, sample], total[place, sample]
            below, same, above = before[sample], before[sample + 1], before[sample + 2]
            out = now[sample + 1]
            for k in range(count):
                way = min(word(min(below[k], above[k]) + small), same[k])
                out[k] = word(word(own[first + k] >> _SHIFT) + min(word(way - least[k]), far[k]))
            for k in range(count):
                next_least[k] = min(next_least[k], out[k])
                sums[first + k] = word(kept * sums[first + k]) + out[k]


@kernel
def _add_paths(
    team: Team,
    costs: np.ndarray,
    jumps: np.ndarray,
    step: int,
    bounds: np.ndarray,
    total: np.ndarray,
    turned: np.ndarray,
    states: np.ndarray,
) -> None:
    """Down the columns between each two `bounds`; or along the rows, if they can be `turned`."""
    _, samples, width = costs.shape
    for part in band(team, len(bounds) - 1):
        start, count = bounds[part], bounds[part + 1] - bounds[part]
        source, target, first = costs, total, start
        if turned.size:
            source, target, first = turned[team.rank, 0], turned[team.rank, 1], 0
            for sample in range(samples):
                transpose(costs[start:, sample], source[:, sample], count, width)
        lanes, state = _ROWS if turned.size else count, states[team.rank]
        _walk(source, jumps[:, start:], step, first, lanes, target, state, turned.size == 0)
        for sample in range(samples if turned.size else 0):
            transpose(target[:, sample], total[start:, sample], width, count)


def aggregated(costs: np.ndarray, steps: np.ndarray, per_pixel: float = 1) -> np.ndarray:
    """The sum over the paths, for costs as (y, samples, x). `steps` are the colour's."""
    height, samples, width = costs.shape
    jumps = _JUMP_ON_EDGE + (_JUMP - _JUMP_ON_EDGE) * np.exp(steps / np.float32(-_EDGE_CONTRAST))
    along_x, along_y = (_FULL * jumps).astype(word)
    along_x = np.pad(np.ascontiguousarray(along_x.T), ((0, 0), (0, _ROWS)))
    threads, total = team_size(costs.size // 8), np.empty_like(costs)
    states = np.full((threads, 2, samples + 4, max(width, _ROWS)), _WALL, word)
    turned = np.zeros((threads, 2, width, samples, _ROWS), word)
    step, launches = round(_FULL * _STEP / per_pixel), costs.size // _CELLS_PER_LAUNCH + 1
    rows = np.append(np.arange(0, height, _ROWS), height)
    columns = np.linspace(0, width, threads * launches + 1).astype(np.int64)
    for jumps, bounds, room in ((along_x, rows, turned), (along_y, columns, turned[:0])):
        batch = threads * -(-(len(bounds) - 1) // (threads * launches))
        for start in range(0, len(bounds) - 1, batch):
            report("matching")
            part = bounds[start : start + batch + 1]
            launch(_add_paths, threads, costs, jumps, step, part, total, room, states)
    return total
