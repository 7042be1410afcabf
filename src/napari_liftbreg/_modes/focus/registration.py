"""The position, magnification and exposure of each slice, and correcting a volume for them.

Points are complex numbers y + ix, so that one complex factor holds a rotation and a scale.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.monitor import report


class Registration(NamedTuple):
    """A similarity transform and an exposure gain for each slice.

    A point p = y + ix of the result lies at ``similarities[k] * p + shifts[k]`` in slice k.
    """

    similarities: np.ndarray
    shifts: np.ndarray
    gains: np.ndarray

    @classmethod
    def at_rest(cls, count: int) -> Registration:
        """Return the registration that changes none of `count` slices."""
        return cls(np.ones(count, complex), np.zeros(count, complex), np.ones(count))

    @property
    def has_motion(self) -> bool:
        return bool(self.shifts.any())

    @property
    def has_gains(self) -> bool:
        return bool((self.gains != 1).any())

    def coordinates(self, number: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return where the result's pixels lie in slice `number`, as a stack of y and x."""
        points = self.similarities[number] * (rows + 1j * columns) + self.shifts[number]
        return np.array([points.real, points.imag])

    def displacements(self, first: int, second: Any, points: np.ndarray) -> np.ndarray:
        """Return how far the points of slice `first` have moved in the slice or slices `second`."""
        places = (points - self.shifts[first]) / self.similarities[first]
        return np.asarray(self.similarities[second] * places + self.shifts[second] - points)

    def seen_from(self, reference: int, numbers: np.ndarray) -> Registration:
        """Return the registration of these slices to slice `reference`. The others are at rest."""
        moved = Registration.at_rest(len(self.gains))
        moved.similarities[numbers] = self.similarities[numbers] / self.similarities[reference]
        moved.shifts[numbers] = (self.shifts - moved.similarities * self.shifts[reference])[numbers]
        return moved

    def scaled(self, factor: float) -> Registration:
        """Convert the registration from a grid to pixels that are `factor` times as small."""
        centre = (factor - 1) / 2 * (1 + 1j)
        return self._replace(shifts=factor * self.shifts + centre * (1 - self.similarities))


def align_volume(volume: np.ndarray, registration: Registration) -> None:
    """Align a (slices, y, x) volume in place.

    Sharpness is measured before it is aligned, since resampling would blur the slices.
    """
    from scipy.ndimage import map_coordinates

    rows, columns = np.ogrid[: volume.shape[1], : volume.shape[2]]
    for number, image in enumerate(volume if registration.has_motion else ()):
        report("preparing")
        coordinates = registration.coordinates(number, rows, columns)
        image[:] = map_coordinates(image, coordinates, order=1, mode="nearest")


def align_missing(missing: np.ndarray, registration: Registration) -> None:
    """Align the masks of missing cells in place. What has left a slice's frame is missing too."""
    rows, columns = np.ogrid[: missing.shape[1], : missing.shape[2]]
    for number, mask in enumerate(missing if registration.has_motion else ()):
        report("preparing")
        y, x = np.rint(registration.coordinates(number, rows, columns)).astype(np.intp)
        inner_y, inner_x = y.clip(0, rows.size - 1), x.clip(0, columns.size - 1)
        mask[:] = mask[inner_y, inner_x] | (y != inner_y) | (x != inner_x)
