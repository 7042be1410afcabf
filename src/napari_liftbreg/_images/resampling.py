"""Resampling between an image and a coarser grid of blocks, and interpolating between pixels."""

from typing import Any

import numpy as np


def block_means(image: np.ndarray, block_height: int, block_width: int) -> np.ndarray:
    """Average a 2-D image over blocks, leaving out the rows and columns that fill no whole one.

    `skimage.transform.downscale_local_mean` takes about eight times as long, which would add 10 %
    or more to depth from focus on photographs.
    """
    if block_height == block_width == 1:
        return image
    rows, columns = image.shape[0] // block_height, image.shape[1] // block_width
    row_means = image[: rows * block_height].reshape(rows, block_height, -1).mean(axis=1)
    return np.asarray(
        np.mean(
            [row_means[:, k : columns * block_width : block_width] for k in range(block_width)],
            axis=0,
        )
    )


def cubic_weights(fraction: Any) -> tuple[Any, ...]:
    """Return the weights of four pixels in a row, for a point `fraction` past the second.

    They are those of cubic convolution with a = −1/2 (Keys, 1981), which blurs less than linear
    interpolation.
    """
    first, third, last = (
        -fraction * (1 - fraction) ** 2 / 2,
        fraction * (1 + fraction * (4 - 3 * fraction)) / 2,
        fraction * fraction * (fraction - 1) / 2,
    )
    return first, 1 - last - third - first, third, last


def upsample(grid: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate a grid of blocks of side `factor` to an image of that `shape`.

    The interpolation is linear between the blocks' centres, and constant beyond the outermost.
    `scipy.ndimage.affine_transform` takes at least six times as long, which would add 5 % or more
    to depth from focus on photographs.
    """
    for axis in (1, 0) if factor > 1 else ():
        positions = ((np.arange(shape[axis]) + 0.5) / factor - 0.5).clip(0, grid.shape[axis] - 1)
        before = positions.astype(int)
        share = np.expand_dims((positions - before).astype(np.float32), 1 - axis)
        low = grid.take(before, axis)
        grid = low + share * (grid.take(before + 1, axis, mode="clip") - low)
    return grid
