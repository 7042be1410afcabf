"""The discrete cosine transform (DCT) of image blocks.

Even if the noise of neighbouring pixels is correlated, that of a block's DCT coefficients is nearly
independent. The noise is therefore measured and filtered in this basis.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Blocks overlap more in a small sample, as long as they then hold about this many pixels in all.
# Further ones would add little information, and cost time.
_ENOUGH_PIXELS = 1_200_000


@functools.cache
def dct_matrix(size: int) -> np.ndarray:
    """Return the matrix of the orthonormal DCT-II, with one frequency in each row."""
    from scipy.fft import dct

    return np.ascontiguousarray(dct(np.eye(size), axis=0, norm="ortho"))


class DCTBlocks(NamedTuple):
    """The 2-D DCT of overlapping square blocks, with each block's brightness and position."""

    coefficients: np.ndarray  # (blocks, side, side)
    brightness: np.ndarray
    plane: np.ndarray  # numbers the positions in the plane, alike in all slices of a patch
    depth: np.ndarray  # the block's slice
    overlap: float  # side / stride, the number of blocks over a pixel along each axis


def block_dct(patches: np.ndarray, brightness: np.ndarray, side: int) -> DCTBlocks:
    """Transform the blocks of float32 (patches, z, y, x) that have no missing pixels.

    A block's brightness is the mean of the same block in `brightness`.
    """
    from scipy.fft import dctn

    # An odd stride does not align with the grid of an enlargement, a colour mosaic or JPEG.
    stride = (side // 4 if 16 * patches.size <= _ENOUGH_PIXELS else side // 2) + 1

    def transform(images: np.ndarray) -> np.ndarray:
        blocks = sliding_window_view(images, (side, side), (2, 3))[:, :, ::stride, ::stride]
        return np.asarray(dctn(blocks, axes=(-2, -1), norm="ortho"))

    coefficients = transform(patches)
    means = (coefficients if brightness is patches else transform(brightness))[..., 0, 0] / side
    known = np.isfinite(means)
    patch, depth, row, column = np.nonzero(known)
    plane = np.asarray(np.ravel_multi_index((patch, row, column), (len(known), *known.shape[2:])))
    return DCTBlocks(coefficients[known], means[known], plane, depth, side / stride)
