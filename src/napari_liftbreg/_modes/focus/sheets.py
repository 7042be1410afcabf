"""Noticing optical sections through a sheet of cells, for which `surface` is the better mode."""

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import warn

_LEAST_SLICES = 7
# The picture is divided into up to so many tiles a side, of at least so many bins of 2 pixels.
_TILES, _LEAST_BINS, _BIN = 12, 8, 2
# A tile is sectioned if its brightness peaks by this multiple of the contrast within it.
_PROMINENCE = 0.28
# Bright junctions around dark cells skew the brightness. An even texture does not.
_LEAST_SKEWNESS = 0.2
# A sheet shows in this share of the tiles, and its neighbouring peaks are this share of the stack
# apart at most.
_LEAST_TILES, _MOST_STEP = 0.6, 0.1


def _is_sheet(grey: list[np.ndarray]) -> bool:
    """Return whether the light of most tiles peaks at heights that lie on one surface.

    Defocus only spreads light, so in a focal stack a tile's mean hardly changes. A median along z
    keeps a single flash of the lamp from counting.
    """
    from scipy.ndimage import median_filter

    width = min(grey[0].shape)
    side = max(_LEAST_BINS, width // _BIN // _TILES)
    if len(grey) < _LEAST_SLICES or width < 3 * side * _BIN:
        return False
    bins = [block_means(plane, _BIN, _BIN).astype(float) for plane in grey]
    means, squares, cubes = (
        np.array([block_means(one**power, side, side) for one in bins]) for power in (1, 2, 3)
    )
    contrast = np.sqrt((squares - means**2).clip(1e-30))
    skewness = (cubes - 3 * means * squares + 2 * means**3) / contrast**3
    means = median_filter(means, 3, axes=0)
    peaks, slices = means.argmax(axis=0), np.arange(len(grey))[:, None, None]
    before, after = (
        np.where(s, means, np.inf).min(axis=0) for s in (slices <= peaks, slices >= peaks)
    )
    prominence = means.max(axis=0) - np.maximum(before, after)
    is_sectioned = prominence > _PROMINENCE * np.take_along_axis(contrast, peaks[None], 0)[0]
    is_smooth = np.abs(peaks - median_filter(peaks, 3)) <= max(1, _MOST_STEP * len(grey))
    is_mesh = np.median(np.take_along_axis(skewness, peaks[None], 0)) > _LEAST_SKEWNESS
    return bool(is_mesh and np.mean(is_sectioned & is_smooth) >= _LEAST_TILES)


def point_to_surface(grey: np.ndarray, order: np.ndarray) -> None:
    """Warn if the slices of `grey`, taken in that `order`, look like sections through a sheet."""
    if _is_sheet([grey[number] for number in order]):
        warn(
            "The stack looks like optical sections through a sheet of cells. Focus follows "
            "whatever is sharpest, and dives into the cells. To lift out the layer, use the "
            "Surface projection widget, lb.surface or liftbreg surface."
        )
