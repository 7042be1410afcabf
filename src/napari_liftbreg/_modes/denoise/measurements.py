"""Setting a frame's padding aside for the run, and putting it back into the outputs.

The frame is cropped to the box that holds its measurements, so a straight margin changes nothing.
Padding within that box is filled with the mirror image of what lies beside it, much as the Neumann
boundary continues a frame. Treating it as missing would make the solver eight times as slow.
"""

from typing import NamedTuple

import numpy as np

from ..._images.layout import Region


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
