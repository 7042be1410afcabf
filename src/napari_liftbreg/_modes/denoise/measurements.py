"""Setting a frame's padding aside for the run, and putting it back into the outputs.

The frame is cropped to the box that holds its measurements, so a straight margin changes nothing.
Padding within that box is filled with the mirror image of what lies beside it, much as the Neumann
boundary continues a frame, and thin gaps are bridged.
Treating it as missing would make the solver eight times as slow.
"""

from typing import NamedTuple

import numpy as np

from ..._images.layout import Region

_HOLE_WIDTH = 3  # of the widest gap that counts as a speck or a line


def bounding_box(marked: np.ndarray) -> Region:
    """Return the least box that holds all marked pixels of a (z, y, x) mask. Some must be."""
    used = (np.flatnonzero(marked.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(slice(one[0], one[-1] + 1) for one in used)


def _mirrored(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """Reflect each marked pixel at the nearest other one, or take that if nothing lies beyond."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(mask, return_distances=False, return_indices=True)[:, mask]
    beyond = (2 * nearest - np.nonzero(mask)).clip(0, np.subtract(mask.shape, 1)[:, None])
    return tuple(np.where(mask[*beyond], nearest, beyond))


def _thin_parts(mask: np.ndarray) -> np.ndarray:
    """Return the specks and lines of a mask whose last two axes are y and x."""
    from scipy.ndimage import grey_opening

    return np.asarray(mask & ~grey_opening(mask, (1,) * (mask.ndim - 2) + (_HOLE_WIDTH + 1,) * 2))


def _bridge_thin_gaps(planes: np.ndarray, mask: np.ndarray) -> None:
    """Fill the specks and lines of a (z, y, x) mask with a local mean of the other pixels."""
    from scipy.ndimage import gaussian_filter

    if (is_thin := _thin_parts(mask)).any():
        for plane in planes:
            is_known = ~mask & np.isfinite(plane)
            both = np.where(is_known, plane, 0), is_known.astype(plane.dtype)
            total, weight = (gaussian_filter(one, 1.0, axes=(1, 2))[is_thin] for one in both)
            plane[is_thin] = np.where(weight > 0, total / np.maximum(weight, 1e-30), plane[is_thin])


def with_holes_filled(volumes: np.ndarray) -> np.ndarray:
    """Mirror nearby pixels into missing specks and lines of (…, y, x), which keeps the noise.

    A few of them would leave no whole block in which to measure it.
    """
    if not np.isnan(volumes).any():
        return volumes
    filled = volumes.copy()
    for plane in filled.reshape(-1, *filled.shape[-2:]):
        is_missing = np.isnan(plane)
        is_hole = _thin_parts(is_missing)
        if is_hole.any() and not is_missing.all():
            sources = tuple(one[is_hole[is_missing]] for one in _mirrored(is_missing))
            plane[is_hole] = plane[sources]
    return filled


class Padding(NamedTuple):
    """Where a frame or tile has padding, and its values there. By default it has none."""

    mask: np.ndarray | None = None  # (z, y, x)
    values: np.ndarray | None = None  # (channels, pixels of the mask)

    def remove(self, planes: np.ndarray) -> np.ndarray:
        """Return the (channels, z, y, x) to work on. A blank frame is its own solution."""
        if self.mask is None or self.mask.all():
            return planes
        box = bounding_box(~self.mask)
        mask, planes = self.mask[box], planes[:, *box].copy()
        if mask.any():
            sources = _mirrored(mask)
            planes[:, mask] = [plane[sources] for plane in planes]
            _bridge_thin_gaps(planes, mask)
        return planes

    def extend(self, planes: np.ndarray) -> np.ndarray:
        """Return computed planes in the frame's shape, mirrored into the margins."""
        if self.mask is None or self.mask.all():
            return planes
        box = zip(bounding_box(~self.mask), self.mask.shape, strict=True)
        margins = [(part.start, size - part.stop) for part, size in box]
        return np.pad(planes, [(0, 0), *margins], "symmetric")

    def restore(self, planes: list[np.ndarray]) -> list[np.ndarray]:
        """Return computed planes in the frame's shape, with the input's values in the padding."""
        if self.mask is None:
            return planes
        restored = np.empty((len(planes), *self.mask.shape), np.float32)
        if not self.mask.all():
            restored[:, *bounding_box(~self.mask)] = planes
        restored[:, self.mask] = self.values
        return list(restored)


class Measurements(NamedTuple):
    """One frame or tile of a group of channels, without its padding."""

    planes: np.ndarray  # (channels, z, y, x)
    padding: Padding
