"""Smooth spectra that are fitted to the measured one of the flattest blocks."""

import numpy as np

from .flat_blocks import (
    FLOOR,
    IS_HIGHEST,
    IS_OBLIQUE,
    RADIUS,
    SIDE,
    X,
    Y,
    ring,
)

# The frequencies from this radius on are beyond what a microscope's optics usually pass.
CUTOFF = 12
# A smaller fall of the log power along each axis counts as white. White noise on photographs shows
# up to about this much.
_MIN_TILT = 0.15


def _fit_blur_spectrum(power: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Fit the spectrum of a short separable blur to `power` within `band`.

    The model is log power = a + b cos ω_y + c cos ω_x, and it is returned for all frequencies.
    """
    terms = np.stack([np.ones(Y.shape), *np.cos(np.pi / SIDE * np.array([Y, X]))], axis=-1)
    band = band & IS_OBLIQUE
    fitted = np.linalg.lstsq(terms[band], np.log(power[band]))[0]
    return np.asarray(np.exp(terms @ fitted))


def _fit_profiles(power: np.ndarray, band: np.ndarray, floor: float) -> np.ndarray:
    """Fit log(power − floor) = a(k_y) + b(k_x) within `band`, and return a and b."""
    terms = np.dstack([np.eye(SIDE)[Y], np.eye(SIDE)[X]])[band]
    blurred = np.maximum(power[band] - floor, 0.01 * power[band])
    weights = blurred / power[band]
    fitted = np.linalg.lstsq(weights[:, None] * terms, weights * np.log(blurred))[0]
    return np.asarray(fitted.reshape(2, SIDE))


def separable_spectrum(power: np.ndarray, rounding: float) -> np.ndarray:
    """Fit a product of two profiles to the finest frequencies, and return it for all.

    White noise that was blurred along rows and along columns has such a spectrum. The finest
    frequencies of each axis, paired with all of the other, determine both profiles. The white
    noise of rounding came after the blur, and is taken off for the fit.
    """
    from scipy.ndimage import uniform_filter1d

    floor = min(rounding + FLOOR * power[RADIUS >= 3].mean(), 1.2 * power[IS_HIGHEST].mean())
    profiles = _fit_profiles(power, RADIUS >= CUTOFF, floor)
    profiles[:, 0] = profiles[:, 1]  # edges along the axes fill these
    profiles[:, :8] = uniform_filter1d(profiles, 3)[:, :8]
    return np.asarray(np.exp(np.add.outer(*profiles)) + floor)


def separable_misfit(power: np.ndarray, floor: float) -> float:
    """Return how far the log power is from a product of two profiles on this `floor`, as an RMS."""
    band = (RADIUS >= 4) & IS_OBLIQUE
    fitted = np.exp(np.add.outer(*_fit_profiles(power, band, floor))) + floor
    return float(np.log(fitted / power)[band].std())


def _smooth_spectrum(power: np.ndarray) -> np.ndarray:
    """Smooth the spectrum's ratio to a product of two profiles, which keeps steep falls intact."""
    from scipy.ndimage import uniform_filter

    logarithm = np.log(power)
    product = logarithm.mean(0) + logarithm.mean(1, keepdims=True) - logarithm.mean()
    return np.asarray(np.exp(product) * uniform_filter((power / np.exp(product)).clip(max=4), 3))


def nearly_white(power: np.ndarray) -> np.ndarray:
    """Fit a slight blur to the finer frequencies, or none if it is within the error."""
    fitted = np.minimum(
        _fit_blur_spectrum(power, RADIUS >= 8), power[ring(5, 8) & IS_OBLIQUE].mean()
    )
    return np.ones_like(power) if np.log(fitted[0, 0] / fitted[-1, -1]) < 2 * _MIN_TILT else fitted


def with_coarsest_extrapolated(power: np.ndarray) -> tuple[np.ndarray, float]:
    """Replace the frequencies that structure dominates, and say how far they rose."""
    trend = _fit_blur_spectrum(power, ring(3, 7))
    rise = float(np.exp(np.log(power / trend)[ring(2, 3) & IS_OBLIQUE].mean()))
    power = np.where(RADIUS < 3, rise * trend, power)
    power[0], power[:, 0] = (
        np.minimum(power[0], 1.2 * power[1]),
        np.minimum(power[:, 0], 1.2 * power[:, 1]),
    )
    return _smooth_spectrum(power), rise
