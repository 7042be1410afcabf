"""Finding the patches of one slice that are NaN or of one value, and filling in its NaN.

Whether a patch of one value is a measurement only shows in the whole stack: see `blanks.py`.
"""

from typing import NamedTuple

import numpy as np

from ..._images.dilation import grown
from ..._images.resampling import block_means

# A patch has at least so many pixels. Fewer may share a value by chance.
MIN_PATCH = 24
# A side is black if the first share of it is. Ringing reaches the second share of the median.
_BLACK_SIDE, _RINGING = 0.2, 0.1
# Zeros may be holes if they are at most the first share of a slice, and the pixels next to them
# have the second share of the light of those one further out.
_MOST_HOLES, _UNDIMMED = 0.2, 0.85


class Patches(NamedTuple):
    """The grid cells of a slice that touch a patch."""

    unknown: np.ndarray  # a patch of NaN
    flat: np.ndarray  # a patch of the value `level`
    speckled: np.ndarray  # cells in which many pixels have that value, in a patch or not
    level: float  # summed over the channels
    is_darkest: bool  # whether no pixel is below that value
    punched: np.ndarray  # zeros, however few, if the picture does not fade into them


def _solid(mask: np.ndarray) -> np.ndarray:
    """Keep the parts of a mask that are three pixels wide, whole lines, or at the picture's edge.

    `scipy.ndimage.binary_opening` takes several times as long.
    """
    lines = mask.all(axis=0) | mask.all(axis=1, keepdims=True)
    mask = np.pad(mask, 2, constant_values=True)
    for combine in (np.logical_and, np.logical_or):
        mask = combine(combine(mask[:-2], mask[1:-1]), mask[2:])
        mask = combine(combine(mask[:, :-2], mask[:, 1:-1]), mask[:, 2:])
    return np.asarray(mask | lines)


def _black(total: np.ndarray) -> np.ndarray:
    """Return the zeros, and with them the ringing of JPEG if a side of the picture is black."""
    sides = total[0], total[-1], total[:, 0], total[:, -1]
    ringing = _RINGING * np.median(np.nan_to_num(total[::7, ::7]))
    has_black_side = any(np.mean(side <= ringing) >= _BLACK_SIDE for side in sides)
    return np.asarray(total <= ringing if has_black_side and ringing > 0 else total == 0)


def _is_punched(total: np.ndarray, zeros: np.ndarray) -> bool:
    """Return whether a slice is as bright beside its zeros as further out.

    A lens dims the pixels around anything that is truly black.
    """
    if not 0 < np.count_nonzero(zeros) <= _MOST_HOLES * zeros.size:
        return False
    beside, is_known = grown(zeros, 1), np.isfinite(total)
    near, far = total[beside & ~zeros & is_known], total[grown(beside, 1) & ~beside & is_known]
    return bool(near.size and far.size and near.mean() > _UNDIMMED * far.mean())


def find_patches(total: np.ndarray, factor: int) -> Patches:
    """Find the patches of a slice, given as the sum of its channels.

    The value that is looked for is the darkest one. Failing that, it is a corner's, since a border
    of any colour takes in a corner.
    """

    def shares(mask: np.ndarray) -> np.ndarray:
        """Return each cell's share of the mask. The last cells take in any pixels beyond."""
        values = mask.astype(np.float32)
        for view in (values, values.T):
            last = len(view) // factor * factor - 1
            view[last] = view[last:].max(axis=0)
        return block_means(values, factor, factor)

    nothing = np.zeros([size // factor for size in total.shape], bool)
    is_nan = np.isnan(total)
    unknown = shares(_solid(is_nan)) > 0 if is_nan.any() else nothing
    corners = total[[0, 0, -1, -1], [0, -1, 0, -1]]
    darkest = np.fmin.reduce(total, None)
    is_punched = darkest == 0 and _is_punched(total, total == 0)
    punched = shares(total == 0) > 0 if is_punched else nothing
    for level in dict.fromkeys([darkest, *corners]):
        is_level = _black(total) if level == darkest == 0 else total == level
        if np.count_nonzero(is_level) >= MIN_PATCH:
            flat = _solid(is_level)
            if np.count_nonzero(flat) >= MIN_PATCH:
                cells = shares(flat) > 0, shares(is_level) > 0.25
                return Patches(unknown, *cells, float(level), level == darkest, punched)
    return Patches(unknown, nothing, nothing, 0.0, False, punched)


def fill_missing(image: np.ndarray) -> np.ndarray:
    """Give each NaN of an image the value of the nearest known pixel, which makes no new edge."""
    from scipy.ndimage import distance_transform_edt

    missing = np.isnan(image)
    if not missing.any():
        return image
    if missing.all():
        return np.zeros_like(image)
    return image[
        tuple(distance_transform_edt(missing, return_distances=False, return_indices=True))
    ]
