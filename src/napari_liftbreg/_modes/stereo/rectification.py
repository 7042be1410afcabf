"""Measuring and removing the vertical disparity, or row error, of a nearly rectified pair.

The error is fitted to sparse matches as a polynomial in y and x, and the right view is resampled
along its columns. A pair that this cannot rectify is diagnosed.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval2d

from ..._images.resampling import cubic_weights
from ..._runtime.decisions import decide
from ..._runtime.monitor import report, warn
from .features import Features

# The matches that any fit needs, and those that a higher degree needs for each coefficient.
_MIN_FEATURES, _FEATURES_PER_TERM = 12, 12
# The distortion of a lens is cubic.
_MAX_DEGREE = 3
# A higher degree is used if it reduces the typical residual to this share.
_MIN_IMPROVEMENT = 0.93
# An error below this many pixels is left. The benchmark's well-rectified pairs gain nothing from
# correcting it.
_NEGLIGIBLE = 0.15
# With an uncorrected error of this many pixels, matching fails in large parts of the image.
_UNRECTIFIED = 1.5
# A pair cannot be rectified if the first share of its matches stays off its row, by a pixel or by
# the second share of the image's size. Wrong matches among leaves reach three tenths.
_MAX_OFF_ROW_SHARE, _OFF_ROW = 0.35, 0.001
# A fit is poor if its typical residual is over this many pixels. The benchmark's pairs leave about
# 0.1.
_MAX_RESIDUAL = 0.2
# Beyond this rotation in radians or this relative change of scale, patches no longer match.
_MAX_ROLL, _MAX_SCALE = 0.1, 0.08
# So many pixels are resampled at once, which bounds the temporary arrays.
_BAND_PIXELS = 1_000_000


class RowError(NamedTuple):
    """How far below its row in the left view a point lies in the right, as a polynomial."""

    coefficients: np.ndarray  # [power of y, power of x], both from -1 to 1
    shape: tuple[int, ...]
    residuals: np.ndarray  # the fit's error at each match, in pixels

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Evaluate the error on the grid of those rows and columns."""
        y, x = (2 * one / size - 1 for one, size in zip((rows, columns), self.shape, strict=True))
        return np.polynomial.polynomial.polygrid2d(y, x, self.coefficients).astype(np.float32)

    @property
    def largest(self) -> float:
        """The largest error in the inner nine tenths; a polynomial overshoots at the border."""
        return float(np.abs(self.at(*np.outer(self.shape, np.linspace(0.05, 0.95, 9)))).max())


def _fit_polynomial(
    features: Features, values: np.ndarray, shape: tuple[int, ...], degree: int
) -> RowError:
    """Fit a polynomial of that total degree to one value at each match.

    The fit is robust to wrong matches: it is iteratively reweighted least squares with Cauchy's
    weights, 1 / (1 + (residual / scale)²), where the scale is twice the median residual.
    """
    y, x = 2 * features.left[:, 0] / shape[0] - 1, 2 * features.right[:, 1] / shape[1] - 1
    is_used = np.add.outer(*[np.arange(degree + 1)] * 2) <= degree
    terms = np.polynomial.polynomial.polyvander2d(y, x, [degree] * 2)[:, is_used.ravel()]
    # Where there are no features, the higher terms must stay near 0.
    ridge = np.diag(0.05 * (np.argwhere(is_used).sum(axis=1) > 1) + 1e-6)
    residuals, coefficients = values - np.median(values), np.zeros(is_used.shape)
    for _ in range(15):
        weights = 1 / (1 + np.square(residuals / (2 * np.median(np.abs(residuals)) + 0.02)))
        system = np.einsum("ni,n,nj->ij", terms, weights, terms) + ridge
        found = np.linalg.solve(system, np.einsum("ni,n->i", terms, weights * values))
        residuals = values - np.einsum("ni,i->n", terms, found)
    coefficients[is_used] = found
    return RowError(coefficients, shape, residuals)


