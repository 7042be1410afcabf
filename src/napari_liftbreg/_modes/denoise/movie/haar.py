"""The undecimated Haar transform along time, for kernels.

At level j, the window e holds those of the frames e − 2^j + 1 to e that exist. Two windows that lie
2^j apart are merged into their mean, and their difference is the level's detail. Near the ends of a
movie the two hold unequal numbers of frames, so the mean is weighted and nothing is mirrored.

A series is an array (windows, rows, lanes). All routines work in place, on its leading windows.
"""

import math

import numpy as np

from ...._runtime.compiling import float32, routine
from ...._runtime.lanes import load, store

# A window of the last level holds 64 frames. Longer ones gain next to nothing on real movies.
MAX_LEVELS = 6


def earlier_shares(frames: int) -> np.ndarray:
    """Return, as (levels, windows), the earlier window's share in each mean."""
    levels = min(math.ceil(math.log2(frames)), MAX_LEVELS)
    ends, sizes = np.arange(frames + 2**levels - 1), 2 ** np.arange(levels)[:, None]

    def count(last: np.ndarray) -> np.ndarray:
        return (np.minimum(last + 1, frames) - np.maximum(last - sizes + 1, 0)).clip(0)

    earlier, later = count(ends - sizes), count(ends + 0 * sizes)
    return (earlier / np.maximum(earlier + later, 1)).astype(np.float32)


@routine
def window_count(frames: int, level: int) -> int:
    return frames + (1 << level) - 1


@routine
def split(
    means: np.ndarray, details: np.ndarray, shares: np.ndarray, frames: int, level: int
) -> None:
    """Turn the `means` of a level into those of the next, and write their differences."""
    lag, count = 1 << level, window_count(frames, level)
    for e in range(count + lag - 1, -1, -1):
        # Where one of the two is empty, the other stands in for it and the detail is 0.
        earlier, later = means[e - lag if e >= lag else e], means[e if e < count else e - lag]
        share = shares[level, e]
        for row in range(len(later)):
            detail = load(earlier, row) - load(later, row)
            store(details[e], row, detail)
            store(means[e], row, load(later, row) + share * detail)


@routine
def merge(
    means: np.ndarray, details: np.ndarray, shares: np.ndarray, frames: int, level: int
) -> None:
    """Undo `split`. Each window was part of two means, and gets the average of what both say."""
    lag, half = 1 << level, float32(0.5)
    for e in range(window_count(frames, level)):
        other_before, other_after = shares[level, e], float32(1) - shares[level, e + lag]
        for row in range(means.shape[1]):
            as_later = load(means[e], row) - other_before * load(details[e], row)
            as_earlier = load(means[e + lag], row) + other_after * load(details[e + lag], row)
            store(means[e], row, half * (as_later + as_earlier))


@routine
def split_variances(
    means: np.ndarray, details: np.ndarray, shares: np.ndarray, frames: int, level: int
) -> None:
    """Do for the variances of independent frames, as (windows, lanes), what `split` does."""
    lag, count = 1 << level, window_count(frames, level)
    for e in range(count + lag - 1, -1, -1):
        earlier = load(means, e - lag if e >= lag else e)
        later = load(means, e if e < count else e - lag)
        share = shares[level, e]
        rest = float32(1) - share
        store(details, e, earlier + later)
        store(means, e, share * share * earlier + rest * rest * later)


@routine
def merge_variances(
    means: np.ndarray, details: np.ndarray, shares: np.ndarray, frames: int, level: int
) -> None:
    """Do for the variances of errors, as (windows, lanes), what `merge` does.

    The two estimates of a window are taken to err alike, so this is an upper bound.
    """
    lag, half = 1 << level, float32(0.5)
    for e in range(window_count(frames, level)):
        before, after = shares[level, e], float32(1) - shares[level, e + lag]
        as_later = load(means, e) + before * before * load(details, e)
        as_earlier = load(means, e + lag) + after * after * load(details, e + lag)
        store(means, e, half * (as_later + as_earlier))
