"""How far each pixel's disparity can be trusted, and a warning if much of the picture cannot."""

import numpy as np

from ..._runtime.monitor import warn
from .consistency import Matches, left_right_check, occlusion_mask
from .repetition import ramp
from .views import Views

# The side of the window in which the views are correlated. It holds about 15 independent values of
# smoothed noise, which then correlates by up to the first figure. Texture reaches the second.
WINDOW = 13
_CHANCE_CORRELATION, _SURE_CORRELATION = 0.2, 0.6
# Over a window of twice that side, noise reaches this.
_AREA_CORRELATION = 0.15
# Without texture, a disparity on which both views agree still has this confidence. It has been
# carried in from the surroundings, which is right on a plain wall and wrong on a sky.
WITHOUT_TEXTURE = 0.15
# The side of the window in which the best matches are counted that agree with the disparity.
_AGREEMENT_WINDOW = 9
# A variance of the derivative below this is rounding, in views that span 0 to 1.
_VARIANCE_FLOOR = 1e-8
# There is a warning if more than this share of the picture is plain or repeats, or is occluded.
_MUCH = 0.3
# A sensor's pattern deviates by less than this, in views that span 0 to 1.
_SENSOR_CONTRAST = 0.05
# Successive differences of independent pixels correlate by −1/2, and those of what a lens has drawn
# by 0 or more. The limit lies midway.
_INDEPENDENT_PIXELS = -0.25


def _is_sensor_pattern(views: Views, disparity: np.ndarray) -> np.ndarray:
    """Return where the views only match by the fixed pattern of a camera that took them both.

    That pattern has no disparity, is faint, and is finer than a lens can draw. Each view is
    multiplied with the other, so that their noise drops out.
    """
    from scipy.ndimage import uniform_filter

    is_at_rest = np.abs(disparity) < 1
    if not is_at_rest.any() or disparity.shape[1] < 3:
        return np.zeros(disparity.shape, bool)
    left, right = (np.diff(view.mean(axis=0)) for view in views[:2])
    products = (
        (left * right)[:, 1:],
        (left[:, 1:] * right[:, :-1] + left[:, :-1] * right[:, 1:]) / 2,
    )
    same, successive = (
        uniform_filter(np.pad(one, ((0, 0), (1, 1)), "edge"), WINDOW) for one in products
    )
    is_faint = same < 2 * _SENSOR_CONTRAST**2
    is_found = is_faint & (same > 0) & (successive < _INDEPENDENT_PIXELS * same)
    # One window holds too few pixels to tell, so the faint ones around it vote.
    votes = np.where(is_found, 1, -1) * (is_faint & is_at_rest)
    return np.asarray(is_at_rest & is_faint & (uniform_filter(votes, 2 * WINDOW + 1, float) > 0))


def view_correlation(views: Views, disparity: np.ndarray) -> np.ndarray:
    """Return how well the views agree at the disparity, from -1 to 1, in a window at each pixel.

    It is the concordance 2 cov(a, b) / (var a + var b) of the views' smoothed derivatives along x,
    with the right view warped by the disparity. Unlike the matching cost it follows slanted
    surfaces. Noise, even gradients and level edges, which fit any disparity, give about 0. So
    does the sensor's own pattern.
    """
    from scipy.ndimage import gaussian_filter, uniform_filter

    left, right = (gaussian_filter(view.mean(axis=0), 1, order=(0, 1)) for view in views[:2])
    # A smoothed disparity cannot follow the noise from pixel to pixel.
    last = disparity.shape[1] - 1
    columns = (np.arange(last + 1, dtype=np.float32) - uniform_filter(disparity, 5)).clip(0, last)
    before = np.minimum(columns.astype(np.intp), last - 1)
    low, high = (np.take_along_axis(right, before + k, axis=1) for k in (0, 1))
    right = low + (columns - before.astype(np.float32)) * (high - low)
    mean_left, mean_right = uniform_filter(left, WINDOW), uniform_filter(right, WINDOW)
    covariance = uniform_filter(left * right, WINDOW) - mean_left * mean_right
    variances = uniform_filter(left**2 + right**2, WINDOW) - mean_left**2 - mean_right**2
    covariance[_is_sensor_pattern(views, disparity)] = 0
    return np.asarray(2 * covariance / (np.abs(variances) + _VARIANCE_FLOOR))


def is_uncorrelated(correlation: np.ndarray) -> np.ndarray:
    """Return the large areas in which the views agree no better than by chance."""
    from scipy.ndimage import maximum_filter, uniform_filter

    side = 2 * WINDOW + 1
    cores = uniform_filter(correlation, side) < _AREA_CORRELATION
    # So wide a window misses the rim of such an area.
    return np.asarray(cores | maximum_filter(cores, side) & (correlation < _CHANCE_CORRELATION))


def unseen_pixels(views: Views, disparity: np.ndarray) -> np.ndarray:
    """Return the pixels that are occluded, or whose match is a missing pixel of the right view."""
    target = np.arange(disparity.shape[1]) - np.rint(disparity).astype(np.intp)
    is_known = np.take_along_axis(views.known_right, target.clip(0, target.shape[1] - 1), axis=1)
    return np.asarray(occlusion_mask(disparity) | ~is_known)


def match_confidence(
    disparity: np.ndarray, matches: Matches, correlation: np.ndarray, repetition: np.ndarray
) -> np.ndarray:
    """Return the confidence from 0 to 1, as the product of three shares.

    They are the share of the nearby pixels at which both views' best matches agree with the
    disparity, how far the views' `correlation` exceeds chance, and 1 − `repetition`.
    """
    from scipy.ndimage import uniform_filter

    agrees = (np.abs(matches.left - disparity) < 1) & left_right_check(disparity, matches.right)
    agreement = uniform_filter(agrees.astype(np.float32), _AGREEMENT_WINDOW)
    texture = ramp(correlation, _CHANCE_CORRELATION, _SURE_CORRELATION)
    confidence = agreement * (WITHOUT_TEXTURE + (1 - WITHOUT_TEXTURE) * texture)
    return np.asarray((confidence * (1 - repetition)).clip(0, 1), np.float32)


def warn_of_low_confidence(plain: np.ndarray, repeats: np.ndarray, unseen: np.ndarray) -> None:
    """Warn, with the main cause, if the views say nothing about much of the picture."""
    advice = "the confidence shows where."
    if (share := np.mean(plain | repeats)) > _MUCH and plain.sum() >= repeats.sum():
        warn(
            f"{share:.0%} of the picture has low confidence: it is plain, like a sky, or has level "
            "stripes, with too little texture along the rows to match. The disparity there is not "
            f"measured; {advice}"
        )
    elif share > _MUCH:
        warn(
            f"{share:.0%} of the picture has low confidence: it is a repeating pattern, which "
            f"matches at several disparities; {advice} Give a disparity range that is narrower "
            "than the pattern's period."
        )
    elif (share := np.mean(unseen & ~plain)) > _MUCH:
        warn(
            f"{share:.0%} of the picture has low confidence: the right view cannot see it, as it "
            f"is occluded, missing or out of frame. The disparity there is not measured; {advice}"
        )
