"""Each view's best match on its own, and whether the two agree."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import float32, kernel, routine
from ..._runtime.monitor import report
from ..._runtime.team import Team, band, launch, team_size

_AGREEMENT = 1.0  # pixels
_SAMPLES_PER_LAUNCH = 100_000_000  # about a tenth of a second


class Matches(NamedTuple):
    left: np.ndarray  # sub-pixel
    right: np.ndarray


@routine
def _fraction(costs: np.ndarray, sample: int, x: int) -> float:
    """Truncated differences form a V around their least, not a parabola."""
    before, best = float32(costs[max(sample - 1, 0), x]), float32(costs[sample, x])
    after = float32(costs[min(sample + 1, len(costs) - 1), x])
    offset = (before - after) / max(float32(2) * (max(before, after) - best), float32(1))
    return min(max(offset, float32(-0.5)), float32(0.5))


@kernel
def _find_best(
    team: Team,
    volume: np.ndarray,
    shifts: np.ndarray,
    first: int,
    last: int,
    places: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
) -> None:
    """Each key becomes cost · 2¹⁶ + sample, so that the least names the best sample."""
    height, _, width = volume.shape
    for y in band(team, height):
        for sample in range(first, last):
            costs, shift = volume[y, sample], shifts[sample]
            for x in range(width):
                left[y, x] = min(left[y, x], np.uint32(costs[x] * 65536 + sample))
            for x in range(max(shift, 0), min(width + shift, width) if right.size else 0):
                right[y, x - shift] = min(right[y, x - shift], np.uint32(costs[x] * 65536 + sample))
        for x in range(width):
            best = int(left[y, x] & 0xFFFF)
            places[y, x] = float32(best) + _fraction(volume[y], best, x)


def _best(
    volume: np.ndarray, values: np.ndarray, first: int, last: int, views: int
) -> tuple[np.ndarray, np.ndarray]:
    """The left view's best disparity among those samples, and the keys of so many views."""
    height, _, width = volume.shape
    places = np.empty((height, width), np.float32)
    keys = np.full((views, height, width), 0xFFFF0000 + first, np.uint32)
    shifts, threads = np.rint(values).astype(np.int64), team_size(volume.size // 8)
    batch = max(threads, _SAMPLES_PER_LAUNCH // ((last - first) * width))
    for top in range(0, height, batch):
        report("matching")
        rows = slice(top, top + batch)
        outputs = places[rows], keys[0, rows], keys[1, rows] if views == 2 else keys[0, :0]
        launch(_find_best, threads, volume[rows], shifts, first, last, *outputs)
    low, high, step = np.array([values[0], values[-1], values[1] - values[0]], np.float32)
    return (low + step * places).clip(low, high), keys


def best_matches(volume: np.ndarray, values: np.ndarray) -> Matches:
    left, keys = _best(volume, values, 0, len(values), views=2)
    return Matches(left, values.astype(np.float32)[keys[1] & 0xFFFF])


def best_in_intervals(
    volume: np.ndarray, values: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best disparity between each two labels, and its cost."""
    places, costs = np.empty((2, len(labels) - 1, *volume.shape[::2]), np.float32)
    nearest = np.rint(np.interp(labels, values, np.arange(len(values)))).astype(int).tolist()
    for k, (first, last) in enumerate(itertools.pairwise(nearest)):
        places[k], keys = _best(volume, values, first, last + 1, views=1)
        costs[k] = keys[0] >> 16
    return places, costs


def consistent(disparity: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the right view's match points back."""
    width, rounded = disparity.shape[1], np.rint(disparity)
    target = np.arange(width) - rounded.astype(np.intp)
    back = np.take_along_axis(right, target.clip(0, width - 1), axis=1)
    return np.asarray((target >= 0) & (target < width) & (np.abs(back - rounded) <= _AGREEMENT))


def occluded(disparity: np.ndarray) -> np.ndarray:
    """Pixels that the right view cannot see: outside it, or behind something nearer."""
    width = disparity.shape[1]
    target = np.arange(width, dtype=np.float32) - disparity
    covered_from = np.minimum.accumulate(target[:, ::-1], axis=1)[:, ::-1]
    hidden = np.zeros(disparity.shape, bool)
    hidden[:, :-1] = covered_from[:, 1:] < target[:, :-1] - 0.5
    return np.asarray(hidden | (target < -0.5) | (target > width - 0.5))
