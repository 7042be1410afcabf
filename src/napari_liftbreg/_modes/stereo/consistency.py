"""Winner-takes-all disparities for both views, the left-right check, and occlusions."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import float32, kernel, routine
from ..._runtime.monitor import report
from ..._runtime.team import Team, band, launch, team_size

# The left-right check passes if the two views' disparities differ by at most this many pixels.
_MAX_DISAGREEMENT = 1.0
# A kernel call on so many costs takes about a tenth of a second, so cancelling is quick.
_SAMPLES_PER_LAUNCH = 100_000_000


class Matches(NamedTuple):
    """The disparity of least cost at each pixel of either view."""

    left: np.ndarray  # interpolated between the samples
    right: np.ndarray  # at the samples


@routine
def _subpixel_offset(costs: np.ndarray, sample: int, x: int) -> float:
    """Return how far the cost's minimum lies from `sample`, from -0.5 to 0.5 samples.

    Truncated absolute differences form a V around their minimum, not a parabola. Two lines of
    opposite slope are therefore fitted through the three costs (equiangular fitting):

        offset = (before − after) / (2 · (max(before, after) − best))
    """
    before, best = float32(costs[max(sample - 1, 0), x]), float32(costs[sample, x])
    after = float32(costs[min(sample + 1, len(costs) - 1), x])
    offset = (before - after) / max(float32(2) * (max(before, after) - best), float32(1))
    return min(max(offset, float32(-0.5)), float32(0.5))


@routine
def _lower_keys(keys: np.ndarray, costs: np.ndarray, sample: int) -> None:
    """Lower each key to cost · 2¹⁶ + sample, as far as both rows reach."""
    for x in range(min(len(keys), len(costs))):
        keys[x] = min(keys[x], np.uint32(costs[x] * 65536 + sample))


@kernel
def _winner_takes_all(
    team: Team,
    volume: np.ndarray,
    shifts: np.ndarray,
    first: int,
    last: int,
    positions: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
) -> None:
    """Find the sample of least cost at each pixel, among the samples from `first` to `last` − 1.

    `left` and `right` receive keys, cost · 2¹⁶ + sample, so that one minimum gives both the cost
    and the sample. An empty `right` is skipped. `positions` receives the left view's best sample
    with its sub-pixel offset.
    """
    height, _, width = volume.shape
    for y in band(team, height):
        for sample in range(first, last):
            costs, shift = volume[y, sample], shifts[sample]
            _lower_keys(left[y], costs, sample)
            if right.size and abs(shift) < width:
                _lower_keys(right[y, max(-shift, 0) :], costs[max(shift, 0) :], sample)
        for x in range(width):
            best = int(left[y, x] & 0xFFFF)
            positions[y, x] = float32(best) + _subpixel_offset(volume[y], best, x)


def _best_disparities(
    volume: np.ndarray, values: np.ndarray, first: int, last: int, views: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the left view's best disparities among the samples from `first` to `last` − 1.

    The keys of `_winner_takes_all` are returned too, for the left view or for both `views`.
    """
    height, _, width = volume.shape
    positions = np.empty((height, width), np.float32)
    keys = np.full((views, height, width), 0xFFFF0000 + first, np.uint32)
    shifts, threads = np.rint(values).astype(np.int64), team_size(volume.size // 8)
    batch = max(threads, _SAMPLES_PER_LAUNCH // ((last - first) * width))
    for top in range(0, height, batch):
        report("matching")
        rows = slice(top, top + batch)
        outputs = positions[rows], keys[0, rows], keys[1, rows] if views == 2 else keys[0, :0]
        launch(_winner_takes_all, threads, volume[rows], shifts, first, last, *outputs)
    low, high, step = np.array([values[0], values[-1], values[1] - values[0]], np.float32)
    return (low + step * positions).clip(low, high), keys


def best_matches(volume: np.ndarray, values: np.ndarray) -> Matches:
    """Find both views' best disparities in the left view's cost volume (y, samples, x)."""
    left, keys = _best_disparities(volume, values, 0, len(values), views=2)
    return Matches(left, values.astype(np.float32)[keys[1] & 0xFFFF])


def best_in_intervals(
    volume: np.ndarray, values: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best disparity in each label interval and its cost, as (intervals, y, x)."""
    positions, costs = np.empty((2, len(labels) - 1, *volume.shape[::2]), np.float32)
    nearest = np.rint(np.interp(labels, values, np.arange(len(values)))).astype(int).tolist()
    for k, (first, last) in enumerate(itertools.pairwise(nearest)):
        positions[k], keys = _best_disparities(volume, values, first, last + 1, views=1)
        costs[k] = keys[0] >> 16
    return positions, costs


def left_right_check(disparity: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return where the right view's disparity, at the matched pixel, agrees with the left's."""
    width, rounded = disparity.shape[1], np.rint(disparity)
    target = np.arange(width) - rounded.astype(np.intp)
    back = np.take_along_axis(right, target.clip(0, width - 1), axis=1)
    return np.asarray(
        (target >= 0) & (target < width) & (np.abs(back - rounded) <= _MAX_DISAGREEMENT)
    )


def occlusion_mask(disparity: np.ndarray) -> np.ndarray:
    """Return the pixels that the right view cannot see.

    A pixel x lands at x − d in the right view. It is occluded if that is outside the image, or if a
    pixel to its right lands more than half a pixel to the left of it.
    """
    width = disparity.shape[1]
    target = np.arange(width, dtype=np.float32) - disparity
    covered_from = np.minimum.accumulate(target[:, ::-1], axis=1)[:, ::-1]
    hidden = np.zeros(disparity.shape, bool)
    hidden[:, :-1] = covered_from[:, 1:] < target[:, :-1] - 0.5
    return np.asarray(hidden | (target < -0.5) | (target > width - 0.5))
