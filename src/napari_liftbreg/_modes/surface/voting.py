"""A rough surface by votes, along which the scales are measured before anything is solved."""

import numpy as np

from ..._images.resampling import block_means, upsample
from .filters import find_tissue
from .volumes import at_planes, blurred, nearest_where

# Votes from afar smear a steep surface, so it gets a short reach. It is steep if the long one meets
# less than this share of the votes that the short one meets.
_STEEP_REACH, _LEAST_REACHED = 1.5, 0.72
# A plane far from those around it gives way to them, if they have this share of its votes.
_LEAST_VOTES = 0.15
# Only level parts are measured: those that rise by less than so many σ from one column to the next,
# and at least this share of the tissue.
_LEVEL_SLOPE, _LEVEL_SHARE = 0.5, 0.25
# The layer's profile is that of the columns between these quantiles of brightness, which hold the
# junctions. Brighter ones may be debris.
_JUNCTIONS = 0.8, 0.96
# The dim rim of the tissue, below this share of its usual strength, is not measured.
_LEAST_STRENGTH = 0.6


def rough_surface(
    ridge: np.ndarray, sigma: float, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the plane that a column's neighbours vote for, the junctions, and the level tissue.

    The votes come from within `reach`. A vote far from those further around has gone to debris.
    """
    from scipy.ndimage import binary_fill_holes, median_filter

    has_tissue = find_tissue(ridge, 2)
    has_tissue |= not has_tissue.any()
    ridge = blurred(ridge, 0.7)
    positive = ridge.clip(0)
    typical = np.quantile(positive.max(axis=0)[has_tissue], 0.75)
    votes = positive / (positive + typical / 2 + 1e-30) * has_tissue
    near, far = (blurred(votes, one) for one in (_STEEP_REACH, reach))
    by_far, by_near = (at_planes(votes, one.argmax(axis=0)).sum() for one in (far, near))
    if by_far < _LEAST_REACHED * by_near:
        far, reach = near, _STEEP_REACH
    planes = far.argmax(axis=0)
    if not has_tissue.all():
        planes = planes[nearest_where(has_tissue)]
    step = max(1, min(round(reach), *planes.shape))
    usual = upsample(median_filter(block_means(planes, step, step), 7), step, planes.shape)
    usual = usual.round().astype(np.intp)
    has_votes = at_planes(far, usual) > _LEAST_VOTES * at_planes(far, planes)
    planes = np.where((np.abs(planes - usual) > 3 * sigma) & has_votes, usual, planes)
    found = at_planes(ridge, planes)
    nearby = blurred(found.clip(0), reach)
    has_tissue = binary_fill_holes(
        has_tissue & (nearby >= _LEAST_STRENGTH * np.median(nearby[has_tissue]))
    )
    slopes = np.hypot(*np.gradient(blurred(usual.astype(np.float32), 2)))
    has_tissue &= slopes <= max(_LEVEL_SLOPE * sigma, np.quantile(slopes[has_tissue], _LEVEL_SHARE))
    low, high = np.quantile(found[has_tissue], _JUNCTIONS, method="nearest")
    return planes, (found >= low) & (found <= high) & has_tissue, has_tissue
