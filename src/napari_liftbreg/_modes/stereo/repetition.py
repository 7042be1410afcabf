"""Finding repeating patterns, which match about equally well at several disparities.

This is measured on the costs before their semi-global aggregation. The paths carry one of those
disparities across the pattern, so the aggregated cost looks as decided there as anywhere else.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import float32, kernel
from ..._runtime.monitor import report
from ..._runtime.team import Team, band, launch, team_size
from .costs import FULL_COST

# The costs are averaged over blocks of this side, and then over 3 × 3 blocks. In a smaller window
# noise matches by chance.
_BLOCK = 4
# Costs are compared with the window's mean cost plus this, so that a window without any noise does
# not match by its rounding errors.
_COST_FLOOR = 0.05
# Noise alone makes valleys of up to the first depth, and a match has at least the second.
_CHANCE_DEPTH, _MATCH_DEPTH = 0.15, 0.3
# A second valley begins to count at the first share of the deepest one's depth, and is as good
# from the second share on.
_RIVAL_SHARES = 0.6, 0.85


class Valleys(NamedTuple):
    """The two deepest valleys of the cost over the disparities, for each block of pixels.

    A depth is the share by which the valley lies below the mean cost. Two valleys are separated by
    a rise of the cost nearly to its mean.
    """

    deepest: np.ndarray
    second: np.ndarray


def ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Map the values linearly from [low, high] to [0, 1], and clip the rest."""
    return np.asarray(np.clip((values - low) / (high - low), 0, 1))


@kernel
def _average_blocks(
    team: Team,
    volume: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write the means of the blocks between the given `rows` and `columns`, for each sample."""
    sums = scratch[team.rank]
    for row in band(team, len(rows) - 1):
        for sample in range(volume.shape[1]):
            sums[:] = 0
            for y in range(rows[row], rows[row + 1]):
                costs = volume[y, sample]
                for x in range(len(sums)):
                    sums[x] += costs[x]
            full = (rows[row + 1] - rows[row]) * FULL_COST
            for column in range(len(columns) - 1):
                first, last, total = np.uintp(columns[column]), np.uintp(columns[column + 1]), 0
                for x in range(first, last):
                    total += sums[x]
                out[sample, row, column] = float32(total) / float32(full * (last - first))


def _block_means(volume: np.ndarray) -> np.ndarray:
    """Average a cost volume (y, samples, x) over blocks, as (samples, y, x) from 0 to 1."""
    rows, columns = (
        np.linspace(0, size, max(size // _BLOCK, 1) + 1).round().astype(np.int64)
        for size in volume.shape[::2]
    )
    report("matching")
    threads = team_size(volume.size // 8)
    means = np.empty((volume.shape[1], len(rows) - 1, len(columns) - 1), np.float32)
    scratch = np.empty((threads, volume.shape[2]), np.int32)
    launch(_average_blocks, threads, volume, rows, columns, means, scratch)
    return means


def find_valleys(volume: np.ndarray) -> Valleys:
    """Find the valleys of a cost volume (y, samples, x), in a window around each block."""
    from scipy.ndimage import uniform_filter

    costs = _block_means(volume)
    uniform_filter(costs, (1, 3, 3), output=costs, mode="nearest")
    # A minimum between two samples is lower than both, by half the difference of its neighbours.
    before, here, after = costs[:-2], costs[1:-1], costs[2:]
    here -= (here <= np.minimum(before, after)) * np.minimum(np.abs(before - after) / 2, here)
    mean = costs.mean(axis=0)
    depths = (mean - costs) / (mean + np.float32(_COST_FLOOR))
    deepest = depths.max(axis=0)
    valley_numbers = (depths < deepest / 4).astype(np.uint16)
    for before, here in itertools.pairwise(valley_numbers):  # `np.cumsum` is slow along this axis
        here += before
    is_other = valley_numbers != np.take_along_axis(valley_numbers, depths.argmax(0)[None], 0)
    return Valleys(deepest, (depths * is_other).max(axis=0))


def _enlarged(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    from scipy.ndimage import zoom

    factors = np.divide(shape, image.shape)
    return np.asarray(zoom(image, factors, order=1, mode="nearest", grid_mode=True))


def has_match(valleys: Valleys, shape: tuple[int, ...]) -> np.ndarray:
    """Return the pixels whose window matches at some disparity better than noise does."""
    return _enlarged(valleys.deepest, shape) > _MATCH_DEPTH


def mostly_repeats(valleys: Valleys) -> bool:
    """Return whether most of the picture is a repeating pattern."""
    return bool(np.median(_ambiguity(valleys)) > 0.9)


def _ambiguity(valleys: Valleys) -> np.ndarray:
    """Return from 0 to 1 how far the second valley is a match, and as good as the first."""
    is_match = ramp(valleys.second, _CHANCE_DEPTH, _MATCH_DEPTH)
    return np.asarray(is_match * ramp(valleys.second / (valleys.deepest + 1e-6), *_RIVAL_SHARES))


def repetition(fine: Valleys, coarse: Valleys | None, shape: tuple[int, ...]) -> np.ndarray:
    """Return from 0 to 1 how surely each pixel lies on a repeating pattern.

    The `fine` valleys are those within the range that was searched. If that range was estimated, it
    may hold just one copy of the pattern, and the wrong one. The `coarse` valleys, from the wide
    search on the reduced views, show the others. They count where the full views match at all.
    """
    found = _ambiguity(fine)
    if coarse is not None:
        is_match = ramp(fine.deepest, _CHANCE_DEPTH, _MATCH_DEPTH)
        found = np.maximum(found, is_match * _enlarged(_ambiguity(coarse), found.shape))
    return _enlarged(found, shape)
