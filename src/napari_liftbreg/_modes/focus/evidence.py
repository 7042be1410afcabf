"""From sharpness to a cost for each height, and to how much each pixel's cost can be trusted."""

from typing import NamedTuple

import numpy as np

from ..._runtime.monitor import report
from .sharpness import Measures

# The figures were chosen on every other scene of the benchmark. Sharpness is in units of its noise.
_WINDOW = 0.6  # pixels; TV does the rest of the pooling, and keeps the outlines
_CLEAR_PEAK = 10.0  # where the fine measure's peaks are typically lower, the coarse one takes over
_CHANCE_PEAK = 8.0  # noise alone reaches about half of this
# The blur of a bright edge sweeps over its surroundings, and leaves a weak false peak there.
_HALO_SHARE, _FAR_HALO_SHARE = 0.04, 0.02
_EDGE_CONTRAST, _EDGE_FLOOR = 0.04, 0.1  # TV falls to the floor over that share of the range
_PICKING_WINDOW = 1.5  # for the picture whose edges guide TV
_POOL, _POOLED_CHANCE_PEAK = 15, 0.5  # a square of that side with no higher peak has no say
_GROUND = 0.1  # this share of each slice is taken to be out of focus
_NOISE_OF_LEAST = 0.35  # as white noise gives it
_FEW_SLICES = 8  # with no more, the usual slice is not yet out of focus
_MOST_SAMPLES = 64  # more slices are averaged, since a peak then spans many


class Evidence(NamedTuple):
    sharpness: np.ndarray  # (samples, y, x), in units of its noise
    values: np.ndarray  # the samples' heights
    confidence: np.ndarray
    grey: np.ndarray  # roughly all in focus


def _binned(volume: np.ndarray, order: np.ndarray) -> np.ndarray:
    groups = np.array_split(order, min(len(order), _MOST_SAMPLES))
    return np.array([volume[group].mean(axis=0) for group in groups])


def _noise(volume: np.ndarray) -> float:
    """Most slices are out of focus at most pixels, and there only noise changes between them."""
    steps = np.abs(np.diff(volume[:, ::3, ::3], 2, axis=0))
    steps = steps[steps > 0]
    noise = float(np.quantile(steps, 0.3)) if steps.size else np.inf
    if len(volume) > _FEW_SLICES:
        return noise
    # With few, the least sharpness of each pixel bounds the noise better.
    return min(noise, _NOISE_OF_LEAST * float(np.median(volume.min(axis=0))) or noise)


def gather(measures: Measures, positions: np.ndarray) -> Evidence:
    from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

    order, parts, strengths = np.argsort(positions), [], []
    for measure in measures[:2]:
        volume = _binned(measure, order)
        for image in volume:
            report("preparing")
            image[:] = gaussian_filter(image, _WINDOW)
        volume /= np.float32(_noise(volume))
        # Slices differ a little in their noise, which would favour one on a smooth ground.
        floors = np.quantile(volume[:, ::3, ::3], _GROUND, axis=(1, 2))
        volume -= (floors - np.median(floors)).clip(-1, 1)[:, None, None].astype(np.float32)
        parts.append(volume)
        strengths.append(float(np.median(volume.max(axis=0) - np.median(volume, axis=0))))
    share = 1 / (1 + (strengths[0] / _CLEAR_PEAK) ** 4)
    sharpness = parts[0] * np.float32(1 - share) + parts[1] * np.float32(share)
    sharpness -= (
        np.median(sharpness, axis=0) if len(sharpness) > _FEW_SLICES else sharpness.min(axis=0)
    )
    peak = sharpness.max(axis=0)
    halo = _HALO_SHARE * maximum_filter(peak, _POOL) + np.float32(1e-9)
    confidence = peak**2 / (peak**2 + _CHANCE_PEAK**2)
    pooled = uniform_filter(sharpness, _POOL, axes=(1, 2)).max(axis=0)
    least = _POOLED_CHANCE_PEAK + _FAR_HALO_SHARE * maximum_filter(pooled, 2 * _POOL)
    confidence *= (pooled / least - 1).clip(0, 1) * (peak / halo - 1).clip(0, 1)
    best = gaussian_filter(sharpness, _PICKING_WINDOW, axes=(1, 2)).argmax(axis=0)[None]
    grey = np.take_along_axis(_binned(measures.grey, order), best, 0)[0]
    return Evidence(sharpness, _binned(positions, order), confidence, grey)


def cost_of(evidence: Evidence) -> np.ndarray:
    sharpness = evidence.sharpness
    shares = (sharpness / (sharpness.max(axis=0) + np.float32(1e-9))).clip(0)
    return np.asarray(evidence.confidence * (1 - shares**2))


def edge_weights(grey: np.ndarray) -> np.ndarray:
    """Heights jump where the picture has an edge."""
    change = np.hypot(
        np.diff(grey, axis=0, append=grey[-1:]), np.diff(grey, axis=1, append=grey[:, -1:])
    )
    span = np.subtract(*np.quantile(grey, [0.99, 0.01])) or 1
    return (_EDGE_FLOOR + (1 - _EDGE_FLOOR) * np.exp(-change / (_EDGE_CONTRAST * span))).astype(
        np.float32
    )[None]
