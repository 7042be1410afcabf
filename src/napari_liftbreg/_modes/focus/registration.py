"""Registering the slices of a stack, which may differ in position, magnification and exposure.

Points are complex numbers y + ix, so that one complex factor holds a rotation and a scale.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import note, report

# The pyramid's finest level has at most the first number of pixels, and further levels have more
# than the second.
_FINEST, _COARSEST = 40_000, 1500
# Each level is blurred by this many of its pixels, which hides most of the change of focus.
_BLUR = 1.5
# The number of Gauss-Newton steps on each level.
_ITERATIONS = 4
# By default, slices are aligned if a corner moves by this many pixels over the stack, and aligning
# leaves at most this share of the squared differences between neighbouring slices. Defocus alone
# leaves over 0.9.
_MIN_MOTION, _MAX_RESIDUAL_SHARE = 1.0, 0.8
# Exposure is evened out if it varies by at least this share, neighbouring slices correlate by at
# least this much, and the brightest is less than this many times the darkest. The sections of a
# confocal stack show different things, and their brightness is signal.
_MIN_FLICKER, _MIN_CORRELATION, _MAX_GAIN = 0.01, 0.95, 4.0


class Registration(NamedTuple):
    """A similarity transform and an exposure gain for each slice.

    A point p = y + ix of the result lies at ``similarities[k] * p + shifts[k]`` in slice k.
    """

    similarities: np.ndarray
    shifts: np.ndarray
    gains: np.ndarray

    @property
    def has_motion(self) -> bool:
        return bool(self.shifts.any())

    def coordinates(self, number: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return where the result's pixels lie in slice `number`, as a stack of y and x."""
        points = self.similarities[number] * (rows + 1j * columns) + self.shifts[number]
        return np.array([points.real, points.imag])

    def scaled(self, factor: float) -> "Registration":
        """Convert the registration from a grid to pixels that are `factor` times as small."""
        centre = (factor - 1) / 2 * (1 + 1j)
        return self._replace(shifts=factor * self.shifts + centre * (1 - self.similarities))


def _standardize(image: np.ndarray) -> np.ndarray:
    """Return the image with mean 0 and standard deviation 1."""
    return np.asarray((image - image.mean()) / (image.std() or 1))


def _pyramid(image: np.ndarray) -> dict[int, np.ndarray]:
    """Return blurred, reduced copies of the image by their pixel size, the coarsest first."""
    from scipy.ndimage import gaussian_filter

    factor = math.ceil(math.sqrt(image.size / _FINEST))
    levels: dict[int, np.ndarray] = {}
    while not levels or (image.size / factor**2 > _COARSEST and min(image.shape) > 16 * factor):
        levels[factor] = gaussian_filter(block_means(image, factor, factor), _BLUR)
        factor *= 2
    return dict(reversed(levels.items()))


def _estimate_motion(
    one: dict[int, np.ndarray], other: dict[int, np.ndarray]
) -> tuple[complex, complex, float, float]:
    """Estimate the similarity transform between two slices, from their pyramids.

    Gauss-Newton steps with Cauchy's robust weights minimise the difference of the standardised
    images, from coarse to fine. It returns the complex factor, the shift, and the mean squared
    difference without and with the transform.
    """
    from scipy.ndimage import map_coordinates

    similarity, shift = 1 + 0j, 0j
    for factor, image in one.items():
        inner, centre = np.s_[3:-3, 3:-3], (factor - 1) / 2 * (1 + 1j)
        y, x = (axis.ravel() for axis in np.mgrid[3 : len(image) - 3, 3 : image.shape[1] - 3])
        derivatives: Any = np.gradient(image / (image[inner].std() or 1))
        dy, dx = (derivative[inner].ravel() / factor for derivative in derivatives)
        points, fixed = factor * (y + 1j * x) + centre, _standardize(image[inner].ravel())
        jacobian = np.array(
            [dy, dx, dy * points.real + dx * points.imag, dx * points.real - dy * points.imag]
        )
        for _ in range(_ITERATIONS):
            coordinates = (similarity * points + shift - centre) / factor
            warped = map_coordinates(
                other[factor], [coordinates.real, coordinates.imag], order=1, mode="nearest"
            )
            residuals = fixed - _standardize(warped)
            weighted = jacobian / (1 + np.square(residuals / (2 * residuals.std() + 1e-9)))
            hessian = np.einsum("ik,jk->ij", weighted, jacobian)
            gradient = np.einsum("ik,k->i", weighted, residuals)
            step = np.linalg.lstsq(hessian, gradient)[0]
            similarity, shift = similarity + complex(*step[2:]), shift + complex(*step[:2])
    before = np.square(fixed - _standardize(other[factor][inner].ravel())).mean()
    return similarity, shift, float(before), float(np.square(residuals).mean())


