"""Restoring the texture that TV flattens, by Wiener filters that the blend of iterates guides.

No single block size suits all pictures, so the result is a convex combination of the guide and of
several filters. `sure.py` finds their shares.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .noise.model import Noise
from .spots import restore_spots
from .statistics import Channel
from .wiener import wiener_filter


class Filter(NamedTuple):
    """The block size and the strength of one Wiener filter."""

    side: int  # of a block in the plane
    depth: int  # of a block in a volume
    variance_factor: float  # the noise's variance is taken to be this many times as large


# The filters are for fine detail, for texture and for smooth specimens. The last overstates the
# noise, or the guide's staircase artefacts would be kept as signal.
FILTERS = Filter(8, 8, 1.0), Filter(16, 4, 1.0), Filter(32, 2, 4.0)
# The shares of the guide and of the filters where SURE is not available.
DEFAULT_SHARES = 0.0, 0.0, 1.0, 0.0
# The side of the smallest filter's blocks. Narrower images are not refined.
_MIN_BLOCK_SIDE = 8
# So many blocks cover each pixel along each axis. The quicker second figure suffices to estimate a
# filter's risk, but not for an image that is shown.
_OVERLAP, ROUGH_OVERLAP = 4, 2
# The mean is corrected from the first of these errors on, and fully from the second. That is done
# over a Gaussian of this deviation in pixels, which is far wider than a spot.
_LIGHT_ERRORS, _LIGHT_SIGMA = (0.002, 0.005), 12.0


def can_refine(shape: tuple[int, ...]) -> bool:
    """Return whether an image's rows are long enough for the smallest block."""
    return shape[-1] >= _MIN_BLOCK_SIDE


def apply_filter(
    image: np.ndarray,
    guide: np.ndarray,
    variance: np.ndarray | float,
    noise: Noise,
    spec: Filter,
    slices: int,
    overlap: int = _OVERLAP,
) -> np.ndarray:
    """Apply one Wiener filter to a (z, y, x) image, in units of the noise's level.

    `slices` is the depth of the volume, of which `image` may hold several behind each other. Fewer
    than four slices are filtered one by one. Missing pixels take the guide's value.
    """
    depth = 1 if slices < 4 else min(spec.depth, 8 if slices >= 8 else 4)
    block = depth, spec.side if image.shape[1] >= _MIN_BLOCK_SIDE else 1, spec.side
    # A third axis brings overlaps of its own.
    overlap = ROUGH_OVERLAP if depth >= 4 else overlap
    strides = max(depth // 2, 1), *(max(size // overlap, 1) for size in block[1:])
    image = np.where(np.isnan(image), guide, image)
    return wiener_filter(image, guide, variance, noise.power(block), strides, spec.variance_factor)


def _conserve_light(result: np.ndarray, image: np.ndarray, light: float) -> None:
    """Give `result` the local mean of `image`, if its whole mean is off by a share of `light`.

    Among few photons, the filters lose light, and a spot may get back what its surroundings still
    hold. Elsewhere that does not matter, and this would only bring back some noise.
    """
    from scipy.ndimage import gaussian_filter

    residual = image - result
    share = np.interp(abs(residual.mean(dtype=float)) / (light or np.inf), _LIGHT_ERRORS, (0, 1))
    if share:
        result += np.float32(share) * gaussian_filter(residual, _LIGHT_SIGMA, truncate=2.5)


def refine(
    image: np.ndarray,
    guide: np.ndarray,
    brightness: np.ndarray,
    noise: Noise,
    channel: Channel,
    shares: Sequence[float],
    keeps_spots: bool,
) -> np.ndarray:
    """Return the combination of the guide and of the image under each of `FILTERS`.

    The images are (z, y, x), and `shares` has the guide's share first. The noise's local variance
    is read from `brightness`. With `keeps_spots`, spots get back the light that they have lost.
    """
    if not can_refine(image.shape) or not channel.contrast:
        return guide
    image, guide = (((one - channel.mean) / noise.level).astype("f4") for one in (image, guide))
    variance = 1.0 if noise.is_uniform else noise.variance(brightness)
    total = np.float32(shares[0]) * guide
    for spec, share in zip(FILTERS, shares[1:], strict=True):
        if share:
            total += np.float32(share) * apply_filter(
                image, guide, variance, noise, spec, len(image)
            )
    if keeps_spots:
        measured = np.where(np.isnan(image), total, image)
        restore_spots(total, measured, noise, None if noise.is_uniform else brightness)
        light = min(channel.mean - channel.low, channel.high - channel.mean) / noise.level
        _conserve_light(total, measured, light)
    return np.asarray(total * np.float32(noise.level) + np.float32(channel.mean))
