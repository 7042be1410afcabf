"""How the slices differ beside their focus: in place, magnification and exposure."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._images.resampling import block_means
from ..._runtime.monitor import note, report

_FINEST, _COARSEST = 40_000, 1500  # pixels of the copies that are compared
_BLUR = 1.5  # of those, in pixels; it hides most of the change of focus
_ROUNDS = 4
# Slices are aligned if a corner moves by this many pixels over the stack, and aligning leaves
# at most this share of the differences between neighbours. Defocus alone leaves over 0.9.
_LEAST_MOVE, _MOST_LEFT = 1.0, 0.8
# Exposure is evened out if it varies by this much, and neighbours show the same scene. The
# sections of a confocal stack do not, and their brightness is signal.
_LEAST_FLICKER, _SAME_SCENE, _MOST_GAIN = 0.01, 0.95, 4.0


class Registration(NamedTuple):
    """For each slice. A point y + ix of the result lies at `turn` · point + `shift` in it."""

    turns: np.ndarray
    shifts: np.ndarray
    gains: np.ndarray

    @property
    def moves(self) -> bool:
        return bool(self.shifts.any())

    def places(self, number: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        points = self.turns[number] * (rows + 1j * columns) + self.shifts[number]
        return np.array([points.real, points.imag])

    def scaled(self, factor: float) -> "Registration":
        """For pixels that are `factor` times as small."""
        centre = (factor - 1) / 2 * (1 + 1j)
        return self._replace(shifts=factor * self.shifts + centre * (1 - self.turns))


def _unit(image: np.ndarray) -> np.ndarray:
    return np.asarray((image - image.mean()) / (image.std() or 1))


def _pyramid(image: np.ndarray) -> dict[int, np.ndarray]:
    """By the size of a pixel, the coarsest first."""
    from scipy.ndimage import gaussian_filter

    factor = math.ceil(math.sqrt(image.size / _FINEST))
    levels: dict[int, np.ndarray] = {}
    while not levels or (image.size / factor**2 > _COARSEST and min(image.shape) > 16 * factor):
        levels[factor] = gaussian_filter(block_means(image, factor, factor), _BLUR)
        factor *= 2
    return dict(reversed(levels.items()))


def _motion(
    one: dict[int, np.ndarray], other: dict[int, np.ndarray]
) -> tuple[complex, complex, float, float]:
    """Turn and shift by Gauss and Newton's method, and the mean square left without and with."""
    from scipy.ndimage import map_coordinates

    turn, shift = 1 + 0j, 0j
    for factor, image in one.items():
        inner, centre = np.s_[3:-3, 3:-3], (factor - 1) / 2 * (1 + 1j)
        y, x = (axis.ravel() for axis in np.mgrid[3 : len(image) - 3, 3 : image.shape[1] - 3])
        slopes: Any = np.gradient(image / (image[inner].std() or 1))
        dy, dx = (slope[inner].ravel() / factor for slope in slopes)
        points, fixed = factor * (y + 1j * x) + centre, _unit(image[inner].ravel())
        terms = np.array(
            [dy, dx, dy * points.real + dx * points.imag, dx * points.real - dy * points.imag]
        )
        for _ in range(_ROUNDS):
            places = (turn * points + shift - centre) / factor
            seen = map_coordinates(
                other[factor], [places.real, places.imag], order=1, mode="nearest"
            )
            misses = fixed - _unit(seen)
            weighted = terms / (1 + np.square(misses / (2 * misses.std() + 1e-9)))
            system, pull = (
                np.einsum("ik,jk->ij", weighted, terms),
                np.einsum("ik,k->i", weighted, misses),
            )
            step = np.linalg.lstsq(system, pull)[0]
            turn, shift = turn + complex(*step[2:]), shift + complex(*step[:2])
    before = np.square(fixed - _unit(other[factor][inner].ravel())).mean()
    return turn, shift, float(before), float(np.square(misses).mean())


def _gains(grey: np.ndarray, registration: Registration, likeness: float) -> np.ndarray:
    """Defocus keeps the mean of a part of the scene, so a change of it is exposure."""
    from scipy.ndimage import map_coordinates

    rows, columns = np.meshgrid(
        *(np.linspace(0.08, 0.92, 96) * (size - 1) for size in grey.shape[1:])
    )
    places = (registration.places(k, rows, columns) for k in range(len(grey)))
    means = np.array(
        [
            map_coordinates(*one, order=1, mode="nearest").mean()
            for one in zip(grey, places, strict=True)
        ],
        float,
    )
    if (
        likeness < _SAME_SCENE
        or means.min() <= 0
        or not 1 + _LEAST_FLICKER < means.max() / means.min() < _MOST_GAIN
    ):
        return np.ones(len(grey))
    note(f"The exposure varies by {means.max() / means.min() - 1:.0%}, and is evened out.")
    return np.asarray(np.median(means) / means)


def register(grey: np.ndarray, order: np.ndarray, factor: int, align: bool | None) -> Registration:
    """On the grid, to the middle slice. `order` lists the slices by their position."""
    count, (height, width) = len(grey), grey.shape[1:]
    found = Registration(np.ones(count, complex), np.zeros(count, complex), np.ones(count))
    if min(height, width) < 32:
        return found
    turns, shifts, left = found.turns.copy(), found.shifts.copy(), []
    pyramids = itertools.pairwise(_pyramid(grey[k]) for k in order)
    for (last, this), pair in zip(itertools.pairwise(order), pyramids, strict=True):
        report("preparing")
        turn, shift, *squares = _motion(*pair)
        if squares[1] > min(squares[0], 1):  # nothing in common, or a search gone astray
            turn, shift, squares[1] = 1, 0, squares[0]
        turns[this], shifts[this] = turn * turns[last], turn * shifts[last] + shift
        left.append(squares)
    middle, (before, after) = order[count // 2], np.mean(left, axis=0)
    turns = turns / turns[middle]
    shifts = shifts - turns * shifts[middle]
    corners = np.array([0, height, 1j * width, height + 1j * width])
    move = factor * np.abs(np.outer(turns - 1, corners) + shifts[:, None]).max()
    if align or (align is None and move > _LEAST_MOVE and after < _MOST_LEFT * before):
        note(f"The slices were up to {move:.1f} px apart, and are aligned to the middle one.")
        found = found._replace(turns=turns, shifts=shifts)
    return found._replace(gains=_gains(grey, found, 1 - np.median(left, axis=0)[1] / 2))


def registered(measures: np.ndarray, registration: Registration) -> None:
    """In place. Sharpness is measured first and moved then, since resampling blurs."""
    from scipy.ndimage import map_coordinates

    rows, columns = np.ogrid[: measures.shape[1], : measures.shape[2]]
    for number, image in enumerate(measures):
        report("preparing")
        if registration.moves:
            places = registration.places(number, rows, columns)
            image[:] = map_coordinates(image, places, order=1, mode="nearest")
        image *= np.float32(registration.gains[number])