def _typical_residual(error: RowError) -> float:
    """Return the mean of the absolute residuals, without the largest fifth."""
    return float(np.mean(np.sort(np.abs(error.residuals))[: 4 * len(error.residuals) // 5]))


def fit_row_error(features: Features, shape: tuple[int, ...]) -> RowError | None:
    """Fit the row error with the lowest degree that serves, or return None for too few matches."""
    if len(features.left) < _MIN_FEATURES:
        return None
    offsets = features.right[:, 0] - features.left[:, 0]
    best = _fit_polynomial(features, offsets, shape, 1)
    for degree in range(2, _MAX_DEGREE + 1):
        if len(offsets) >= _FEATURES_PER_TERM * math.comb(degree + 2, 2):
            other = _fit_polynomial(features, offsets, shape, degree)
            best = (
                other
                if _typical_residual(other) < _MIN_IMPROVEMENT * _typical_residual(best)
                else best
            )
    return best


def unrectifiable_reason(features: Features, error: RowError) -> str | None:
    """Return a message with cause and remedy if resampling cannot rectify the pair, or else None.

    The causes are a rotation, a move along the optical axis, a vertical baseline, and too many
    matches that stay off their rows.
    """
    shape, (down, across) = error.shape, (features.right - features.left).T
    plane, sideways = (
        _fit_polynomial(features, displacements, shape, 1) for displacements in (down, across)
    )
    scale, roll = 2 * plane.coefficients[[1, 0], [0, 1]] / shape
    if abs(roll) > _MAX_ROLL:
        return (
            f"The pair is unrectified beyond repair: one view is turned by {math.degrees(roll):.0f}"
            "°. Turn it back, or rectify the pair with a calibration."
        )
    off_row = np.mean(np.abs(error.residuals) > max(1, _OFF_ROW * max(shape)))
    widening = 2 * sideways.coefficients[0, 1] / shape[1]
    is_radial = scale * widening > 0 and min(abs(scale), abs(widening)) > 0.01
    # Moving forward spreads near things more than far ones, which no fit can follow.
    fits_badly = _typical_residual(error) > _MAX_RESIDUAL * max(1, _OFF_ROW * max(shape))
    if abs(scale) > _MAX_SCALE or (is_radial and fits_badly):
        return (
            "The pair is unrectified beyond repair: the camera seems to have moved forward or "
            f"back, as one view is {abs(scale):.0%} larger. Take the two views side by side."
        )
    if _typical_residual(plane) > max(3 * _typical_residual(sideways), 0.3):
        return (
            "The parallax runs vertically, and matching needs it along the rows. Turn both views "
            "by 90°, for example with np.rot90."
        )
    if off_row > _MAX_OFF_ROW_SHARE:
        return (
            f"The pair is unrectified beyond repair: {off_row:.0%} of its points stay off their "
            "rows. The camera has also moved up or forward, or the scene has changed. Take the "
            "views side by side, or rectify them with a calibration."
        )
    return None


def resample_rows(image: np.ndarray, error: RowError) -> np.ndarray:
    """Resample a (colours, y, x) view at y + error(y, x), by cubic convolution along the columns.

    With the cubic splines of `scipy.ndimage.map_coordinates`, KITTI has an eighth more bad pixels.
    """
    _, height, width = image.shape
    out, columns, flat = np.zeros_like(image), np.arange(width), image.reshape(len(image), -1)
    for rows in np.array_split(np.arange(height), height * width // _BAND_PIXELS + 1):
        report("matching")
        positions = rows[:, None].astype(np.float32) + error.at(rows, columns)
        above, part = np.floor(positions), out[:, rows[0] : rows[-1] + 1]
        f, above = positions - above, above.astype(np.intp)
        for k, weight in enumerate(cubic_weights(f), -1):
            part += weight * flat.take((above + k).clip(0, height - 1) * width + columns, axis=1)
    return out


def _held_out_errors(features: Features, error: RowError) -> tuple[float, float]:
    """Return the matches' typical row error as they are, and after a fit that has not seen them.

    Each half of the matches is corrected by a polynomial that is fitted to the other half.
    """
    offsets, degree = features.right[:, 0] - features.left[:, 0], len(error.coefficients) - 1
    y, x = (2 * np.c_[features.left[:, 0], features.right[:, 1]] / error.shape - 1).T
    residuals = offsets.copy()
    for fitted, held_out in itertools.permutations((np.s_[::2], np.s_[1::2])):
        half = Features(features.left[fitted], features.right[fitted])
        fit = _fit_polynomial(half, offsets[fitted], error.shape, degree)
        residuals[held_out] -= polyval2d(y[held_out], x[held_out], fit.coefficients)
    before, after = (error._replace(residuals=one) for one in (offsets, residuals))
    return _typical_residual(before), _typical_residual(after)


def needs_correction(features: Features, error: RowError | None, is_forced: bool) -> bool:
    """Return whether to remove the row error, and report the choice.

    Unless it `is_forced`, the error must matter, and the fit must also lower that of matches that
    it was not fitted to.
    """
    if error is None:
        evidence = "too few corners match to measure an error"
        decide("Rows", "left as they are", evidence, "rectify=True", is_moot=True)
        return False
    overrule = f"rectify=True, which corrects them by up to {error.largest:.2g} px"
    if error.largest < _NEGLIGIBLE and not is_forced:
        decide("Rows", "left as they are", f"they are within {_NEGLIGIBLE} px", overrule)
        return False
    before, after = _held_out_errors(features, error)
    evidence = f"corners that the fit has not seen go from {before:.2f} to {after:.2f} px off"
    if is_forced or after < _MIN_IMPROVEMENT * before:
        choice = f"the right view's were up to {error.largest:.2g} px off, and are corrected"
        decide("Rows", choice, evidence, "rectify=False")
        return True
    decide("Rows", "left as they are", f"{evidence}, which is no clear gain", overrule)
    return False


def warn_if_unrectified(error: RowError | None) -> None:
    """Warn if a row error that is left as it is will spoil the matching."""
    if error is not None and error.largest >= _UNRECTIFIED:
        warn(
            f"The pair looks unrectified: matches lie up to {error.largest:.0f} rows apart. "
            "Pass rectify=True, so that each point is on the same row in both views."
        )


def corrected_features(features: Features, error: RowError) -> Features:
    """Return the matches as they lie once the right view's rows are corrected."""
    right = np.c_[features.left[:, 0] + error.residuals, features.right[:, 1]]
    return features._replace(right=right)
