"""Reading one channel of one frame into a volume with evenly spaced slices and no gaps."""

import math
from typing import NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._iteration.job import EmptyFrameError
from ..._runtime.monitor import warn
from ..._runtime.parallel import parallel_map
from ..._stacks.stack import Stack
from .settings import SurfaceSettings

NO_VALUES = "stack has no finite value: all of it is NaN, inf or masked."
# A frame with more voxels is binned while it is read, so that it takes about 250 MB.
_MAX_VOXELS = 64_000_000
# Unevenly spaced slices are resampled to at most so many times their number.
_MAX_OVERSAMPLING = 4


class Brightness(NamedTuple):
    """A frame's brightness as (z, y, x), in ascending order of z."""

    volume: np.ndarray
    positions: np.ndarray  # of its planes, in the unit of the heights
    binning: int  # the width of a voxel in the stack's pixels
    searched: slice  # the planes in which the layer may lie


def interpolation_matrix(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the matrix that interpolates linearly from the `known` positions to the `wanted`."""
    return np.transpose([np.interp(wanted, known, unit) for unit in np.eye(len(known))])


def _drop_blank_slices(volume: np.ndarray, numbers: np.ndarray) -> None:
    """Make a slice of one value NaN if it lies between two others, where it would be a valley.

    Where many slices have one value, that is the specimen's dark ground.
    """
    is_blank = np.array(
        [np.fmin.reduce(plane, None) == np.fmax.reduce(plane, None) for plane in volume]
    )
    is_lost = np.pad(is_blank[1:-1] & ~is_blank[:-2] & ~is_blank[2:], 1)
    if is_lost.any() and is_blank.mean() < 0.5:
        volume[is_lost] = np.nan
        lost = ", ".join(map(str, numbers[is_lost]))
        warn(f"The stack is blank in slice {lost}. The surface is found from the other slices.")


def _fill_gaps(volume: np.ndarray) -> None:
    """Give each NaN the mean of the nearest values above and below it, which makes no peak."""
    has_gap = np.zeros(volume.shape[1:], bool)
    for plane in volume:
        has_gap |= np.isnan(plane)
    if not has_gap.any():
        return
    downwards = volume[:, has_gap]
    upwards = downwards[::-1].copy()
    for columns in (downwards, upwards):
        for k in range(1, len(columns)):
            np.copyto(columns[k], columns[k - 1], where=np.isnan(columns[k]))
    filled = (np.fmin(downwards, upwards[::-1]) + np.fmax(downwards, upwards[::-1])) / 2
    volume[:, has_gap] = filled
    if math.isnan(darkest := np.fmin.reduce(volume, axis=None)):
        raise EmptyFrameError(NO_VALUES)
    volume[:, has_gap] = np.nan_to_num(filled, nan=darkest)


def even_positions(z: np.ndarray) -> np.ndarray:
    """Return evenly spaced positions over the range of `z`, about as dense as most slices are."""
    count = round(np.ptp(z) / np.median(np.diff(np.sort(z)))) + 1
    return np.linspace(z.min(), z.max(), np.clip(count, len(z), _MAX_OVERSAMPLING * len(z)))


def _searched_planes(positions: np.ndarray, settings: SurfaceSettings) -> slice:
    if settings.slices is None:
        return slice(0, len(positions))
    first, last = map(round, settings.slices)
    inside = np.array(settings.z)[first : last + 1]
    low, high = (int(np.abs(positions - end).argmin()) for end in (inside.min(), inside.max()))
    low = min(low, len(positions) - 2)
    return slice(low, max(high, low + 1) + 1)


def read_brightness(stack: Stack, frame: int, settings: SurfaceSettings) -> Brightness:
    """Read the channel in which the layer is looked for, slice by slice."""
    z, shape = np.array(settings.z), stack.map_layout.spatial_shape
    order, positions = np.argsort(z), even_positions(z)
    binning = math.ceil(math.sqrt(len(positions) * math.prod(shape) / _MAX_VOXELS))
    volume = np.empty((stack.count, *(size // binning for size in shape)), np.float32)

    def read_plane(rank: int) -> None:
        plane = block_means(stack.read(frame, int(order[rank]))[settings.channel], binning, binning)
        volume[rank] = np.where(np.isinf(plane), np.nan, plane)

    parallel_map(read_plane, range(stack.count))
    _drop_blank_slices(volume, order)
    _fill_gaps(volume)
    step = positions[1] - positions[0]
    if len(positions) != len(z) or not np.allclose(positions, z[order], rtol=0, atol=step / 100):
        volume = np.tensordot(interpolation_matrix(z[order], positions).astype("f4"), volume, 1)
    return Brightness(volume, positions, binning, _searched_planes(positions, settings))
