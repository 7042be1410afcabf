"""The row error between two views: measuring it, removing it, and knowing when that cannot do."""

import math
from typing import NamedTuple

import numpy as np

from ..._images.resampling import cubic_weights
from ..._runtime.monitor import note, report, warn
from .features import Features

_FEWEST, _FEATURES_PER_TERM = 12, 12
_HIGHEST_DEGREE = 3  # a lens's distortion is cubic
_WORTH_A_DEGREE = 0.93  # the misses must shrink to this share
_NEGLIGIBLE = 0.15  # pixels; the benchmark's well-rectified pairs gain nothing below it
_UNRECTIFIED = 1.5  # pixels at which uncorrected matching fails in large parts
# A pair is beyond repair when this share of its features stays off its row, by a pixel or
# by this share of the image's size. Wrong matches among leaves reach three tenths.
_MOST_OFF_ROW, _OFF_ROW = 0.35, 0.001
_UNEVEN = 0.2  # pixels that the fit typically misses; the benchmark's pairs leave about 0.1
_MOST_ROLL, _MOST_SCALE = 0.1, 0.08  # beyond these, patches are no longer alike
_BAND_PIXELS = 1_000_000  # resampled at once


class RowError(NamedTuple):
    """How far below its row in the left view a point lies in the right, as a polynomial."""

    coefficients: np.ndarray  # [power of y, power of x], both from -1 to 1
    shape: tuple[int, ...]
    misses: np.ndarray  # what is left at each feature

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        y, x = (2 * one / size - 1 for one, size in zip((rows, columns), self.shape, strict=True))
        return np.polynomial.polynomial.polygrid2d(y, x, self.coefficients).astype(np.float32)

    @property
    def largest(self) -> float:
        """Within the inner nine tenths, since a polynomial overshoots at the border."""
        return float(np.abs(self.at(*np.outer(self.shape, np.linspace(0.05, 0.95, 9)))).max())


def _fitted(
    features: Features, values: np.ndarray, shape: tuple[int, ...], degree: int
) -> RowError:
    """By least squares, in which a feature counts the less the further it is off (Cauchy)."""
    y, x = 2 * features.left[:, 0] / shape[0] - 1, 2 * features.right[:, 1] / shape[1] - 1
    is_used = np.add.outer(*[np.arange(degree + 1)] * 2) <= degree
    terms = np.polynomial.polynomial.polyvander2d(y, x, [degree] * 2)[:, is_used.ravel()]
    # Where there are no features, the higher terms must stay near 0.
    restraint = np.diag(0.05 * (np.argwhere(is_used).sum(axis=1) > 1) + 1e-6)
    misses, coefficients = values - np.median(values), np.zeros(is_used.shape)
    for _ in range(15):
        weights = 1 / (1 + np.square(misses / (2 * np.median(np.abs(misses)) + 0.02)))
        system = np.einsum("ni,n,nj->ij", terms, weights, terms) + restraint
        found = np.linalg.solve(system, np.einsum("ni,n->i", terms, weights * values))
        misses = values - np.einsum("ni,i->n", terms, found)
    coefficients[is_used] = found
    return RowError(coefficients, shape, misses)


def _typical(error: RowError) -> float:
    return float(np.mean(np.sort(np.abs(error.misses))[: 4 * len(error.misses) // 5]))


def measure_rows(features: Features, shape: tuple[int, ...]) -> RowError | None:
    if len(features.left) < _FEWEST:
        return None
    offsets = features.right[:, 0] - features.left[:, 0]
    best = _fitted(features, offsets, shape, 1)
    for degree in range(2, _HIGHEST_DEGREE + 1):
        if len(offsets) >= _FEATURES_PER_TERM * math.comb(degree + 2, 2):
            other = _fitted(features, offsets, shape, degree)
            best = other if _typical(other) < _WORTH_A_DEGREE * _typical(best) else best
    return best


def beyond_repair(features: Features, error: RowError) -> str | None:
    """The cause and the remedy, if no resampling puts the points on their rows."""
    shape, (down, across) = error.shape, (features.right - features.left).T
    plane, sideways = (_fitted(features, moves, shape, 1) for moves in (down, across))
    scale, roll = 2 * plane.coefficients[[1, 0], [0, 1]] / shape
    if abs(roll) > _MOST_ROLL:
        return (
            f"The pair is unrectified beyond repair: one view is turned by {math.degrees(roll):.0f}"
            "°. Turn it back, or rectify the pair with a calibration."
        )
    off_row = np.mean(np.abs(error.misses) > max(1, _OFF_ROW * max(shape)))
    widening = 2 * sideways.coefficients[0, 1] / shape[1]
    is_radial = scale * widening > 0 and min(abs(scale), abs(widening)) > 0.01
    # Moving forward spreads near things more than far ones, which no fit can follow.
    is_uneven = _typical(error) > _UNEVEN * max(1, _OFF_ROW * max(shape))
    if abs(scale) > _MOST_SCALE or (is_radial and is_uneven):
        return (
            "The pair is unrectified beyond repair: the camera seems to have moved forward or "
            f"back, as one view is {abs(scale):.0%} larger. Take the two views side by side."
        )
    if _typical(plane) > max(3 * _typical(sideways), 0.3):
        return (
            "The parallax runs vertically, and matching needs it along the rows. Turn both views "
            "by 90°, for example with np.rot90."
        )
    if off_row > _MOST_OFF_ROW:
        return (
            f"The pair is unrectified beyond repair: {off_row:.0%} of its points stay off their "
            "rows. The camera has also moved up or forward, or the scene has changed. Take the "
            "views side by side, or rectify them with a calibration."
        )
    return None


def _resampled(image: np.ndarray, error: RowError) -> np.ndarray:
    """Along the columns, by cubic convolution."""
    _, height, width = image.shape
    out, columns, flat = np.zeros_like(image), np.arange(width), image.reshape(len(image), -1)
    for rows in np.array_split(np.arange(height), height * width // _BAND_PIXELS + 1):
        report("matching")
        places = rows[:, None].astype(np.float32) + error.at(rows, columns)
        above, part = np.floor(places), out[:, rows[0] : rows[-1] + 1]
        f, above = places - above, above.astype(np.intp)
        for k, weight in enumerate(cubic_weights(f), -1):
            part += weight * flat.take((above + k).clip(0, height - 1) * width + columns, axis=1)
    return out


def on_rows(right: np.ndarray, error: RowError | None, wanted: bool) -> tuple[np.ndarray, float]:
    """The right view to match, and by how many pixels it was corrected at most."""
    if error is None or error.largest < _NEGLIGIBLE:
        return right, 0.0
    if wanted:
        note(f"The right view's rows were up to {error.largest:.2g} px off, and are corrected.")
        return _resampled(right, error), round(error.largest, 2)
    if error.largest >= _UNRECTIFIED:
        warn(
            f"The pair looks unrectified: matches lie up to {error.largest:.0f} rows apart. "
            "Pass rectify=True, so that each point is on the same row in both views."
        )
    return right, 0.0
