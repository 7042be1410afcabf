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
# The frequencies are used from this sum of their indices on, if the noise has this share of its
# mean power there.
_LOWEST_DEGREE, _LEAST_POWER = 3, 0.3
# Light falls towards the fine frequencies by more than this factor, even in spots of σ = 0.6.
_MOST_TILT = 1.4


def _blocks(movie: np.ndarray) -> np.ndarray:
    """Return some squares from all over each frame, as (t, squares, side, side)."""
    rows, columns = (size // _SIDE for size in movie.shape[1:])
    chosen = np.linspace(0, rows * columns - 1, min(rows * columns, _MOST_BLOCKS)).astype(int)
    y, x = (_SIDE * one[:, None] + np.arange(_SIDE) for one in np.divmod(chosen, columns))
    return np.asarray(movie[:, y[:, :, None], x[:, None, :]], float)


def _is_widespread(ratios: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return for each frame whether most of its (t, n) ratios reach half its factor."""
    return np.asarray(np.quantile(ratios, 1 - _RAISED_SHARE, axis=1) > factors / 2)


def noise_factors(frames: np.ndarray, brightness: np.ndarray, noise: Noise) -> np.ndarray:
    """Return for each frame of (t, y, x) its noise's variance over the model's, or 1 if not more.

    The model's variance is read from `brightness`. With a and b a frame's differences from two
    others, the mean of a · b is the power of what only that frame has. That is taken for noise if
    it has the noise's spectrum and lies everywhere, which a burst of spots does not.
    """
    count, blocks = len(frames), _blocks(frames)
    if count < 3 or blocks.shape[1] < _LEAST_BLOCKS:
        return np.ones(count, np.float32)
    power, degree = noise.power((1, _SIDE, _SIDE))[0], np.indices((_SIDE, _SIDE)).sum(axis=0)
    has_noise = power > _LEAST_POWER * power.mean()
    is_fine = has_noise & (degree >= np.median(degree[has_noise]))
    is_coarser = ~is_fine & has_noise & (degree >= _LOWEST_DEGREE)
    if not is_coarser.any():
        return np.ones(count, np.float32)
    cosines = dct_matrix(_SIDE) @ blocks @ dct_matrix(_SIDE).T
    before, after = np.arange(count) - 1, np.arange(count) + 1
    before[0], after[-1] = 2, count - 3  # the first and the last frame take two on one side
    local = 1.0 if noise.is_uniform else noise.variance(_blocks(brightness)).mean(axis=(2, 3))
    expected = np.multiply.outer(noise.level**2 * local, power) + 1e-30
    ratios = (cosines - cosines[before]) * (cosines - cosines[after]) / expected
    by_block, by_frequency = ratios[..., is_fine].mean(axis=2), ratios[..., is_fine].mean(axis=1)
    factors = np.median(by_block, axis=1)
    is_noise = _is_widespread(by_block, factors) & _is_widespread(by_frequency, factors)
    is_noise &= np.median(ratios[..., is_coarser].mean(axis=2), axis=1) < _MOST_TILT * factors
    trust = np.interp(factors, _EXCESS, (0, 1)) * is_noise
    return np.asarray(1 + trust * (factors - 1), np.float32)
