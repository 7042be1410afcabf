"""The multilevel preconditioner T, which lets information cross the image in one sweep.

The best step on u would solve (μ + σ ∇ᵀ∇) δ = residual. T approximates that inverse from below,
after Bramble, Pasciak and Xu (Math. Comp. 55, 1990):

    T = Σ_j g_j P_j R_j

R_j restricts the residual to level j of a pyramid, by smoothing and halving it j times, and P_j
interpolates it back. That costs about two passes over the image, at any size and in 3-D. This
file defines the levels, their gains g_j and the two stencils; each back end applies them.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._runtime.compiling import shared

# Smoothing along two axes or more leaves next to nothing of a level's diagonal detail. The level
# then sees ∇ᵀ∇ along one of those axes at a time, and this share of its greatest value there.
# A property test checks that the share is safe.
_COARSE_EIGENVALUE = 0.7
_SHORTEST_SMOOTHED = 8  # pixels; on a shorter axis the border spoils that
_MOST_UNEQUAL = 1.5  # an axis is halved if its spacing is within this factor of the finest
_ENOUGH_GAIN = 0.7  # of 1 / μ, which is the most that all levels together can have

# Linear interpolation between cell centres. The restriction is half of its transpose.
NEAR, FAR = 0.75, 0.25


class Stencil(NamedTuple):
    """A sparse matrix with equally many entries in each row."""

    columns: np.ndarray  # (rows, entries)
    weights: np.ndarray


def restriction(size: int) -> Stencil:
    """From an axis of that size to half of it, rounded up, by the weights (1, 3, 3, 1) / 8."""
    columns = 2 * np.arange((size + 1) // 2)[:, None] + np.arange(-1, 3)
    is_there = (columns < size) | (size % 2 == 0)
    return Stencil(columns.clip(0, size - 1), is_there * np.array([FAR, NEAR, NEAR, FAR]) / 2)


def prolongation(size: int) -> Stencil:
    """From the halved axis back to that size, by the two nearest coarse pixels."""
    fine = np.arange(size)
    columns = np.stack([fine // 2, fine // 2 + 2 * (fine % 2) - 1], axis=1)
    return Stencil(columns.clip(0, (size - 1) // 2), np.tile([NEAR, FAR], (size, 1)))


@shared
def write_gains(eigenvalues: np.ndarray, shift: float, sigma: float, out: np.ndarray) -> int:
    """Write the gain g_j of each level that matters, the finest first, and return their number.

    Detail of level j's size passes through that level and all finer ones. Their gains add up to
    1 / (μ + σ κ_j), where κ_j bounds ∇ᵀ∇ on such detail.
    """
    finer = 0.0
    for level in range(eigenvalues.size):
        total = 1 / (shift + sigma * eigenvalues[level])
        out[level], finer = total - finer, total
        if total * shift > _ENOUGH_GAIN:
            return level + 1
    return eigenvalues.size


class Pyramid:
    """The levels for one image shape, down to a single pixel.

    Only the most finely spaced axes are halved, so a stack with thick slices is first coarsened
    within its planes. A `cautious` pyramid adds up ∇ᵀ∇ along all smoothed axes. That costs the
    classical problem few sweeps, and a lifted one many.
    """

    def __init__(self, shape: tuple[int, ...], spacing: tuple[float, ...], cautious: bool) -> None:
        sizes, steps = np.array(shape), np.array(spacing, float)
        shapes, eigenvalues, smoothed = [], [], np.zeros(3, bool)
        while True:
            extended = sizes > 1
            shapes.append(sizes)
            along_axes = 4 / steps**2 * extended
            parts = along_axes * smoothed
            of_smoothed = parts.sum() if cautious else parts.max()
            eigenvalues.append(_COARSE_EIGENVALUE * of_smoothed + along_axes[~smoothed].sum())
            if not extended.any():
                break
            halved = extended & (steps < _MOST_UNEQUAL * steps[extended].min())
            smoothed = halved & (sizes >= _SHORTEST_SMOOTHED)
            smoothed &= smoothed.sum() >= 2
            sizes = np.where(halved, (sizes + 1) // 2, sizes)
            steps = np.where(halved, 2 * steps, steps)
        self.shapes = np.array(shapes, np.int64)  # (levels, 3)
        self.eigenvalues = np.array(eigenvalues)  # κ_j

    def gains(self, shift: float, sigma: float) -> np.ndarray:
        """The gains of `write_gains`."""
        out = np.empty(len(self.shapes), np.float32)
        return out[: write_gains(self.eigenvalues, shift, sigma, out)]


pyramid_for = functools.lru_cache(Pyramid)  # frames, channels and tiles share theirs
