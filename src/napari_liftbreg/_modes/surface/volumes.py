"""Operations on (z, y, x) volumes that the steps of the search share."""

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import report


def binned(volume: np.ndarray, factor: int) -> np.ndarray:
    """Average each plane over blocks of `factor` pixels a side."""
    report("preparing")
    return np.stack([block_means(plane, factor, factor) for plane in volume])


def blurred(images: np.ndarray, sigma: float) -> np.ndarray:
    """Blur an image, or each plane of a volume, with a Gaussian."""
    from scipy.ndimage import gaussian_filter

    report("preparing")
    return np.asarray(gaussian_filter(images, sigma, axes=(-2, -1), truncate=3))


def checkered(images: np.ndarray) -> np.ndarray:
    """Negate every other pixel. Blurring then leaves as much noise as before, and nothing else."""
    rows, columns = (1 - 2 * (np.arange(size, dtype=np.float32) % 2) for size in images.shape[-2:])
    return np.asarray(images * np.outer(rows, columns))


def ridge_matrix(planes: int, sigma: float) -> np.ndarray:
    """Return the matrix of −σ² ∂²/∂z² after a Gaussian along z. The end planes are continued.

    It answers to a bright sheet, and not to a ground that is even or changes steadily with depth.
    """
    from scipy.ndimage import convolve1d, gaussian_filter1d

    margin = int(4 * sigma) + 2
    continued = np.pad(np.eye(planes), ((margin, margin), (0, 0)), "edge")
    second = convolve1d(gaussian_filter1d(continued, sigma, axis=0), [-1, 2, -1], axis=0)
    # The second difference blurs too, with a variance of 1/6.
    return np.asarray(second[margin:-margin] * (sigma**2 + 1 / 6), np.float32)


def at_planes(volume: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return each column's value in the plane with that number, or in the nearer end plane."""
    area = volume[0].size
    columns = np.arange(area).reshape(volume.shape[1:])
    return volume.ravel().take(planes.clip(0, len(volume) - 1) * area + columns)


def at_heights(volume: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Interpolate each column linearly at its height, which is counted in planes."""
    below = np.floor(heights)
    low, high = (at_planes(volume, below.astype(np.intp) + step) for step in (0, 1))
    return np.asarray(low + (heights - below) * (high - low), np.float32)
