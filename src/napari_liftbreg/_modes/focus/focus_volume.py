"""The focus volume, and the data term, confidence and TV weights that follow from it.

Sharpness is measured in units of its own noise. The constants were chosen by experiment on every
other scene of the benchmark.
"""

from typing import NamedTuple

import numpy as np

from ..._images.dilation import grown
from ..._runtime.monitor import report
from ..._runtime.parallel import parallel_map
from .choices import Choice
from .glare import glint_choice, own_shares
from .noise import FEW_SLICES, noise_level, photon_noise
from .sharpness import FocusMeasures

# The focus measures are smoothed by a Gaussian of only this many pixels. TV does the rest of the
# pooling, and keeps the outlines.
_WINDOW = 0.6
# If the fine measure's peaks are typically lower than this, the coarse measure takes over.
_CLEAR_PEAK = 10.0
# A peak of this height has the confidence 1/2. Noise alone reaches about half of it.
_CHANCE_PEAK = 8.0
# The blur of a bright edge spreads over its surroundings, and leaves a weak false peak there. A
# peak must therefore exceed the first share of the highest one nearby, and a pooled peak the second
# share of the highest in twice as wide a window.
_HALO_SHARE, _FAR_HALO_SHARE = 0.04, 0.02
# TV's weight falls towards the floor over a gradient of this share of the range.
_EDGE_CONTRAST, _EDGE_FLOOR = 0.04, 0.1
# The sharpness is smoothed by this many pixels to pick the slices for the image whose edges weight
# TV, and so is the brightness. In a noisy stack, that image is blurred by the second figure.
_GUIDE_WINDOW, _GUIDE_BLUR = 1.5, 1.0
# It is not blurred within so many pixels of a peak that is well above the second figure.
_GUIDE_REACH, _SPOT_PEAK = 2, 30.0
# The sharpness is also pooled over squares of this side. Where the pooled peak is no higher than
# the second figure, the confidence is 0.
_POOL_SIDE, _POOLED_CHANCE_PEAK = 15, 0.5
# This share of each slice is taken to be out of focus.
_DEFOCUSED_QUANTILE = 0.1
# Under photon noise, the sharpness is pooled by a Gaussian of this many pixels, unless its peaks
# are well above the second figure.
_PHOTON_WINDOW, _STRONG_PEAK = 2.5, 20.0
# A bright pixel's peak is discounted for that noise by this factor at most, since the rise of the
# noise itself shows where the light is.
_MAX_DISCOUNT = 2.0
# A peak next to a slice that was not measured has no say if this many more were not.
_LONG_GAP = 3
# More slices are averaged in groups, since a peak then spans many of them.
_MAX_SAMPLES = 64
# The noise and the typical peak are estimated from about so many cells.
_SAMPLED_CELLS = 20_000


class FocusVolume(NamedTuple):
    """How sharp each pixel is at each height, and how far its peak can be trusted."""

    sharpness: np.ndarray  # (samples, y, x), in units of its noise
    values: np.ndarray  # the samples' heights
    confidence: np.ndarray  # (y, x), from 0 to 1
    grey: np.ndarray  # a rough all-in-focus image
    is_known: np.ndarray  # (y, x), False in margins that no slice shows


