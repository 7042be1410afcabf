"""Recognising raw Bayer mosaics, and turning them into grey views.

A colour filter array multiplies the scene by a pattern with a period of two pixels. That pattern
does not move with the scene, so it matches at every even disparity and at no odd one.
"""

import numpy as np

from ..._runtime.decisions import decide
from ..._runtime.parallel import parallel_map

# The spectrum is taken of tiles of this side, and of at most so many along each axis.
_TILE, _MAX_TILES = 32, 12
# The pattern's frequencies are compared with those so many bins away. Nearer ones share its peak.
_NEIGHBOURS = np.array([-5, -4, -3, 3, 4, 5])
# A tile shows the pattern if its power there is so many times that of the neighbouring
# frequencies. For noise, the chance of that is about one in ten thousand.
_PEAK_RATIO = 20
# It must also have this share of the tile's strongest frequency. The stairs on the slopes of an
# enlarged picture have less.
_MIN_POWER = 0.03
# A mosaic shows it in at least this share of the tiles. Grey, dark and saturated parts do not.
_MIN_SHARE = 0.1


def _share_with_pattern(view: np.ndarray) -> float:
    """Return the share of a view's tiles whose spectrum has a peak at a period of two pixels."""
    grey = view.mean(axis=0)
    if min(grey.shape) < _TILE:
        return 0.0
    rows, columns = (
        np.linspace(0, size - _TILE, min(2 * size // _TILE - 1, _MAX_TILES)).astype(int)
        for size in grey.shape
    )
    tiles = np.array([grey[y : y + _TILE, x : x + _TILE] for y in rows for x in columns])
    tiles = tiles - tiles.mean(axis=(1, 2), keepdims=True)
    window, half = np.hanning(_TILE + 1)[:-1], _TILE // 2
    power = np.abs(np.fft.fft2(tiles * np.outer(window, window))) ** 2
    has_peak = np.zeros(len(tiles), bool)
    for y, x in ((0, half), (half, 0), (half, half)):
        # An edge has a ridge along one axis of the spectrum, and a peak must rise above that too.
        along_y, along_x = power[:, y + _NEIGHBOURS, x], power[:, y, x + _NEIGHBOURS]
        around = np.maximum(along_y.mean(axis=1), along_x.mean(axis=1))
        has_peak |= power[:, y, x] > _PEAK_RATIO * around + _MIN_POWER * power.max(axis=(1, 2))
    return float(has_peak.mean())


def is_mosaic(left: np.ndarray, right: np.ndarray) -> bool:
    """Return whether either (colours, y, x) view is a mosaic, and report the choice."""
    shares = parallel_map(_share_with_pattern, (left, right))
    evidence = "a pattern of 2 × 2 pixels shows in {:.0%} of the left view and {:.0%} of the right"
    if max(shares) < _MIN_SHARE:
        decide("Bayer mosaic", "none", evidence.format(*shares), "mosaic=True")
        return False
    decide("Bayer mosaic", "smoothed to grey", evidence.format(*shares), "mosaic=False")
    return True


def without_mosaic(view: np.ndarray) -> np.ndarray:
    """Filter a (colours, y, x) view by (1, 2, 1) / 4 along both axes.

    Whatever the mosaic's phase, each pixel then is (red + 2 green + blue) / 4, and stays in place.
    """
    from scipy.ndimage import correlate1d

    for axis in (1, 2):
        view = correlate1d(view, [0.25, 0.5, 0.25], axis, mode="mirror")
    return view
