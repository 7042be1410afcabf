"""Gathering the evidence by which `grain.py` tells noise from a specimen."""

from typing import NamedTuple

import numpy as np

from ..dct import DCTBlocks
from .flat_blocks import (
    FLOOR,
    IS_OBLIQUE,
    RADIUS,
    FlatBlocks,
    ring,
)
from .grain import Evidence
from .spectrum_fits import CUTOFF, separable_misfit, separable_spectrum, with_coarsest_extrapolated

# The finest frequencies are level if their log power varies by no more than this, beside the
# sampling error. It is under 0.1 for raw images, and over 0.3 after interpolation or JPEG.
_MAX_FLOOR_DEVIATION = 0.15
# The filters that pass the grain and the finest detail. The first leaves out ramps.
_GRAIN_FILTER, _DETAIL_FILTER = (RADIUS >= 2) * np.exp(-(RADIUS**2) / 60), RADIUS >= 8


class Photons(NamedTuple):
    """The variance of each block's photons. Without the camera's offset it is an upper bound."""

    variances: np.ndarray
    knows_offset: bool


def _skew(coefficients: np.ndarray, passed: np.ndarray) -> float:
    """Return the mean skew of blocks under a filter that has the gains `passed`."""
    from scipy.fft import idctn

    pixels = idctn(coefficients * passed, axes=(1, 2), norm="ortho")[:, 2:-2, 2:-2]
    sizes = np.sqrt(np.mean(pixels**2, axis=(1, 2))) + 1e-30
    return float(np.mean(np.mean(pixels**3, axis=(1, 2)) / sizes**3))


def _broad_variance(values: np.ndarray) -> float:
    """Return the variance with the highest and lowest fifth clipped, scaled as a Gaussian's."""
    return float(values.clip(*np.quantile(values, [0.2, 0.8])).var() / 0.42)


def _second_correlation(profile: np.ndarray) -> float:
    """Return the correlation of pixels that are two apart, from the power along their axis."""
    frequencies = np.pi * np.arange(len(profile)) / len(profile)
    weights = np.where(frequencies, 1, 0.5) * profile
    return float(np.average(np.cos(2 * frequencies), weights=weights))


def _has_floor(power: np.ndarray, independent_blocks: float, rounding: float) -> bool:
    """Return whether the finest frequencies are level, at well over the variance `rounding`."""
    from scipy.ndimage import uniform_filter

    finest = uniform_filter(power, 3)[RADIUS > CUTOFF]
    sampling_error = np.sqrt(2 / (9 * independent_blocks))
    is_level = np.log(finest).std() < np.hypot(_MAX_FLOOR_DEVIATION, 2 * sampling_error)
    return bool(is_level and finest.mean() > max(2 * rounding, 3 * FLOOR * power.mean()))


def gather_evidence(
    blocks: DCTBlocks,
    flat: FlatBlocks,
    variances: np.ndarray,
    rounding: float,
    photons: Photons | None,
    colour_share: float | None,
) -> Evidence:
    """Measure the figures of `Evidence`. `rounding` is in the units of the flat blocks' power."""
    power, members = flat.power, flat.members
    whole, rise = with_coarsest_extrapolated(power)
    grain, detail = ring(2, 7) & IS_OBLIQUE, (RADIUS >= CUTOFF) & IS_OBLIQUE
    means_by_grain = power[ring(1, 3)].mean() * variances[flat.noisy].mean()
    over_photons = None
    if photons is not None:
        variance = whole.mean() * variances[members].mean()
        over_photons = variance / (photons.variances[members].mean() + 1e-30)
    corner, least = power[RADIUS >= 18].mean(), rounding + FLOOR * power[RADIUS >= 3].mean()
    with_floor = min(separable_misfit(power, share * corner) for share in (0.3, 0.6, 0.8, 0.95))
    separable = separable_spectrum(power, rounding)
    return Evidence(
        reach=max(_second_correlation(separable.mean(axis=axis)) for axis in (0, 1)),
        floor_gain=separable_misfit(power, min(least, corner)) / with_floor,
        finest=corner / least,
        anisotropy=np.exp(abs(np.log(power[1:4, 8:14].mean() / power[8:14, 1:4].mean()))),
        rebound=power[ring(16, 18)].mean() / power[ring(13, 15)].mean(),
        peak=power[(RADIUS >= 5) & IS_OBLIQUE].max() / np.median(power[ring(1, 5)]),
        has_floor=_has_floor(power, flat.size / blocks.overlap, rounding),
        excess=np.exp(np.log(power / separable)[grain].mean()),
        skew=_skew(blocks.coefficients[members], _GRAIN_FILTER),
        fine_skew=_skew(blocks.coefficients[members], _DETAIL_FILTER),
        picture=blocks.coefficients[:, 0, 0].var() / means_by_grain,
        broad_picture=_broad_variance(blocks.coefficients[:, 0, 0]) / means_by_grain,
        fall=power[ring(2, 4) & IS_OBLIQUE].mean() / power[ring(6, 8) & IS_OBLIQUE].mean(),
        rise=rise,
        unevenness=flat.next_power[grain].sum() / power[grain].sum(),
        fine_unevenness=flat.next_power[detail].sum() / power[detail].sum(),
        colour_share=colour_share,
        over_photons=over_photons,
        knows_offset=photons is not None and photons.knows_offset,
    )
