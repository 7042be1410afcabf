"""Estimating the motion from one slice to another.

Points are complex numbers y + ix, so that one complex factor holds a rotation and a scale.
"""

from typing import NamedTuple

import numpy as np

from .tiles import MAX_MISFIT, Matches, Pyramid, match_tiles, tile_centres

# The search for a large shift runs on the finest level that has at most so many pixels.
_SEARCH_PIXELS = 20_000
# Its peak is believed if the correlation is at least the first figure, and the second times that of
# no shift. A repeating pattern has peaks elsewhere that are just as high.
_MIN_CORRELATION, _MIN_ADVANTAGE = 0.25, 1.3
# What is expected of a step between neighbours, as a share of the picture's size. It only tells
# where the tiles say next to nothing.
_USUAL_STEP = 0.02
# Fewer matching tiles than this may be chance.
_MIN_TILES = 3
_REWEIGHTINGS = 4


class Motion(NamedTuple):
    """A point p of one slice lies at ``similarity * p + shift`` in the other."""

    similarity: complex
    shift: complex
    translation: complex  # the best shift without any turn or magnification


def _large_shift(one: Pyramid, other: Pyramid) -> complex:
    """Return the shift at which the slices' detail correlates clearly best, or else 0."""
    from scipy import fft
    from scipy.ndimage import laplace, uniform_filter

    factor = min((f for f in one if one[f].size <= _SEARCH_PIXELS), default=max(one))
    spectra, shape = [], one[factor].shape
    for image in (one[factor], other[factor]):
        detail = np.nan_to_num(laplace(image))
        # Each part of the picture gets about the same say.
        power = uniform_filter(detail * detail, 9)
        detail /= np.sqrt(power.clip(0) + power.mean() + 1e-20)
        spectra.append(fft.rfft2(detail / (np.sqrt(np.square(detail).sum()) or 1)))
    correlation = fft.irfft2(spectra[0].conj() * spectra[1], shape)
    at_rest = np.roll(correlation, (1, 1), (0, 1))[:3, :3].max()
    if correlation.max() < max(_MIN_CORRELATION, _MIN_ADVANTAGE * at_rest):
        return 0j
    peak = np.unravel_index(correlation.argmax(), shape)
    y, x = ((at + size // 2) % size - size // 2 for at, size in zip(peak, shape, strict=True))
    return factor * complex(y, x)


def _fit(matches: Matches, start: Motion, extent: complex) -> Motion:
    """Fit a similarity transform to the tiles' displacements, with Cauchy's robust weights."""
    centre, size = extent / 2, abs(extent) / 2
    places, information = (matches.points - centre) / size, matches.information
    columns = np.stack([1 + 0 * places, 1j + 0 * places, places, 1j * places], axis=1)
    design = np.stack([columns.real, columns.imag], axis=1)
    seen = np.c_[matches.displacements.real, matches.displacements.imag]
    weighted = design.swapaxes(1, 2) @ information
    hessians, slopes = weighted @ design, np.einsum("tai,ti->ta", weighted, seen)
    shift, stretch = (start.similarity - 1) * centre + start.shift, (start.similarity - 1) * size
    found = np.array([shift.real, shift.imag, stretch.real, stretch.imag])
    prior = np.eye(4) / (_USUAL_STEP * size) ** 2
    for _ in range(_REWEIGHTINGS):
        errors = seen - np.einsum("tia,a->ti", design, found)
        squares = np.einsum("ti,tij,tj->t", errors, information, errors)
        weights = 1 / (1 + squares / (2 * max(float(np.median(squares)), 1)))
        hessian, slope = np.einsum("t,tab->ab", weights, hessians) + prior, weights @ slopes
        found = np.linalg.solve(hessian, slope)
    stretch = complex(*found[2:]) / size
    translation = complex(*np.linalg.solve(hessian[:2, :2], slope[:2]))
    return Motion(1 + stretch, complex(*found[:2]) - stretch * centre, translation)


def estimate_motion(one: Pyramid, other: Pyramid, wanted: np.ndarray) -> Motion | None:
    """Estimate the motion from coarse to fine. Return None if the slices have nothing in common.

    The tiles of all levels so far take part, since only coarse ones match where a slice is blurred.
    """
    shift, extent = _large_shift(one, other), complex(*one[1].shape)
    motion, settled = Motion(1, shift, shift), list[Matches]()
    for factor, image in one.items():
        points = tile_centres(image.shape, factor, wanted)
        for _ in range(3):
            tried = (motion.similarity - 1) * points + motion.shift
            matches = match_tiles(image, other[factor], factor, points, tried)
            matches = Matches(*(field[matches.least_misfit < MAX_MISFIT] for field in matches))
            together = Matches(*map(np.concatenate, zip(*settled, matches, strict=True)))
            if len(together.points) < _MIN_TILES:
                break
            motion = _fit(together, motion, extent)
            if np.abs((motion.similarity - 1) * points + motion.shift - tried).max() < factor / 2:
                break
        settled.append(matches)
    return motion if len(together.points) >= _MIN_TILES else None
