"""A synthetic focal stack, rendered from scikit-image's picture of gravel."""

from typing import Any

import numpy as np


def defocused(
    picture: np.ndarray, heights: np.ndarray, slices: int, blur: float = 0.6
) -> np.ndarray:
    """Render a focal stack of a picture that lies on a surface with these `heights`, in slices.

    The Gaussian blur at a pixel grows by `blur` pixels with each slice of distance from its height.
    """
    from scipy.ndimage import gaussian_filter

    distances = np.abs(np.subtract.outer(np.arange(slices), heights)).astype(np.float32)
    stack = np.zeros(distances.shape, np.float32)
    for distance in range(int(distances.max()) + 2):
        stack += (1 - np.abs(distances - distance)).clip(0) * gaussian_filter(
            picture, blur * distance
        )
    return stack


def pebble() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    """Return the layer data of the sample: a dome and a block on a slope, with some noise."""
    from skimage import data

    y, x = np.mgrid[-1:1:384j, -1:1:384j]
    dome = 9 * np.sqrt((1 - np.square(np.hypot(y + 0.15, x + 0.2) / 0.55)).clip(0))
    heights = np.where((abs(y - 0.55) < 0.22) & (abs(x - 0.55) < 0.3), 11, 4 + 2 * x + dome)
    stack = defocused(0.8 * data.gravel()[:384, :384] + 20, heights, 16)
    stack += np.random.default_rng(0).normal(0, 2, stack.shape)
    place = {"scale": (8, 1, 1), "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}
    return [(stack.round().clip(0, 255).astype(np.uint8), {"name": "pebble", **place}, "image")]


def warm_up_inputs() -> tuple[np.ndarray]:
    """Return a tiny stack whose run compiles the mode's kernels."""
    return (np.random.default_rng(0).random((4, 24, 24)),)
