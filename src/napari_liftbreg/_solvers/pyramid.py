"""The multilevel preconditioner, which lets information cross the image in one iteration.

The ideal u-step solves (screen + σ ∇ᵀ∇) δ = residual. In its place the residual is
smoothed and halved again and again, and the levels are added up, each with a gain of its
own (Bramble, Pasciak and Xu). That costs two passes over the image, at any size and in 3-D.
"""

import functools

import numpy as np

from .._runtime.compiling import shared

# Smoothing along two axes or more removes the top of a level's band, so its gain may exceed
# the level's own Laplacian bound. A property test checks that this is safe.
_COARSE_STIFFNESS = 0.7


@shared
def write_gains(stiffness: np.ndarray, screen: float, sigma: float, out: np.ndarray) -> int:
    """One gain for each level that matters, the finest first. Returns their number."""
    finer = 0.0
    for level in range(stiffness.size):
        total = 1 / (screen + sigma * stiffness[level])
        out[level], finer = total - finer, total
        if total * screen > 0.7:
            return level + 1
    return stiffness.size


class Pyramid:
    """The levels for one image shape. Only the most finely spaced axes are halved."""

    def __init__(self, shape: tuple[int, ...], spacing: tuple[float, ...]) -> None:
        sizes, steps = np.array(shape), np.array(spacing, float)
        shapes, stiffness, slack = [], [], np.ones(3)
        while True:
            extended = sizes > 1
            shapes.append(sizes)
            stiffness.append(np.sum((4 * slack / steps**2)[extended]))
            if not extended.any():
                break
            halved = extended & (steps < 1.5 * steps[extended].min())
            slack = np.where(halved & (np.sum(sizes[halved] >= 8) >= 2), _COARSE_STIFFNESS, 1)
            sizes = np.where(halved, (sizes + 1) // 2, sizes)
            steps = np.where(halved, 2 * steps, steps)
        self.shapes = np.array(shapes, np.int64)
        self.stiffness = np.array(stiffness)

    def gains(self, screen: float, sigma: float) -> np.ndarray:
        out = np.empty(len(self.shapes), np.float32)
        return out[: write_gains(self.stiffness, screen, sigma, out)]


pyramid_for = functools.lru_cache(Pyramid)  # frames, channels and tiles share theirs
