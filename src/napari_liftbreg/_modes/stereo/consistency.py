"""Each view's best match on its own, and whether the two agree."""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import kernel
from ..._runtime.monitor import report
from ..._runtime.team import Team, band, launch, team_size

_AGREEMENT = 1.0  # pixels
_SAMPLES_PER_LAUNCH = 100_000_000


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
    _, height, width = volume.shape
    for y in band(team, height):
        for sample in range(first, last):
            start, stop = max(shifts[sample], 0), min(width + shifts[sample], width)
            costs, mine = volume[sample, y], left[y]
            for x in range(width):
                mine[x] = min(mine[x], np.uint32(costs[x] * 65536 + sample))
            seen, theirs = costs[start:stop], right[y, start - shifts[sample] :]
            for x in range(seen.size):
                theirs[x] = min(theirs[x], np.uint32(seen[x] * 65536 + sample))


def best_matches(volume: np.ndarray, values: np.ndarray) -> Matches:
    keys = np.full((2, *volume.shape[1:]), 0xFFFF0000, np.uint32)
    shifts = np.rint(values).astype(np.int64)
    threads, batch = team_size(volume.size // 8), max(1, _SAMPLES_PER_LAUNCH // volume[0].size)
    for first in range(0, len(volume), batch):
        report("matching")
        launch(_find_best, threads, volume, shifts, first, min(first + batch, len(volume)), *keys)
    left, right = (keys & 0xFFFF).astype(np.intp)
    before, best, after = (
        np.take_along_axis(volume, (left + step).clip(0, len(values) - 1)[None], 0)[0].astype("f4")
        for step in (-1, 0, 1)
    )
    # Truncated differences form a V around their least, not a parabola.
    offset = (before - after) / np.maximum(2 * (np.maximum(before, after) - best), 1)
    fine = np.clip(values[left] + offset * (values[1] - values[0]), values[0], values[-1])
    return Matches(fine.astype(np.float32), values[right].astype(np.float32))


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
