"""Frames that are noisier than their brightness explains, as after a correction for bleaching."""

import numpy as np

from ..dct import dct_matrix
from ..noise.model import Noise

_SIDE = 8
_MOST_BLOCKS, _LEAST_BLOCKS = 600, 16
# A frame's variance is within the model's error up to the first factor. From the second on, it
# counts in full.
_EXCESS = 1.25, 1.6
# Noise raises at least this share of the blocks, and of the frequencies. Events and moving things
# leave most blocks as they are, and moving stripes most frequencies.
_RAISED_SHARE = 0.75


def _blocks(movie: np.ndarray) -> np.ndarray:
    """Return some squares from all over each frame, as (t, squares, side, side)."""
    rows, columns = (size // _SIDE for size in movie.shape[1:])
    chosen = np.linspace(0, rows * columns - 1, min(rows * columns, _MOST_BLOCKS)).astype(int)
    y, x = (_SIDE * one[:, None] + np.arange(_SIDE) for one in np.divmod(chosen, columns))
    return np.asarray(movie[:, y[:, :, None], x[:, None, :]], float)


def noise_factors(frames: np.ndarray, brightness: np.ndarray, noise: Noise) -> np.ndarray:
    """Return for each frame of (t, y, x) its noise's variance over the model's, or 1 if not more.

    With a and b a frame's differences from two others, the mean of a · b is the variance of its
    own noise alone, and holds nothing that stays. It is read at fine frequencies.
    """
    count, blocks = len(frames), _blocks(frames)
    if count < 3 or blocks.shape[1] < _LEAST_BLOCKS:
        return np.ones(count, np.float32)
    power, degree = noise.power((1, _SIDE, _SIDE))[0], np.indices((_SIDE, _SIDE)).sum(axis=0)
    has_noise = power > 0.3 * power.mean()
    is_fine = has_noise & (degree >= np.median(degree[has_noise]))
    fine = (dct_matrix(_SIDE) @ blocks @ dct_matrix(_SIDE).T)[..., is_fine]
    times = np.arange(count)
    before, after = times - 1, times + 1
    before[0], after[-1] = 2, count - 3  # the first and the last frame take two on one side
    relative = 1.0 if noise.is_uniform else noise.variance(_blocks(brightness)).mean(axis=(2, 3))
    expected = np.multiply.outer(noise.level**2 * relative, power[is_fine]) + 1e-30
    ratios = (fine - fine[before]) * (fine - fine[after]) / expected
    by_block, by_frequency = ratios.mean(axis=2), ratios.mean(axis=1)
    factors = np.median(by_block, axis=1)
    is_even = [
        np.quantile(one, 1 - _RAISED_SHARE, axis=1) > factors / 2
        for one in (by_block, by_frequency)
    ]
    trust = np.interp(factors, _EXCESS, (0, 1)) * np.all(is_even, axis=0)
    return np.asarray(1 + trust * (factors - 1), np.float32)
