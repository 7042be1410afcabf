"""The noise of one channel, in the image's units."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..cosines import cosines

# Brightness is read from the image blurred this much, in pixels. Less lets the noise decide
# its own strength, and more spreads a bright spot's noise over its dark surroundings.
_BRIGHTNESS_BLUR = 1.5
# A lone photon is larger than the deviation around it suggests. Anscombe's transform adds
# this multiple of gain² for the same reason.
_LONE_PHOTON = 3 / 8
_LIGHTEST_TV = 0.1  # or the solver would crawl where a clipped region has no noise


def _power_of_lags(size: int) -> np.ndarray:
    """What the covariance at each distance adds to the variance of each cosine."""
    overlaps = np.array([np.correlate(one, one, "full")[size - 1 :] for one in cosines(size)])
    return np.asarray(overlaps * np.where(np.arange(size), 2, 1))


@functools.cache
def _to_shorter(count: int, size: int) -> np.ndarray:
    return np.asarray(_power_of_lags(size) @ np.linalg.inv(_power_of_lags(count))[:size])


def _resampled(values: np.ndarray, axis: int, size: int) -> np.ndarray:
    """The spectrum for another length. A shorter block's follows exactly from the covariances."""
    count = values.shape[axis]
    if size < count:
        shorter = np.tensordot(_to_shorter(count, size), values, (1, axis))
        return np.asarray(np.moveaxis(shorter, 0, axis).clip(values.min()))
    places = np.arange(size) * count / size
    before = places.astype(int)
    share = (places - before).reshape(-1, *[1] * (values.ndim - 1 - axis))
    first, second = values.take(before, axis), values.take(before + 1, axis, mode="clip")
    return np.asarray(first + share * (second - first))


class Noise(NamedTuple):
    """Left at its defaults, it is white and equally strong everywhere."""

    level: float  # the root of the mean variance
    brightness: Any = ()  # the variance is linear between these,
    variances: Any = ()  # where it has these values
    gain: float = 0.0  # the slope of the straight line that fits them
    spectrum: Any = ((1.0,),)  # over the cosines of a block along y and x; its mean is 1
    depth_spectrum: Any = (1.0,)

    @property
    def is_even(self) -> bool:
        return not len(self.brightness)

    @property
    def is_white(self) -> bool:
        return np.size(self.spectrum) == np.size(self.depth_spectrum) == 1

    @property
    def coarse_level(self) -> float:
        """The level of white noise that would be as strong in the mean of a few pixels."""
        return self.level * math.sqrt(self.power((4, 4, 4))[0, 0, 0])

    def power(self, shape: tuple[int, ...]) -> np.ndarray:
        """The variance of each cosine of a (z, y, x) block, for pixels of variance 1."""
        power = np.multiply.outer(self.depth_spectrum, self.spectrum)
        for axis, size in enumerate(shape):
            power = _resampled(power, axis, size)
        return power

    def correlation(self, axis: int) -> float:
        """Between neighbours along z, y or x."""
        power = self.power(tuple(64 if other == axis else 1 for other in range(3))).ravel()
        return float(np.average(np.cos(np.pi * (np.arange(64) + 0.5) / 64), weights=power))

    def variance(self, brightness: np.ndarray) -> np.ndarray:
        """In units of `level` squared."""
        relative = np.divide(self.variances, self.level**2)
        return np.interp(brightness, self.brightness, relative).astype(np.float32)

    def tv_weights(self, brightness: np.ndarray | None) -> np.ndarray | None:
        """The local deviation over `level`, with which TV smooths all brightnesses alike."""
        if brightness is None or self.is_even:
            return None
        variance = self.variance(brightness)
        variance += np.float32(_LONE_PHOTON * (self.gain / self.level) ** 2)
        return np.asarray(np.sqrt(variance).clip(_LIGHTEST_TV))


def local_brightness(image: np.ndarray) -> np.ndarray:
    """The image blurred along its last two axes. Missing pixels take no part."""
    from scipy.ndimage import gaussian_filter

    def blurred(values: np.ndarray) -> np.ndarray:
        return np.asarray(gaussian_filter(values, _BRIGHTNESS_BLUR, axes=(-2, -1), truncate=3))

    known = np.isfinite(image)
    if known.all():
        return blurred(image)
    usual = image[known].mean() if known.any() else 0.0
    return usual + blurred(np.where(known, image - usual, 0)) / (blurred(1.0 * known) + 1e-6)
