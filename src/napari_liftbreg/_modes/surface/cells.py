"""Measuring the diameter of the cells in a picture of their junctions."""

import numpy as np

from ..._images.resampling import block_means
from .volumes import blurred, checkered

# A peak of the contrast counts once that has fallen to this share, and is this share of the noise.
_FALL, _LEAST_CONTRAST = 0.85, 0.5
# A cell's diameter is about four times this quantile of its pixels' distances from a junction.
_INNER_QUANTILE = 0.85


def first_peak(scores: np.ndarray) -> int | None:
    """Return the index of the first positive peak after which the scores fall clearly, if any."""
    highest = np.maximum.accumulate(scores)
    has_fallen = (scores < _FALL * highest) & (highest > 0)
    return int(scores[: has_fallen.argmax()].argmax()) if has_fallen.any() else None


def _contrast(picture: np.ndarray, has_tissue: np.ndarray, sigma: float) -> float:
    """Return the squared median size of a difference of Gaussians. Debris has little say in it."""
    factor = max(1, int(sigma / 2))
    small = block_means(picture, factor, factor)
    band = blurred(small, sigma / factor) - blurred(small, 1.6 * sigma / factor)
    counted = block_means(has_tissue, factor, factor) > 0
    return float(np.median(np.abs(band[counted]))) ** 2 if counted.any() else 0.0


def _texture_sigma(picture: np.ndarray, has_tissue: np.ndarray) -> float | None:
    """Return the scale of the first peak of the contrast less the noise, or None if there is none.

    Later peaks come from holes, debris and uneven brightness.
    """
    sigmas = 2 ** np.arange(0, np.log2(max(min(picture.shape) / 8, 2)), 0.5)
    total, noise = (
        np.array([_contrast(one, has_tissue, sigma) for sigma in sigmas])
        for one in (picture, checkered(picture))
    )
    # The slight lean to larger scales passes over the width of the junctions themselves.
    scores = np.where(total - noise > _LEAST_CONTRAST * noise, total - noise, 0) * sigmas**0.25
    if (peak := first_peak(scores)) is None:
        return None
    near = slice(max(peak - 1, 0), peak + 2)
    return float(
        np.exp(np.average(np.log(sigmas[near]), weights=(scores[near] / scores[peak]) ** 2))
    )


def cell_diameter(picture: np.ndarray, has_tissue: np.ndarray) -> float | None:
    """Return the diameter in pixels, or None if the picture shows no cells where it has tissue.

    It is taken from the dark gaps between the junctions, which the surface has to bridge. Much
    wider gaps are holes, and do not count.
    """
    from scipy.ndimage import distance_transform_edt

    if not has_tissue.any():
        return None
    picture = np.minimum(picture, np.quantile(picture[has_tissue], 0.97))
    above_ground = (picture - np.quantile(blurred(picture, 1)[has_tissue], 0.001)).clip(0)
    picture = np.sqrt(above_ground + above_ground[has_tissue].std() / 2)
    picture -= picture.mean()
    if (sigma := _texture_sigma(picture, has_tissue)) is None:
        return None
    depths = distance_transform_edt(blurred(picture, sigma / 2) < blurred(picture, 2 * sigma))
    depths = depths[has_tissue & (depths > 0) & (depths < 5 * sigma)]
    return 4 * float(np.quantile(depths, _INNER_QUANTILE)) if len(depths) else None
