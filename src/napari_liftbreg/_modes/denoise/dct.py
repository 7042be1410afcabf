"""The cosine basis, in which the noise of a block's coefficients is nearly independent."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Overlapping blocks beyond this many tell little more, and cost time.
_ENOUGH_PIXELS = 1_200_000


@functools.cache
def dct_matrix(size: int) -> np.ndarray:
    """The orthonormal DCT-II, with one frequency in each row."""
    k, x = np.ogrid[:size, :size]
    return np.asarray(np.sqrt(np.where(k, 2, 1) / size) * np.cos(np.pi * k * (x + 0.5) / size))


class DCTBlocks(NamedTuple):
    coefficients: np.ndarray  # (blocks, side, side)
    brightness: np.ndarray
    plane: np.ndarray  # the same for blocks that lie in one place of neighbouring slices
    depth: np.ndarray
    overlap: float  # how many blocks it takes to learn what a separate one tells


def block_dct(patches: np.ndarray, brightness: np.ndarray, side: int) -> DCTBlocks:
    """Square blocks without missing pixels, from float32 (patches, z, y, x)."""
    # An odd stride does not fall in step with the grid of an enlargement, a mosaic or JPEG.
    stride = (side // 4 if 16 * patches.size <= _ENOUGH_PIXELS else side // 2) + 1

    def transformed(images: np.ndarray, basis: np.ndarray) -> np.ndarray:
        down = basis @ sliding_window_view(images, side, 2)[:, :, ::stride].swapaxes(-1, -2)
        windows = sliding_window_view(down, side, -1)[..., ::stride, :].swapaxes(-2, -3)
        return np.asarray(windows @ basis.T)

    basis = dct_matrix(side).astype(np.float32)
    coefficients = transformed(patches, basis)
    means = coefficients if brightness is patches else transformed(brightness, basis[:1])
    means = means[..., 0, 0] / side
    known = np.isfinite(means)
    patch, depth, row, column = np.nonzero(known)
    plane = np.ravel_multi_index((patch, row, column), (len(known), *known.shape[2:]))
    return DCTBlocks(coefficients[known], means[known], plane, depth, side / stride)
