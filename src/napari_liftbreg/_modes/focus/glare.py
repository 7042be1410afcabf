"""Telling the rim of a bright spot's blur from detail that is in focus.

Out of focus, a glint is a disc whose rim may be far sharper than the surface below. But blur grows
alike on both sides of the focus, so the slices before and after a true peak look the same. A rim
sweeps over the pixel, which is dark on one side of it and bright on the other.
"""

import numpy as np

from ..._runtime.monitor import report

# So many slices on either side are compared. A rim is this many cells wide, and a change over a
# window of the last size is one of the lighting.
_SLICES, _RIM, _LIGHTING = 3, 5, 41
# The two sides may differ by the first share of the sharpness there, and the second share of the
# stack's typical peak.
_OWN_SHARE, _TYPICAL_SHARE = 0.4, 0.3
# The end slices have no two sides. They go on with a rim of the slice before that lies in a window
# of this size, and has this share of their sharpness. A true peak would outgrow it.
_SWEEP, _CONTINUED_SHARE = 9, 0.7


def _unless_over(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Return 1 below the limit and 0 above it, with a short ramp."""
    return np.asarray(1 / (1 + np.minimum(values / (limit + np.float32(1e-30)), 100) ** 8))


def own_shares(brightness: np.ndarray, sharpness: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Return the share of each sharpness that is no rim, from volumes of (samples, y, x)."""
    from scipy.ndimage import maximum_filter, uniform_filter

    count, shares = len(sharpness), np.ones(sharpness.shape, np.float16)
    typical = np.median(maximum_filter(sharpness.max(axis=0), _RIM)[is_known])
    least = np.float32(_TYPICAL_SHARE * typical)
    for k in range(1, count - 1):
        report("preparing")
        reach = min(k, count - 1 - k, _SLICES)
        change = brightness[k + 1 : k + 1 + reach].mean(0) - brightness[k - reach : k].mean(0)
        change = maximum_filter(np.abs(change - uniform_filter(change, _LIGHTING)), _RIM)
        shares[k] = _unless_over(change, _OWN_SHARE * maximum_filter(sharpness[k], _RIM) + least)
    for k, before in ((1, 2), (0, 1), (-2, -3), (-1, -2)):
        rims = maximum_filter(sharpness[before] * (1 - shares[before]), _SWEEP)
        limit = _CONTINUED_SHARE * maximum_filter(sharpness[k], _RIM) + least
        shares[k] = np.minimum(shares[k], _unless_over(rims, limit))
    return shares
