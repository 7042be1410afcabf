"""The noise model of one channel, in the image's units."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..dct import dct_matrix

# The brightness is read from the image under a Gaussian blur of this many pixels. With less, the
# noise would decide its own strength. With more, a bright spot's noise would spread over its dark
# surroundings.
_BRIGHTNESS_BLUR = 1.5
# A single photon is larger than the standard deviation around it suggests, so this multiple of
# gain² is added to the variance. The generalised Anscombe transform has the same term.
_ANSCOMBE_OFFSET = 3 / 8
# Without this floor, the solver would converge very slowly where a clipped region has no noise.
_MIN_TV_WEIGHT = 0.1


def _covariance_to_power(size: int) -> np.ndarray:
    """Return the matrix that maps the covariance at each lag to each DCT frequency's power."""
    overlaps = np.array([np.correlate(one, one, "full")[size - 1 :] for one in dct_matrix(size)])
    return np.asarray(overlaps * np.where(np.arange(size), 2, 1))


@functools.cache
def _shortening_matrix(count: int, size: int) -> np.ndarray:
    """Return the matrix that maps a spectrum of `count` frequencies to one of fewer, `size`."""
    return np.asarray(
        _covariance_to_power(size) @ np.linalg.inv(_covariance_to_power(count))[:size]
    )


def _resample_spectrum(values: np.ndarray, axis: int, size: int) -> np.ndarray:
    """Return the spectrum for blocks of another length along one axis.

    That of a shorter block follows exactly from the covariances. That of a longer one is
    interpolated linearly.
    """
    count = values.shape[axis]
    if size < count:
        shorter = np.tensordot(_shortening_matrix(count, size), values, (1, axis))
        return np.asarray(np.moveaxis(shorter, 0, axis).clip(values.min()))
    positions = np.arange(size) * count / size
    before = positions.astype(int)
    share = (positions - before).reshape(-1, *[1] * (values.ndim - 1 - axis))
    first, second = values.take(before, axis), values.take(before + 1, axis, mode="clip")
    return np.asarray(first + share * (second - first))


class Noise(NamedTuple):
    """Noise whose variance depends on the brightness, and which may be spatially correlated.

    With the defaults it is white and equally strong everywhere. Stores hold the fields in this
    order.
    """

    level: float  # the root of the mean variance
    brightness: Any = ()  # the knots of the piecewise linear variance curve
    variances: Any = ()  # its values at those knots
    gain: float = 0.0  # the slope of the straight line that fits them
    spectrum: Any = ((1.0,),)  # the power at each DCT frequency along y and x; its mean is 1
    depth_spectrum: Any = (1.0,)  # the same along z

    @property
    def is_uniform(self) -> bool:
        """Whether the variance is the same at every brightness."""
        return not len(self.brightness)

    @property
    def is_white(self) -> bool:
        """Whether the noise of different pixels is uncorrelated."""
        return np.size(self.spectrum) == np.size(self.depth_spectrum) == 1

    @property
    def coarse_level(self) -> float:
        """The level of white noise that would be as strong in the mean of a block of side 4."""
        return self.level * math.sqrt(self.power((4, 4, 4))[0, 0, 0])

    @property
    def correlated_share(self) -> float:
        """The share of the coarse power that is due to correlation. It is at least 0."""
        return max(1 - (self.level / self.coarse_level) ** 2, 0.0)

    def scaled(self, factor: float) -> Noise:
        """Return this noise with `factor` times the variance."""
        variances = [factor * one for one in self.variances]
        return self._replace(
            level=self.level * math.sqrt(factor), variances=variances, gain=factor * self.gain
        )

    def power(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the variance of each DCT coefficient of a (z, y, x) block, for unit noise."""
        power = np.multiply.outer(self.depth_spectrum, self.spectrum)
        for axis, size in enumerate(shape):
            power = _resample_spectrum(power, axis, size)
        return power

    def correlation(self, axis: int) -> float:
        """Return the correlation between neighbouring pixels along axis 0, 1 or 2 of (z, y, x)."""
        power = self.power(tuple(64 if other == axis else 1 for other in range(3))).ravel()
        return float(np.average(np.cos(np.pi * (np.arange(64) + 0.5) / 64), weights=power))

    def variance(self, brightness: np.ndarray) -> np.ndarray:
        """Return the variance at each brightness, in units of `level` squared."""
        relative = np.divide(self.variances, self.level**2)
        return np.interp(brightness, self.brightness, relative).astype(np.float32)

    def tv_weights(self, brightness: np.ndarray | None) -> np.ndarray | None:
        """Return the weights with which TV smooths all brightnesses alike, or None if uniform.

        They are the local standard deviation, √(variance + 3/8 · gain²), divided by `level`.
        """
        if brightness is None or self.is_uniform:
            return None
        variance = self.variance(brightness)
        variance += np.float32(_ANSCOMBE_OFFSET * (self.gain / self.level) ** 2)
        return np.asarray(np.sqrt(variance).clip(_MIN_TV_WEIGHT))


def local_brightness(image: np.ndarray) -> np.ndarray:
    """Blur an image along its last two axes. Missing pixels are left out of the weighted mean."""
    from scipy.ndimage import gaussian_filter

    def blurred(values: np.ndarray) -> np.ndarray:
        return np.asarray(gaussian_filter(values, _BRIGHTNESS_BLUR, axes=(-2, -1), truncate=3))

    known = np.isfinite(image)
    if known.all():
        return blurred(image)
    mean = image[known].mean() if known.any() else 0.0
    return mean + blurred(np.where(known, image - mean, 0)) / (blurred(1.0 * known) + 1e-6)
