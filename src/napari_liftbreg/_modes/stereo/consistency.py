"""Each view's best match on its own, and whether the two agree."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import kernel
from ..._runtime.monitor import report
from ..._runtime.team import Team, band, launch, team_size

_AGREEMENT = 1.0  # pixels
_SAMPLES_PER_LAUNCH = 100_000_000  # about a tenth of a second


class Matches(NamedTuple):
    left: np.ndarray  # sub-pixel
    right: np.ndarray


@kernel
def _find_best(
    team: Team,
    volume: np.ndarray,
    shifts: np.ndarray,
    first: int,
    last: int,
    left: np.ndarray,
    right: np.ndarray,
) -> None:
    """Each entry becomes cost · 2¹⁶ + sample, so that the least names the best sample."""
    height, _, width = volume.shape
    for y in band(team, height):
        for sample in range(first, last):
            start, stop = max(shifts[sample], 0), min(width + shifts[sample], width)
            costs, mine = volume[y, sample], left[y]
            for x in range(width):
                mine[x] = min(mine[x], np.uint32(costs[x] * 65536 + sample))
            seen, theirs = costs[start:stop], right[y, start - shifts[sample] :]
            for x in range(seen.size):
                theirs[x] = min(theirs[x], np.uint32(seen[x] * 65536 + sample))


def _with_fractions(volume: np.ndarray, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    height, count, width = volume.shape
    corners = np.add.outer(np.arange(height) * count * width, np.arange(width))
    before, best, after = (
        volume.take(corners + width * (samples + step).clip(0, count - 1)).astype(np.float32)
        for step in (-1, 0, 1)
    )
    # Truncated differences form a V around their least, not a parabola.
    offset = (before - after) / np.maximum(2 * (np.maximum(before, after) - best), 1)
    fine = values[0] + (samples + offset.clip(-0.5, 0.5)) * (values[1] - values[0])
    return np.asarray(fine.clip(values[0], values[-1]), np.float32)


def _keys(volume: np.ndarray, values: np.ndarray, samples: range) -> np.ndarray:
    """For the left view and the right."""
    height, _, width = volume.shape
    keys = np.full((2, height, width), 0xFFFF0000, np.uint32)
    shifts = np.rint(values).astype(np.int64)
    threads, batch = team_size(volume.size // 8), max(1, _SAMPLES_PER_LAUNCH // (height * width))
    for first in samples[::batch]:
        report("matching")
        launch(_find_best, threads, volume, shifts, first, min(first + batch, samples.stop), *keys)
    return keys


def best_matches(volume: np.ndarray, values: np.ndarray) -> Matches:
    left, right = (_keys(volume, values, range(len(values))) & 0xFFFF).astype(np.intp)
    return Matches(_with_fractions(volume, values, left), values[right].astype(np.float32))


def best_in_intervals(
    volume: np.ndarray, values: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best disparity between each two labels, and its cost."""
    places, costs = np.empty((2, len(labels) - 1, *volume.shape[::2]), np.float32)
    nearest = np.rint(np.interp(labels, values, np.arange(len(values)))).astype(int).tolist()
    for k, (first, last) in enumerate(itertools.pairwise(nearest)):
        keys = _keys(volume, values, range(first, last + 1))[0]
        places[k] = _with_fractions(volume, values, (keys & 0xFFFF).astype(np.intp))
        costs[k] = keys >> 16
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