def _bin_slices(volume: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the slices in `order`, averaged in groups if there are more than `_MAX_SAMPLES`.

    If that changes nothing, it is the volume itself.
    """
    if len(volume) <= _MAX_SAMPLES and np.array_equal(order, np.arange(len(volume))):
        return volume
    groups = np.array_split(order, min(len(order), _MAX_SAMPLES))
    return np.array([volume[group].mean(axis=0) for group in groups])


def _sampled(volume: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Return some of a volume's known cells, as (samples, cells)."""
    cells = np.flatnonzero(is_known)
    return volume.reshape(len(volume), -1)[:, cells[:: cells.size // _SAMPLED_CELLS | 1]]


def _blur_slices(volume: np.ndarray, sigma: float) -> np.ndarray:
    """Blur each slice, in place."""
    from scipy.ndimage import gaussian_filter

    def blur(image: np.ndarray) -> None:
        report("preparing")
        image[:] = gaussian_filter(image, sigma, truncate=3)

    parallel_map(blur, volume)
    return volume


def _weakness(peak: np.ndarray, clear: float) -> np.ndarray:
    """Return nearly 1 for peaks that are well below `clear`, and nearly 0 well above it."""
    return np.asarray(1 / (1 + (peak / clear).clip(0, 100) ** 4))


def _mix(fine: np.ndarray, coarse: np.ndarray, is_known: np.ndarray) -> float:
    """Divide the measures by their noise, and mix the coarse one into `fine`. Return its share."""
    for volume in (fine, coarse):
        volume /= np.float32(noise_level(_sampled(volume, is_known)))
        # Slices differ a little in their noise, which would favour one on a smooth background.
        floors = np.quantile(_sampled(volume, is_known), _DEFOCUSED_QUANTILE, axis=1)
        volume -= (floors - np.median(floors)).clip(-1, 1)[:, None, None].astype(np.float32)
    sample = _sampled(fine, is_known)
    peak_height = np.median(sample.max(axis=0) - np.median(sample, axis=0))
    coarse_share = float(_weakness(peak_height, _CLEAR_PEAK))
    for own, other in zip(fine, coarse, strict=True):
        own += np.float32(coarse_share) * (other - own)
    return coarse_share


def _confidence(sharpness: np.ndarray) -> np.ndarray:
    """Return p² / (p² + `_CHANCE_PEAK`²) for a peak of height p, or less if it may be a halo."""
    from scipy.ndimage import maximum_filter, uniform_filter

    peak = sharpness.max(axis=0)
    halo = _HALO_SHARE * maximum_filter(peak, _POOL_SIDE) + np.float32(1e-9)
    confidence = peak**2 / (peak**2 + _CHANCE_PEAK**2)
    pooled = uniform_filter(sharpness, _POOL_SIDE, axes=(1, 2)).max(axis=0)
    threshold = _POOLED_CHANCE_PEAK + _FAR_HALO_SHARE * maximum_filter(pooled, 2 * _POOL_SIDE)
    confidence *= (pooled / threshold - 1).clip(0, 1) * (peak / halo - 1).clip(0, 1)
    return np.asarray(confidence)


def _trust_beside_rims(sharpness: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return a factor for the confidence, which is low in and next to cells whose peak is a rim.

    Taking the rims out of the sharpness would leave false peaks wherever a true one went with them.
    """
    own = np.take_along_axis(shares, sharpness.argmax(axis=0)[None], 0)[0]
    return np.asarray(1 - grown(1 - own.astype(np.float32), 1))


def _trust_beside_gaps(best: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return a factor for the confidence, which is low if the true peak may lie in a long gap."""
    around = (best + np.arange(-1, 2)[:, None, None]).clip(0, len(gaps) - 1)
    is_beside = np.take_along_axis(gaps, around, 0).any(axis=0)
    return np.asarray((1 - is_beside * (gaps.sum(axis=0) - 1).clip(0) / _LONG_GAP).clip(0), "f4")


def _pool_weak_peaks(sharpness: np.ndarray, noise_factors: np.ndarray) -> None:
    """Pool the sharpness over a wider window where photon noise makes a bright object's peaks weak.

    That noise is also in the picture that weights TV, which would then not fill in the object.
    """
    from scipy.ndimage import gaussian_filter

    peak = gaussian_filter(sharpness.max(axis=0), _PHOTON_WINDOW)
    weights = (1 - noise_factors**-2) / (1 + np.square(peak / _STRONG_PEAK))
    for image in sharpness if weights.any() else ():
        report("preparing")
        image += weights * (gaussian_filter(image, _PHOTON_WINDOW, truncate=3) - image)


def make_focus_volume(
    measures: FocusMeasures,
    positions: np.ndarray,
    order: np.ndarray,
    unmeasured: np.ndarray,
    glints: bool,
) -> tuple[FocusVolume, Choice]:
    """Combine the fine and the coarse focus measure of the slices in `order`, which are used up.

    Each measure is divided by its noise, which is higher where a pixel gets bright. They are mixed
    according to how clear the fine one's peaks are. Each pixel's out-of-focus level is subtracted.
    With `glints`, a peak that is the rim of a blurred glint gets no confidence.
    """
    from scipy.ndimage import gaussian_filter

    is_known = np.asarray(~unmeasured.all(axis=0))
    is_known = is_known if is_known.any() else ~is_known
    sharpness, coarse = (_blur_slices(_bin_slices(one, order), _WINDOW) for one in measures[:2])
    grey = _bin_slices(measures.grey, order)
    brightness = _blur_slices(grey.copy(), _GUIDE_WINDOW)
    sample = _sampled(brightness, is_known)
    span = float(np.ptp(np.quantile(sample, [0.01, 0.99])))
    shares = own_shares(brightness, sharpness, span) if glints else None
    photons = photon_noise(_sampled(sharpness, is_known), sample)
    noise_factors = photons.factor(brightness.max(axis=0))
    usual_factor = np.median(photons.factor(sample))  # that is in the noise level already
    del brightness
    coarse_share = _mix(sharpness, coarse, is_known)
    sharpness -= np.median(sharpness, axis=0) if len(sharpness) > FEW_SLICES else sharpness.min(0)
    sharpness *= is_known / (noise_factors / usual_factor).clip(1, _MAX_DISCOUNT)
    confidence = _confidence(sharpness)
    choice = Choice("Glints", "not looked for", "that was asked for", "glints=True")
    if shares is not None:
        trust = _trust_beside_rims(sharpness, shares)
        choice = glint_choice(confidence, trust)
        confidence *= trust
    _pool_weak_peaks(sharpness, noise_factors)
    best = _blur_slices(sharpness.copy(), _GUIDE_WINDOW).argmax(axis=0)[None]
    confidence *= _trust_beside_gaps(best[0], _bin_slices(unmeasured, order) > 0.5)
    guide = np.take_along_axis(grey, best, 0)[0]
    # A clear spot in a field of noise keeps its outline.
    is_noisy = coarse_share * _weakness(grown(sharpness.max(axis=0), _GUIDE_REACH), _SPOT_PEAK)
    guide += is_noisy * (gaussian_filter(guide, _GUIDE_BLUR) - guide)
    values = _bin_slices(positions, order)
    return FocusVolume(sharpness, values, confidence, guide, is_known), choice


def cost_of(focus_volume: FocusVolume) -> np.ndarray:
    """Return the data term, confidence · (1 − (sharpness / peak)²), as (samples, y, x)."""
    sharpness = focus_volume.sharpness
    shares = (sharpness / (sharpness.max(axis=0) + np.float32(1e-9))).clip(0)
    return np.asarray(focus_volume.confidence * (1 - shares**2))


def edge_weights(grey: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Return TV weights (1, y, x) that are low at the image's edges, where heights may jump."""
    change = np.hypot(
        np.diff(grey, axis=0, append=grey[-1:]), np.diff(grey, axis=1, append=grey[:, -1:])
    )
    span = np.subtract(*np.quantile(grey[is_known], [0.99, 0.01])) or 1
    return (_EDGE_FLOOR + (1 - _EDGE_FLOOR) * np.exp(-change / (_EDGE_CONTRAST * span))).astype(
        np.float32
    )[None]
