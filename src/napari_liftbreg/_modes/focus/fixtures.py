"""Finding what is fixed to the camera: a field stop, dust on the sensor, and hot pixels.

A specimen goes in and out of focus. These stay just as sharp, in the same place, in every slice.
"""

import numpy as np

from .blanks import Coverage
from .patches import grown

# A fixture keeps this share of its highest sharpness in every slice.
_STEADY = 0.4
# Its least sharpness is this many times the usual least one, which is noise.
_ABOVE_NOISE = 5.0
# A field stop lets through less than this share of the light beside it, and at least the second
# share of its outline is fixed.
_STOP_LIGHT, _STOP_OUTLINE = 0.5, 0.5


def _steady_detail(sharpness: np.ndarray, grey: np.ndarray, coverage: Coverage) -> np.ndarray:
    """Return the cells that are sharp in every slice, allowing for changes of exposure."""
    from scipy.ndimage import uniform_filter

    least, most = np.full(grey.shape[1:], np.inf, np.float32), np.zeros(grey.shape[1:], np.float32)
    unscaled_least, unscaled_most = least.copy(), most.copy()
    for number in coverage.order:
        pooled = uniform_filter(sharpness[number], 3) * ~coverage.missing[number]
        np.minimum(unscaled_least, pooled, out=unscaled_least)
        np.maximum(unscaled_most, pooled, out=unscaled_most)
        pooled /= np.abs(grey[number, ::3, ::3]).mean() or 1
        np.minimum(least, pooled, out=least)
        np.maximum(most, pooled, out=most)
    if not least.any():
        return np.zeros(least.shape, bool)
    # A shadow scales with the exposure, and a hot pixel does not.
    is_steady = (least > _STEADY * most) | (unscaled_least > _STEADY * unscaled_most)
    return np.asarray(is_steady & (least > _ABOVE_NOISE * np.median(least[least > 0])))


def _behind_stop(brightest: np.ndarray, is_steady: np.ndarray) -> np.ndarray:
    """Return the dark regions at the picture's corners that have a fixed outline."""
    from scipy.ndimage import label

    height, width = brightest.shape
    dark = brightest.min()
    lit = np.median(brightest[height // 3 : -height // 3, width // 3 : -width // 3])
    labels, _ = label(brightest < dark + _STOP_LIGHT * (lit - dark))
    found = np.zeros(brightest.shape, bool)
    for number in set(labels[[0, 0, -1, -1], [0, -1, 0, -1]].tolist()) - {0}:
        region = labels == number
        if is_steady[grown(region, 1) & ~region].mean() > _STOP_OUTLINE:
            found |= region
    return found


def find_fixtures(sharpness: np.ndarray, grey: np.ndarray, coverage: Coverage) -> np.ndarray:
    """Return the cells that show the camera and not the specimen, as (y, x)."""
    is_steady = grown(_steady_detail(sharpness, grey, coverage), 1)
    if not is_steady.any() or min(is_steady.shape) < 8:
        return is_steady
    return np.asarray(is_steady | _behind_stop(grey.max(axis=0), is_steady))
