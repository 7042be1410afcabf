"""Robust estimates of a channel's range and noise level, despite hot pixels and missing data."""

from typing import NamedTuple

import numpy as np

# The standard deviation of a normal distribution over its median absolute deviation.
_MAD_TO_SIGMA = 1.4826
# The least noise level, as a share of the range. Even a clean image needs a last step, whose time
# follows from the noise.
MIN_NOISE = 1e-3
# So many consecutive pixels are classed together as noisy or as free of noise.
_RUN_LENGTH = 8
# Read noise is bounded by this share of the pixels, after so many of the very darkest.
_DARK_SHARE, _FEWEST_DARK = 0.05, 30


class Channel(NamedTuple):
    """The statistics of one channel, in the image's units. Stores hold them in this order."""

    low: float  # the range, without outliers
    high: float
    mean: float
    contrast: float  # the standard deviation of the values
    noise: float  # the standard deviation of the noise

    @property
    def span(self) -> float:
        return self.high - self.low


def _robust_range(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest value that are no outliers, as a range that is not empty.

    An outlier lies further outside the central interval than that interval is long. The interval
    leaves out 0.1 % of the values at each end, or up to 2 % of a small sample.
    """
    rank = round(min(max(0.001, 4 / values.size), 0.02) * (values.size - 1))
    ordered = np.sort(values)
    least, low, high, most = ordered[[0, rank, -1 - rank, -1]]
    if high > low:
        least = ordered[ordered.searchsorted(low - (high - low))]
        most = ordered[ordered.searchsorted(high + (high - low), "right") - 1]
    return float(least), float(most if most > least else least + (abs(least) or 1.0))


def rounding_variance(patches: np.ndarray) -> float:
    """Return step² / 12, where the step is the least distance between two of the values."""
    values = np.unique(patches.ravel()[:: patches.size // 20_000 + 1])
    steps = np.diff(values[np.isfinite(values)])
    return float(steps.min() ** 2 / 12) if steps.size else 0.0


def most_read_variance(patches: np.ndarray, rounding: float) -> float:
    """Return the greatest variance of Gaussian read noise that the darkest pixels allow.

    Whatever is added to such noise can only move its quantiles apart. So two low quantiles of the
    image bound it, however fine the specimen is. They are taken above any clipped values, and are
    uncertain by the step that has the variance `rounding`.
    """
    from scipy.special import ndtri

    values = patches[np.isfinite(patches)]
    first = max(np.mean(values == values.min()), _FEWEST_DARK / values.size)
    if first + _DARK_SHARE >= 1:
        return np.inf
    shares = [first, first + _DARK_SHARE]
    distance = np.ptp(np.quantile(values, shares)) + np.sqrt(12 * rounding)
    return float(distance / np.ptp(ndtri(shares))) ** 2


def _gaussian_noise(patches: np.ndarray) -> float:
    """Estimate the standard deviation of white noise from the median of second differences.

    The differences are taken along both axes of the plane, which cancels ramps and edges along the
    axes. The mask is that of Immerkær (1996).
    """
    residual = patches
    for axis in [axis for axis in (3, 2, 1) if patches.shape[axis] >= 3][:2]:
        residual = np.diff(residual, 2, axis=axis) / 6**0.5
    size = np.abs(residual).ravel()
    blocks = size[: size.size // _RUN_LENGTH * _RUN_LENGTH].reshape(-1, _RUN_LENGTH)
    # Padding and saturated areas have no noise. If nearly all is flat, the rest is edges.
    noisy = (blocks > 1e-6).mean(axis=1) > 0.7
    size = blocks[noisy] if len(blocks) and noisy.mean() > 0.1 else size[np.isfinite(size)]
    if residual is patches or not size.size:
        return 0.0
    return _MAD_TO_SIGMA * float(np.nanmedian(size))


def _noise_among_impulses(patches: np.ndarray) -> float:
    """Estimate the standard deviation of the noise in an image that also has impulse noise.

    It is the width of the central peak of the differences from a 5 × 5 median, found by repeated
    clipping at three standard deviations.
    """
    from scipy.ndimage import median_filter

    size = (1, 1, *(min(5, side) for side in patches.shape[2:]))
    residual = np.abs(patches - median_filter(np.nan_to_num(patches), size, mode="mirror"))
    residual = residual[np.isfinite(residual)]
    noise = _MAD_TO_SIGMA * float(np.median(residual))
    for _ in range(5):
        noise = _MAD_TO_SIGMA * float(np.median(residual[residual <= 3 * noise]))
    return noise


def measure_channel(patches: np.ndarray, impulses: bool, noise: float | None) -> Channel:
    """Measure a channel's statistics on its patches. `impulses` says that outliers are expected.

    The noise level is measured unless `noise` is given. Give 0 where it plays no part.
    """
    values = patches[np.isfinite(patches)]
    if not values.size:
        return Channel(0.0, 1.0, 0.5, 0.0, noise or MIN_NOISE)
    low, high = _robust_range(values)
    if max(-low, high) > np.finfo(np.float32).max / 4:
        raise ValueError("The image's values are too large for float32 iterates. Scale it down.")
    span, values = high - low, values.clip(low, high, out=values)
    mean = float(values.mean())
    if noise is None:
        unit = (patches - mean) / span
        measured = _noise_among_impulses(unit) if impulses else _gaussian_noise(unit)
        noise = span * max(measured, MIN_NOISE)
    return Channel(low, high, mean, float(values.std()), noise or span * MIN_NOISE)


def white_noise_level(patches: np.ndarray, channel: Channel) -> float:
    """Return the noise level that the finest detail has, if the noise is white."""
    return channel.span * _gaussian_noise((patches - channel.mean) / channel.span)
