"""Bringing back the texture that TV flattens, with the blend of iterates as the guide.

No one block size suits all pictures, so the result is a blend of the guide and of several
filters. `risk.py` finds their shares.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .noise.model import Noise
from .statistics import Channel
from .wiener import wiener_filtered


class Filter(NamedTuple):
    side: int  # of a block in the plane
    depth: int  # of a block in a volume
    caution: float  # the factor on the noise


# For fine detail, for texture, and for smooth specimens, where the guide's terraces would
# pass for signal without some caution.
FILTERS = Filter(8, 8, 1.0), Filter(16, 4, 1.0), Filter(32, 2, 4.0)
USUAL_SHARES = 0.0, 0.0, 1.0, 0.0  # of the guide and the filters, where the risk is unknown
_NARROWEST = 8  # the smallest block
# Blocks over each pixel, along each axis. The second is for judging a filter, not for looking at.
_OVERLAP, ROUGH_OVERLAP = 4, 2


def can_refine(shape: tuple[int, ...]) -> bool:
    return shape[-1] >= _NARROWEST


def filtered(
    image: np.ndarray,
    guide: np.ndarray,
    variance: np.ndarray | float,
    noise: Noise,
    which: Filter,
    slices: int,
    overlap: int = _OVERLAP,
) -> np.ndarray:
    """All in units of the noise's level. Fewer than four `slices` do not count as a volume."""
    depth = 1 if slices < 4 else min(which.depth, 8 if slices >= 8 else 4)
    block = depth, which.side if image.shape[1] >= _NARROWEST else 1, which.side
    # A third axis brings overlaps of its own.
    overlap = ROUGH_OVERLAP if depth >= 4 else overlap
    strides = max(depth // 2, 1), *(max(size // overlap, 1) for size in block[1:])
    image = np.where(np.isnan(image), guide, image)
    return wiener_filtered(image, guide, variance, noise.power(block), strides, which.caution)


def refined(
    image: np.ndarray,
    guide: np.ndarray,
    brightness: np.ndarray,
    noise: Noise,
    channel: Channel,
    shares: Sequence[float],
) -> np.ndarray:
    """The images are (z, y, x), and `shares` are those of the guide and of `FILTERS`."""
    if not can_refine(image.shape) or not channel.contrast:
        return guide
    image, guide = (((one - channel.mean) / noise.level).astype("f4") for one in (image, guide))
    variance = 1.0 if noise.is_even else noise.variance(brightness)
    total = np.float32(shares[0]) * guide
    for which, share in zip(FILTERS, shares[1:], strict=True):
        if share:
            total += np.float32(share) * filtered(image, guide, variance, noise, which, len(image))
    return np.asarray(total * np.float32(noise.level) + np.float32(channel.mean))
