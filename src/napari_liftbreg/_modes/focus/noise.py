"""The noise of a focus measure, from its second differences along z.

Most slices are out of focus at most pixels, and there only noise changes between them. The
functions take samples of the cells, as (slices, cells).
"""

import itertools
from typing import NamedTuple

import numpy as np

# With no more slices than this, a pixel's median slice is not yet out of focus.
FEW_SLICES = 8
# This share of the second differences is taken to be noise alone.
_QUANTILE = 0.3
# The noise level over the median of the pixels' least sharpness, as white noise gives it.
_NOISE_PER_MINIMUM = 0.35
# The noise is measured between these quantiles of the brightness. A specimen may be sparse.
_BRIGHT_QUANTILES = 0.5, 0.75, 0.9, 0.97, 0.99, 0.997


class PhotonNoise(NamedTuple):
    """A variance that grows linearly with the brightness above the background."""

    background: float = 0.0
    slope: float = 0.0

    def factor(self, brightness: np.ndarray) -> np.ndarray:
        """Return the noise at this brightness, over that of the background."""
        above = (brightness - np.float32(self.background)).clip(0)
        return np.asarray(np.sqrt(1 + np.float32(self.slope) * above))


def _low_quantile(curvatures: np.ndarray) -> float:
    curvatures = curvatures[curvatures > 0]
    return float(np.quantile(curvatures, _QUANTILE)) if curvatures.size else np.inf


def noise_level(sharpness: np.ndarray) -> float:
    """Estimate the noise of a focus measure, which is infinite if it never changes."""
    noise = _low_quantile(np.abs(np.diff(sharpness, 2, axis=0)))
    if len(sharpness) > FEW_SLICES:
        return noise
    # With few, the least sharpness of each pixel bounds the noise better.
    return min(noise, _NOISE_PER_MINIMUM * float(np.median(sharpness.min(axis=0))) or noise)


def photon_noise(sharpness: np.ndarray, brightness: np.ndarray) -> PhotonNoise:
    """Estimate how the noise grows with the brightness.

    Detail can only add to the noise, so the least slope of any bright range is taken.
    """
    if len(sharpness) <= FEW_SLICES:
        return PhotonNoise()
    curvatures, brightness = np.abs(np.diff(sharpness, 2, axis=0)), brightness[1:-1]
    background, dark, *limits = np.quantile(brightness, [0.1, 0.3, *_BRIGHT_QUANTILES]).tolist()
    noise, slopes = _low_quantile(curvatures[brightness <= dark]), []
    for low, high in itertools.pairwise(limits):
        within, above = (brightness >= low) & (brightness <= high), (low + high) / 2 - background
        # A range next to the background says little about the slope.
        if above > (limits[-2] - background) / 5 > 0 and np.isfinite(noise):
            slopes.append(((_low_quantile(curvatures[within]) / noise) ** 2 - 1) / above)
    slope = min(slopes, default=0.0)
    return PhotonNoise(background, slope if 0 < slope < np.inf else 0.0)
