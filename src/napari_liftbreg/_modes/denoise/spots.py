"""Giving faint spots their light back.

TV and Wiener filters spread a faint spot's light over its surroundings, and people measure that
light. So spots are detected in the input, and what the residual holds around each is added back as
a small Gaussian. That is one number for each spot, which brings back very little noise.
"""

import math

import numpy as np

from .noise.model import Noise

# Spots are the peaks of the image under a Gaussian of this deviation in pixels, less its mean in a
# square of this side. The Gaussian matches the spots of a microscope that samples its optics.
_SPOT_SIGMA, _GROUND_SIDE = 1.4, 11
# A peak must be so many deviations high. Noise reaches that at about one pixel in 100,000. The
# coarse power of correlated noise is less certain, so its threshold is up to this share higher.
_THRESHOLD, _CORRELATED_MARGIN = 4.0, 0.25
# At this distance, the peak must have fallen to this share of its height in every direction. An
# edge or a line has not.
_RADIUS, _MAX_SHOULDER = 3, 0.5
# The residual is summed in a soft aperture of this radius, and returned as a Gaussian of this
# deviation.
_APERTURE_RADIUS, _RETURN_SIGMA = 4.2, 1.6
_REACH = 6  # of both, in pixels
_PEAK_SIGMA, _PEAK_REACH = 0.9, 2  # of the narrowest spots that a microscope samples
_MIN_SLICES = 4  # fewer are searched one by one
_SPOTS_AT_ONCE = 2000


def _band_pass_variance(noise: Noise, axes: int) -> float:
    """Return the variance of unit noise under the filter that finds spots, along the last axes."""
    shape = (1, 32, 32)[: 3 - axes] + (32,) * axes
    frequencies = np.meshgrid(
        *(np.pi * (np.arange(n) + 0.5) / n * (n > 1) for n in shape), indexing="ij"
    )
    blur = np.exp(-sum(one**2 for one in frequencies) * _SPOT_SIGMA**2 / 2)
    box = math.prod(np.sinc(one * _GROUND_SIDE / 2 / np.pi) for one in frequencies[1:])
    return float(np.mean(noise.power(shape) * (blur * (1 - box)) ** 2))


def around_places(
    places: np.ndarray, offsets: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, ...]:
    """Return the (places, offsets) indices of pixels around (3, places), clamped to the image."""
    return tuple(
        (place[:, None] + offset).clip(0, size - 1)
        for place, offset, size in zip(places, offsets, shape, strict=True)
    )


def cube(radius: int, axes: int) -> np.ndarray:
    """Return the (3, count) offsets within `radius` along the last `axes` axes."""
    shape = (1,) * (3 - axes) + (2 * radius + 1,) * axes
    return np.indices(shape).reshape(3, -1) - np.array(shape)[:, None] // 2


def find_spots(
    image: np.ndarray,
    noise: Noise,
    brightness: np.ndarray | None,
    axes: int,
    threshold: float = _THRESHOLD,
) -> np.ndarray:
    """Return the (3, spots) places of bright and of dark spots in a (z, y, x) image.

    The image is in units of the noise's level, and `brightness` gives its local variance.
    """
    from scipy.ndimage import gaussian_filter, uniform_filter

    if min(image.shape[1:]) < _GROUND_SIDE:
        return np.zeros((3, 0), int)
    height = gaussian_filter(image, _SPOT_SIGMA, axes=range(-axes, 0), truncate=3)
    height -= uniform_filter(height, _GROUND_SIDE, axes=(1, 2))
    variance = 1.0 if brightness is None else noise.variance(brightness)
    # Among few photons, the noise has far more high peaks than a Gaussian would give it.
    photon = abs(noise.gain) / noise.level / (2 * np.pi * _SPOT_SIGMA**2) ** (axes / 2)
    threshold *= 1 + _CORRELATED_MARGIN * noise.correlated_share
    least = (
        threshold * np.sqrt(_band_pass_variance(noise, axes) * variance) + threshold**2 / 6 * photon
    )
    size = np.abs(height)
    is_candidate = size > least
    is_candidate[..., 1:] &= size[..., 1:] > size[..., :-1]
    is_candidate[..., :-1] &= size[..., :-1] >= size[..., 1:]
    places = np.array(np.nonzero(is_candidate))
    angles = np.arange(12) * np.pi / 6
    ring = np.rint(_RADIUS * np.array([0 * angles, np.sin(angles), np.cos(angles)])).astype(int)
    for offsets, most in ((cube(1, axes), 1), (ring, _MAX_SHOULDER)):
        shares = height[around_places(places, offsets, image.shape)] / height[*places][:, None]
        places = places[:, shares.max(axis=1, initial=0) <= most]
    return places


def restore_spots(
    result: np.ndarray, image: np.ndarray, noise: Noise, brightness: np.ndarray | None
) -> None:
    """Add to `result` the light that it lacks at the spots of `image`. See `find_spots`."""
    axes = 3 if len(image) >= _MIN_SLICES else 2
    add_lost_light(result, image, find_spots(image, noise, brightness, axes), axes)


def add_lost_light(result: np.ndarray, image: np.ndarray, places: np.ndarray, axes: int) -> None:
    """Add to `result` what it lacks of `image` around the (3, spots) `places`, as Gaussians."""
    if not places.size:
        return
    offsets = cube(_REACH, axes)
    residual, squares = image - result, np.sum(offsets**2, axis=0)
    aperture = np.exp(-((squares / _APERTURE_RADIUS**2) ** 2))
    spot = np.exp(-squares / 2 / _RETURN_SIGMA**2)
    for start in range(0, places.shape[1], _SPOTS_AT_ONCE):
        some = places[:, start : start + _SPOTS_AT_ONCE]
        pixels = around_places(some, offsets, image.shape)
        moved = (place[:, None] + offset for place, offset in zip(some, offsets, strict=True))
        is_inside = np.all([a == b for a, b in zip(pixels, moved, strict=True)], axis=0)
        light = np.sum(residual[pixels] * aperture * is_inside, axis=1, keepdims=True)
        np.add.at(result, pixels, (light * is_inside * spot / spot.sum()).astype(result.dtype))


def add_lost_peaks(result: np.ndarray, image: np.ndarray, places: np.ndarray) -> None:
    """Add to `result` the narrow Gaussian that best fits its residual at each of the `places`."""
    offsets = cube(_PEAK_REACH, 2)
    peak = np.exp(-np.sum(offsets**2, axis=0) / 2 / _PEAK_SIGMA**2)
    pixels = around_places(places, offsets, image.shape)
    heights = (image[pixels] - result[pixels]) @ peak / (peak @ peak)
    np.add.at(result, pixels, np.outer(heights, peak).astype(result.dtype))
