"""Telling the rim of a bright spot's blur from detail that is in focus.

Out of focus, a glint is a disc whose rim may be far sharper than the surface below. But blur grows
alike on both sides of the focus, so at a true peak a pixel's brightness turns round. A rim sweeps
over the pixel, and its brightness passes through from dark to bright.
"""

import numpy as np

from ..._images.dilation import grown
from ..._runtime.monitor import report
from .choices import Choice

# So many slices on either side are compared. A rim reaches this many cells to each side, and a
# change over a window of the last size is one of the lighting.
_SLICES, _RIM, _LIGHTING = 3, 2, 41
# The brightness may pass through by the first share of the sharpness there, plus the second share
# of the stack's range.
_OWN_SHARE, _RANGE_SHARE = 0.15, 0.025
# The end slices have no two sides. They go on with a rim of the slice before that lies within so
# many cells, and has this share of their sharpness. A true peak would outgrow it.
_SWEEP, _CONTINUED_SHARE = 4, 0.7
# There is no rim where the surroundings, in a window of this size, have this share of their highest
# sharpness.
_SURROUNDINGS, _IN_FOCUS = 25, 0.8


def _unless_over(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Return 1 below the limit and 0 above it, with a short ramp."""
    ratios = np.minimum(values, 100 * limit) / (limit + np.float32(1e-30))
    return np.asarray(1 / (1 + np.square(np.square(np.square(ratios)))))


def _passing_through(brightness: np.ndarray, k: int) -> np.ndarray:
    """Return how far sample `k` lies within the range from the samples before to those after."""
    from scipy.ndimage import uniform_filter

    reach = min(k, len(brightness) - 1 - k, _SLICES)
    before = brightness[k] - brightness[k - reach : k].mean(axis=0)
    after = brightness[k + 1 : k + 1 + reach].mean(axis=0) - brightness[k]
    before, after = (one - uniform_filter(one, _LIGHTING) for one in (before, after))
    return np.asarray(np.minimum(np.abs(before), np.abs(after)) * ((before > 0) == (after > 0)))


def _spare_surfaces(shares: np.ndarray, sharpness: np.ndarray) -> None:
    """Restore the shares where the surroundings are in focus. Slanted things sweep by too."""
    from scipy.ndimage import uniform_filter

    least, pooled = sharpness.min(axis=0), np.empty_like(sharpness)
    for k, image in enumerate(sharpness):
        report("preparing")
        own = shares[k].astype(np.float32)
        pooled[k] = uniform_filter(own * (image - least), _SURROUNDINGS)
        pooled[k] /= uniform_filter(own, _SURROUNDINGS) + 0.05
    pooled -= pooled.min(axis=0)
    limit = _IN_FOCUS * pooled.max(axis=0)
    for k, image in enumerate(pooled):
        shares[k] = np.maximum(shares[k], 1 - _unless_over(image, limit))


def own_shares(brightness: np.ndarray, sharpness: np.ndarray, span: float) -> np.ndarray:
    """Return the share of each sharpness that is no rim, from volumes of (samples, y, x).

    `span` is the range of the brightness.
    """
    shares, least = np.ones(sharpness.shape, np.float16), np.float32(_RANGE_SHARE * span)
    for k in range(1, len(sharpness) - 1):
        report("preparing")
        limit = _OWN_SHARE * grown(sharpness[k], _RIM) + least
        shares[k] = _unless_over(grown(_passing_through(brightness, k), _RIM), limit)
    for k, before in ((1, 2), (0, 1), (-2, -3), (-1, -2)):
        rims = grown(sharpness[before] * (1 - shares[before]), _SWEEP)
        limit = _CONTINUED_SHARE * grown(sharpness[k], _RIM) + least
        shares[k] = np.minimum(shares[k], _unless_over(rims, limit))
    _spare_surfaces(shares, sharpness)
    return shares


def glint_choice(confidence: np.ndarray, trust: np.ndarray) -> Choice:
    """Report how much of the picture loses most of a fair `confidence` by the factor `trust`."""
    share = np.mean((confidence > 0.5) & (trust < 0.5))
    if not share:
        return Choice("Glints", "none", "no clear peak is the rim of a blur", "glints=False", True)
    amount = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
    evidence = "its brightness sweeps by where it is sharpest, as under the rim of a blur disc"
    return Choice("Glints", f"{amount} of the picture is given no say", evidence, "glints=False")