def _exposure_gains(grey: np.ndarray, registration: Registration, correlation: float) -> np.ndarray:
    """Return the factor that brings each slice to the median exposure, or 1 if none is needed.

    Defocus keeps the mean over a part of the scene, so a change of that mean is due to exposure.
    `correlation` is the typical one between neighbouring slices.
    """
    from scipy.ndimage import map_coordinates

    rows, columns = np.meshgrid(
        *(np.linspace(0.08, 0.92, 96) * (size - 1) for size in grey.shape[1:])
    )
    coordinates = (registration.coordinates(k, rows, columns) for k in range(len(grey)))
    means = np.array(
        [
            map_coordinates(*one, order=1, mode="nearest").mean()
            for one in zip(grey, coordinates, strict=True)
        ],
        float,
    )
    if (
        correlation < _MIN_CORRELATION
        or means.min() <= 0
        or not 1 + _MIN_FLICKER < means.max() / means.min() < _MAX_GAIN
    ):
        return np.ones(len(grey))
    note(f"The exposure varies by {means.max() / means.min() - 1:.0%}, and is evened out.")
    return np.asarray(np.median(means) / means)


def register(grey: np.ndarray, order: np.ndarray, factor: int, align: bool | None) -> Registration:
    """Register the slices to the middle one, by chaining the motions between neighbours.

    `grey` and the result are on the grid, whose cells are `factor` pixels wide. `order` lists the
    slices by their position. If `align` is None, motion is corrected only if it is clearly there.
    """
    count, (height, width) = len(grey), grey.shape[1:]
    found = Registration(np.ones(count, complex), np.zeros(count, complex), np.ones(count))
    if min(height, width) < 32:
        return found
    similarities, shifts, mean_squares = found.similarities.copy(), found.shifts.copy(), []
    pyramids = itertools.pairwise(_pyramid(grey[k]) for k in order)
    for (last, this), pair in zip(itertools.pairwise(order), pyramids, strict=True):
        report("preparing")
        similarity, shift, *squares = _estimate_motion(*pair)
        if squares[1] > min(squares[0], 1):  # nothing in common, or the search diverged
            similarity, shift, squares[1] = 1, 0, squares[0]
        similarities[this] = similarity * similarities[last]
        shifts[this] = similarity * shifts[last] + shift
        mean_squares.append(squares)
    middle, (before, after) = order[count // 2], np.mean(mean_squares, axis=0)
    similarities = similarities / similarities[middle]
    shifts = shifts - similarities * shifts[middle]
    corners = np.array([0, height, 1j * width, height + 1j * width])
    move = factor * np.abs(np.outer(similarities - 1, corners) + shifts[:, None]).max()
    if align or (align is None and move > _MIN_MOTION and after < _MAX_RESIDUAL_SHARE * before):
        note(f"The slices were up to {move:.1f} px apart, and are aligned to the middle one.")
        found = found._replace(similarities=similarities, shifts=shifts)
    # For standardised images, the mean squared difference is 2 · (1 − correlation).
    correlation = 1 - np.median(mean_squares, axis=0)[1] / 2
    return found._replace(gains=_exposure_gains(grey, found, correlation))


def apply_registration(measures: np.ndarray, registration: Registration) -> None:
    """Align a (slices, y, x) volume and even out its exposure, in place.

    Sharpness is measured before it is aligned, since resampling would blur the slices.
    """
    from scipy.ndimage import map_coordinates

    rows, columns = np.ogrid[: measures.shape[1], : measures.shape[2]]
    for number, image in enumerate(measures):
        report("preparing")
        if registration.has_motion:
            coordinates = registration.coordinates(number, rows, columns)
            image[:] = map_coordinates(image, coordinates, order=1, mode="nearest")
        image *= np.float32(registration.gains[number])
