"""The focus volume, and the data term, confidence and TV weights that follow from it.

Sharpness is measured in units of its own noise. The constants were chosen by experiment on every
other scene of the benchmark.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.monitor import report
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
# TV.
_GUIDE_WINDOW = 1.5
# The sharpness is also pooled over squares of this side. Where the pooled peak is no higher than
# the second figure, the confidence is 0.
_POOL_SIDE, _POOLED_CHANCE_PEAK = 15, 0.5
# This share of each slice is taken to be out of focus.
_DEFOCUSED_QUANTILE = 0.1
# The noise level over the median of the pixels' least sharpness, as white noise gives it.
_NOISE_PER_MINIMUM = 0.35
# With no more slices than this, a pixel's median slice is not yet out of focus.
_FEW_SLICES = 8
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
    """Return the slices in `order`, averaged in groups if there are more than `_MAX_SAMPLES`."""
    groups = np.array_split(order, min(len(order), _MAX_SAMPLES))
    return np.array([volume[group].mean(axis=0) for group in groups])


def _noise_level(volume: np.ndarray) -> float:
    """Estimate the noise of a (samples, cells) focus measure from its second differences along z.

    Most slices are out of focus at most pixels, and there only noise changes between them.
    """
    curvatures = np.abs(np.diff(volume, 2, axis=0))
    curvatures = curvatures[curvatures > 0]
    noise = float(np.quantile(curvatures, 0.3)) if curvatures.size else np.inf
    if len(volume) > _FEW_SLICES:
        return noise
    # With few, the least sharpness of each pixel bounds the noise better.
    return min(noise, _NOISE_PER_MINIMUM * float(np.median(volume.min(axis=0))) or noise)


def make_focus_volume(measures: FocusMeasures, positions: np.ndarray, order: np.ndarray, is_known: np.ndarray) -> FocusVolume:
    """Combine the fine and the coarse focus measure, and compute each pixel's confidence.

    Each measure is divided by its noise. They are mixed according to how clear the fine one's peaks
    are, and each pixel's out-of-focus level is subtracted. For a peak of height p, the confidence
    is p² / (p² + `_CHANCE_PEAK`²), reduced where the peak may be a halo or chance.
    """
    from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

    is_known = is_known if is_known.any() else ~is_known
    cells = np.flatnonzero(is_known)
    cells = cells[:: cells.size // _SAMPLED_CELLS | 1]
    parts, peak_heights = [], []
    for measure in measures[:2]:
        volume = _bin_slices(measure, order)
        for image in volume:
            report("preparing")
            image[:] = gaussian_filter(image, _WINDOW)
        volume *= is_known
        sample = volume.reshape(len(volume), -1)[:, cells]
        noise = np.float32(_noise_level(sample))
        volume /= noise
        sample /= noise
        # Slices differ a little in their noise, which would favour one on a smooth background.
        floors = np.quantile(sample, _DEFOCUSED_QUANTILE, axis=1)
        floors = (floors - np.median(floors)).clip(-1, 1).astype(np.float32)
        volume -= floors[:, None, None]
        sample -= floors[:, None]
        parts.append(volume)
        peak_heights.append(float(np.median(sample.max(axis=0) - np.median(sample, axis=0))))
    coarse_share = 1 / (1 + (peak_heights[0] / _CLEAR_PEAK) ** 4)
    sharpness = parts[0] * np.float32(1 - coarse_share) + parts[1] * np.float32(coarse_share)
    sharpness -= (
        np.median(sharpness, axis=0) if len(sharpness) > _FEW_SLICES else sharpness.min(axis=0)
    )
    sharpness *= is_known
    peak = sharpness.max(axis=0)
    halo = _HALO_SHARE * maximum_filter(peak, _POOL_SIDE) + np.float32(1e-9)
    confidence = peak**2 / (peak**2 + _CHANCE_PEAK**2)
    pooled = uniform_filter(sharpness, _POOL_SIDE, axes=(1, 2)).max(axis=0)
    threshold = _POOLED_CHANCE_PEAK + _FAR_HALO_SHARE * maximum_filter(pooled, 2 * _POOL_SIDE)
    confidence *= (pooled / threshold - 1).clip(0, 1) * (peak / halo - 1).clip(0, 1)
    best = gaussian_filter(sharpness, _GUIDE_WINDOW, axes=(1, 2)).argmax(axis=0)[None]
    grey = np.take_along_axis(_bin_slices(measures.grey, order), best, 0)[0]
    return FocusVolume(sharpness, _bin_slices(positions, order), confidence, grey, is_known)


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
