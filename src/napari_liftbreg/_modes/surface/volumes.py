"""Operations on (z, y, x) volumes that the steps of the search share."""

from collections.abc import Callable

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import report
from ..._runtime.parallel import parallel_map

_PARALLEL_VOXELS = 2_000_000  # smaller volumes are not worth starting threads for


def for_each_plane(work: Callable[[np.ndarray], np.ndarray], volume: np.ndarray) -> np.ndarray:
    """Return the volume of `work` on each plane. A large one is done on all cores."""
    return np.stack(parallel_map(work, volume, None if volume.size > _PARALLEL_VOXELS else 1))


def binned(volume: np.ndarray, factor: int) -> np.ndarray:
    """Average each plane over blocks of `factor` pixels a side."""
    report("preparing")
    return np.stack([block_means(plane, factor, factor) for plane in volume])


def blurred(images: np.ndarray, sigma: float) -> np.ndarray:
    """Blur an image, or each plane of a volume, with a Gaussian."""
    from scipy.ndimage import gaussian_filter

    def blur(part: np.ndarray) -> np.ndarray:
        report("preparing")
        return np.asarray(gaussian_filter(part, sigma, axes=(-2, -1), truncate=3))

    return for_each_plane(blur, images) if images.ndim == 3 else blur(images)


def checkered(images: np.ndarray) -> np.ndarray:
    """Negate every other pixel. Blurring then leaves as much noise as before, and nothing else."""
    rows, columns = (1 - 2 * (np.arange(size, dtype=np.float32) % 2) for size in images.shape[-2:])
    return np.asarray(images * np.outer(rows, columns))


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


def nearest_where(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the index that gives each pixel of an image the value of its nearest in `mask`."""
    from scipy.ndimage import distance_transform_edt

    return tuple(distance_transform_edt(~mask, return_distances=False, return_indices=True))
