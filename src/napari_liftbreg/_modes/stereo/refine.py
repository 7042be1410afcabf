"""From a raw iterate to the result: occlusions filled, edges snapped, sub-pixel detail."""

from functools import reduce

import numpy as np

from ..._runtime.compiling import float32, kernel
from ..._runtime.monitor import report
from ..._runtime.team import Team, band, launch, team_size
from .consistency import Matches, consistent

# These were chosen on the Middlebury scenes.
_RADIUS, _STRIDE = 12, 3  # of the voters, in pixels
_COLOUR_SCALE = 0.04  # the difference of colour over which a vote fades
_COLOUR_BINS = 256
_RESCUED, _DOUBT = 0.6, 0.4  # the votes of a pixel that took its own match, and of a filled one
# A confirmed pixel's vote for itself, as a share of all others: colour may say nothing of depth.
_ANCHOR = 0.5
_PIXELS_PER_LAUNCH = 500_000


def fill_from_background(disparity: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Give each invalid pixel the farther of its valid neighbours in the row."""
    columns, known = np.arange(disparity.shape[1]), np.where(valid, disparity, np.inf)
    before = np.maximum.accumulate(np.where(valid, columns, 0), axis=1)
    after = np.minimum.accumulate(np.where(valid, columns, columns[-1])[:, ::-1], axis=1)[:, ::-1]
    filled = np.minimum(np.take_along_axis(known, before, 1), np.take_along_axis(known, after, 1))
    return np.where(np.isfinite(filled), filled, disparity)


@kernel
def _vote(
    team: Team,
    disparity: np.ndarray,
    trust: np.ndarray,
    anchor: np.ndarray,
    colours: np.ndarray,
    likeness: np.ndarray,
    first_row: int,
    out: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """The colour-weighted median of the neighbours, then the mean of those close to it.

    `disparity` is at least 1, and the tallies have room on both sides.
    """
    height, width = disparity.shape
    votes, sums = tallies[team.rank, 0], tallies[team.rank, 1]
    for row in band(team, len(out)):
        y = first_row + row
        for x in range(width):
            total, lowest, highest = float32(0), votes.size, 0
            red, green, blue = colours[y, x, 0], colours[y, x, 1], colours[y, x, 2]
            # The window stays symmetric at the border, or it would flatten slopes.
            reach_y = min(_RADIUS, y, height - 1 - y) // _STRIDE * _STRIDE
            for near_y in range(y - reach_y, y + reach_y + 1, _STRIDE):
                for near_x in range(x - _RADIUS, x + _RADIUS + 1, _STRIDE):
                    if not 0 <= near_x < width:
                        continue
                    v, u = np.uintp(near_y), np.uintp(near_x)
                    change = abs(colours[v, u, 0] - red) + abs(colours[v, u, 1] - green)
                    change += abs(colours[v, u, 2] - blue)
                    weight = trust[v, u] * likeness[np.uintp(min(change, _COLOUR_BINS - 1))]
                    level = int(disparity[v, u] + float32(0.5))
                    votes[np.uintp(level)] += weight
                    sums[np.uintp(level)] += weight * disparity[v, u]
                    total, lowest, highest = total + weight, min(lowest, level), max(highest, level)
            own, weight = int(disparity[y, x] + float32(0.5)), anchor[y, x] * total
            votes[own] += weight
            sums[own] += weight * disparity[y, x]
            total += weight
            median, passed = lowest, votes[lowest]
            while passed < total / 2 and median < highest:
                median += 1
                passed += votes[median]
            near = votes[median - 1] + votes[median] + votes[median + 1]
            mean = (sums[median - 1] + sums[median] + sums[median + 1]) / near
            out[row, x] = mean
            for level in range(lowest, highest + 1):
                votes[level] = sums[level] = 0


def _middle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def median_of_nine(image: np.ndarray) -> np.ndarray:
    """SciPy's 3 × 3 median filter, in a tenth of its time."""
    wide = np.pad(image, 1, "edge")
    rows = wide[:-2], wide[1:-1], wide[2:]
    ranks = (reduce(np.minimum, rows), _middle(*rows), reduce(np.maximum, rows))
    lows, middles, highs = ((one[:, :-2], one[:, 1:-1], one[:, 2:]) for one in ranks)
    return _middle(reduce(np.maximum, lows), _middle(*middles), reduce(np.minimum, highs))


def refined(
    iterate: np.ndarray, matches: Matches, agreed: np.ndarray, image: np.ndarray, known: np.ndarray
) -> np.ndarray:
    confirmed = consistent(iterate, matches.right) & known
    # TV is slow to let in thin things far before their background. Their own match is not.
    rescued = agreed & known & ~confirmed
    disparity = np.where(rescued | (np.abs(matches.left - iterate) < 1), matches.left, iterate)
    disparity = fill_from_background(disparity, confirmed | rescued)
    base = np.floor(disparity.min()) - 1
    raised = (disparity - base).astype(np.float32)
    trust = np.where(confirmed, 1, np.where(rescued, _RESCUED, _DOUBT)).astype(np.float32)
    anchor = np.float32(_ANCHOR) * confirmed
    scale = _COLOUR_BINS / 3
    colours = np.broadcast_to(np.moveaxis(image, 0, -1), (*iterate.shape, 3)) * scale
    likeness = np.exp(-np.arange(_COLOUR_BINS) / (_COLOUR_BINS * _COLOUR_SCALE)).astype(np.float32)
    threads, out = team_size(8 * iterate.size), np.empty_like(raised)
    tallies = np.zeros((threads, 2, int(raised.max()) + 20), np.float32)
    inputs = (raised, trust, anchor, np.rint(colours).astype(np.int16, order="C"), likeness)
    batch = max(threads, _PIXELS_PER_LAUNCH // iterate.shape[1])
    for start in range(0, len(out), batch):
        report("refining")
        launch(_vote, threads, *inputs, start, out[start : start + batch], tallies)
    # Filling by rows leaves streaks one pixel high.
    return np.asarray(median_of_nine(out) + float32(base))
