"""Refining a disparity iterate: sub-pixel detail, filled occlusions, and edges as in the image."""

import functools

import numpy as np

from ..._runtime.compiling import float32, kernel
from ..._runtime.monitor import report
from ..._runtime.team import Team, band, launch, team_size
from .consistency import Matches, left_right_check

# The constants were chosen by experiment on the Middlebury scenes. The median's window has this
# radius in pixels, and takes every third pixel along each axis.
_RADIUS, _STRIDE = 12, 3
# A neighbour's weight falls to 1/e over this difference of colour.
_COLOUR_SCALE = 0.04
# The size of the table of those weights.
_COLOUR_BINS = 256
# The weights of a pixel that took its own best match and of a filled one. A pixel whose iterate
# passes the left-right check has the weight 1.
_RESTORED_WEIGHT, _FILLED_WEIGHT = 0.6, 0.4
# Such a pixel also counts for itself with this share of its window's total weight, because colour
# may say nothing about depth.
_SELF_WEIGHT = 0.5
# The kernel returns after so many pixels, so that cancelling is quick.
_PIXELS_PER_LAUNCH = 500_000


def fill_from_background(disparity: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Give each invalid pixel the lower disparity of the nearest valid pixels on either side.

    The lower one is the farther surface, to which an occluded pixel usually belongs.
    """
    columns, known = np.arange(disparity.shape[1]), np.where(valid, disparity, np.inf)
    before = np.maximum.accumulate(np.where(valid, columns, 0), axis=1)
    after = np.minimum.accumulate(np.where(valid, columns, columns[-1])[:, ::-1], axis=1)[:, ::-1]
    filled = np.minimum(np.take_along_axis(known, before, 1), np.take_along_axis(known, after, 1))
    return np.where(np.isfinite(filled), filled, disparity)


def _median_of_three(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def median_of_nine(image: np.ndarray) -> np.ndarray:
    """Filter by a 3 × 3 median. SciPy's would take a twentieth of the short way.

    Once each column of three is sorted, that is the median of the greatest low value, the middle
    middle one and the least high one.
    """
    padded = np.pad(image, 1, "edge")
    above, here, below = padded[:-2], padded[1:-1], padded[2:]
    low, middle, high = (
        (one[:, :-2], one[:, 1:-1], one[:, 2:])
        for one in (
            np.minimum(np.minimum(above, here), below),
            _median_of_three(above, here, below),
            np.maximum(np.maximum(above, here), below),
        )
    )
    return _median_of_three(
        functools.reduce(np.maximum, low),
        _median_of_three(*middle),
        functools.reduce(np.minimum, high),
    )


@kernel
def _weighted_median(
    team: Team,
    disparity: np.ndarray,
    weights: np.ndarray,
    self_weights: np.ndarray,
    colours: np.ndarray,
    colour_weights: np.ndarray,
    first_row: int,
    out: np.ndarray,
    histograms: np.ndarray,
) -> None:
    """Filter the disparity by a weighted median, for the rows from `first_row` on.

    A neighbour's weight is its entry in `weights` times a function of its difference in colour. The
    median is found in a histogram of whole disparities. The output is the weighted mean of that bin
    and the two beside it, which keeps sub-pixel precision.

    `disparity` must be at least 1, and the histograms must have room on both sides.
    """
    height, width = disparity.shape
    histogram, sums = histograms[team.rank, 0], histograms[team.rank, 1]
    for row in band(team, len(out)):
        y = first_row + row
        for x in range(width):
            total, lowest, highest = float32(0), histogram.size, 0
            red, green, blue = colours[y, x, 0], colours[y, x, 1], colours[y, x, 2]
            # The window stays symmetric at the border, or it would flatten slopes.
            radius_y = min(_RADIUS, y, height - 1 - y) // _STRIDE * _STRIDE
            for near_y in range(y - radius_y, y + radius_y + 1, _STRIDE):
                for near_x in range(x - _RADIUS, x + _RADIUS + 1, _STRIDE):
                    if not 0 <= near_x < width:
                        continue
                    v, u = np.uintp(near_y), np.uintp(near_x)
                    change = abs(colours[v, u, 0] - red) + abs(colours[v, u, 1] - green)
                    change += abs(colours[v, u, 2] - blue)
                    weight = weights[v, u] * colour_weights[np.uintp(min(change, _COLOUR_BINS - 1))]
                    level = int(disparity[v, u] + float32(0.5))
                    histogram[np.uintp(level)] += weight
                    sums[np.uintp(level)] += weight * disparity[v, u]
                    total, lowest, highest = total + weight, min(lowest, level), max(highest, level)
            own, weight = int(disparity[y, x] + float32(0.5)), self_weights[y, x] * total
            histogram[own] += weight
            sums[own] += weight * disparity[y, x]
            total += weight
            median, cumulative = lowest, histogram[lowest]
            while cumulative < total / 2 and median < highest:
                median += 1
                cumulative += histogram[median]
            near = histogram[median - 1] + histogram[median] + histogram[median + 1]
            mean = (sums[median - 1] + sums[median] + sums[median + 1]) / near
            out[row, x] = mean
            for level in range(lowest, highest + 1):
                histogram[level] = sums[level] = 0


def refine_disparity(
    iterate: np.ndarray,
    matches: Matches,
    is_consistent: np.ndarray,
    image: np.ndarray,
    known: np.ndarray,
) -> np.ndarray:
    """Compute the result from an iterate, the winner-takes-all matches and the left view.

    A pixel takes its own sub-pixel match if that is within a pixel of the iterate, or if the match
    passes the left-right check and the iterate does not. Pixels at which both fail are filled from
    the background. A colour-weighted median and a 3 × 3 median follow.
    """
    confirmed = left_right_check(iterate, matches.right) & known
    # Thin objects far in front of their background appear late under TV, but match well.
    restored = is_consistent & known & ~confirmed
    disparity = np.where(restored | (np.abs(matches.left - iterate) < 1), matches.left, iterate)
    disparity = fill_from_background(disparity, confirmed | restored)
    base = np.floor(disparity.min()) - 1
    offset_disparity = (disparity - base).astype(np.float32)
    unconfirmed_weights = np.where(restored, _RESTORED_WEIGHT, _FILLED_WEIGHT)
    weights = np.where(confirmed, 1, unconfirmed_weights).astype(np.float32)
    self_weights = np.float32(_SELF_WEIGHT) * confirmed
    scale = _COLOUR_BINS / 3
    colours = np.broadcast_to(np.moveaxis(image, 0, -1), (*iterate.shape, 3)) * scale
    scaled_differences = np.arange(_COLOUR_BINS) / (_COLOUR_BINS * _COLOUR_SCALE)
    colour_weights = np.exp(-scaled_differences).astype(np.float32)
    threads, out = team_size(8 * iterate.size), np.empty_like(offset_disparity)
    histograms = np.zeros((threads, 2, int(offset_disparity.max()) + 20), np.float32)
    inputs = (
        offset_disparity,
        weights,
        self_weights,
        np.rint(colours).astype(np.int16, order="C"),
        colour_weights,
    )
    batch = max(threads, _PIXELS_PER_LAUNCH // iterate.shape[1])
    for start in range(0, len(out), batch):
        report("refining")
        launch(_weighted_median, threads, *inputs, start, out[start : start + batch], histograms)
    # Filling by rows leaves streaks one pixel high.
    return np.asarray(median_of_nine(out) + float32(base))
