"""Between an image and a coarser grid of whole blocks, and between pixels."""

from typing import Any

import numpy as np


def block_means(grey: np.ndarray, tall: int, wide: int) -> np.ndarray:
    if tall == wide == 1:
        return grey
    rows, columns = grey.shape[0] // tall, grey.shape[1] // wide
    lines = grey[: rows * tall].reshape(rows, tall, -1).mean(axis=1)
    return np.asarray(np.mean([lines[:, k : columns * wide : wide] for k in range(wide)], axis=0))


def cubic_weights(f: Any) -> tuple[Any, ...]:
    """Of four pixels in a row, for a place `f` past the second. It blurs less than linear ones."""
    first, third, last = -f * (1 - f) ** 2 / 2, f * (1 + f * (4 - 3 * f)) / 2, f * f * (f - 1) / 2
    return first, 1 - last - third - first, third, last


def upsample(grid: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Linear between the blocks' centres."""
    for axis in (1, 0) if factor > 1 else ():
        places = ((np.arange(shape[axis]) + 0.5) / factor - 0.5).clip(0, grid.shape[axis] - 1)
        before = places.astype(int)
        share = np.expand_dims((places - before).astype(np.float32), 1 - axis)
        low = grid.take(before, axis)
        grid = low + share * (grid.take(before + 1, axis, mode="clip") - low)
    return grid
