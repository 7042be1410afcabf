"""The noise's power spectrum, in the plane and along z."""

import functools
from typing import NamedTuple

import numpy as np

from ..dct import DCTBlocks, dct_matrix
from .evidence import Photons, gather_evidence
from .flat_blocks import (
    IS_EVEN,
    IS_HIGHEST,
    IS_OBLIQUE,
    RADIUS,
    flattest_blocks,
)
from .grain import Evidence, Grain, Verdict, judge_grain
from .spectrum_fits import nearly_white, separable_spectrum, with_coarsest_extrapolated

# If the highest frequencies keep this share of the mean power, the noise is nearly white, and a
# rise towards low ones is due to the specimen. The scanning microscopes of the FMD data set have
# over 0.75.
_WHITE_FLOOR = 0.6
# The depth of the deepest filter block, and the correlation between slices below which it is only
# sampling error.
_DEPTH, _MIN_DEPTH_CORRELATION = 8, 0.2


class Spectrum(NamedTuple):
    """The noise's power at each DCT frequency, in the plane and along z."""

    power: np.ndarray  # (SIDE, SIDE) with a mean of 1, or (1, 1) if white
    depth_power: np.ndarray
    verdict: Verdict


def _depth_power(blocks: DCTBlocks, whitened: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Estimate the spectrum along z, or return a single 1 if the slices' noise is independent.

    The high-frequency coefficients `whitened` of the `flat` blocks are correlated with those at the
    same place in the following slices.
    """
    index_of = {key: k for k, key in enumerate(zip(blocks.plane, blocks.depth, strict=True))}
    correlations = [1.0]
    for lag in range(1, _DEPTH // 2):
        found = ((k, index_of.get((blocks.plane[k], blocks.depth[k] + lag))) for k in flat)
        pairs = np.array([pair for pair in found if pair[1] is not None], int).reshape(-1, 2)
        one, other = whitened[pairs.T]
        sizes = np.sqrt((one**2).sum(axis=1) * (other**2).sum(axis=1)) + 1e-30
        correlation = float(np.median((one * other).sum(axis=1) / sizes)) if len(pairs) else 0.0
        if correlation < _MIN_DEPTH_CORRELATION / lag:
            break
        correlations.append(correlation)
    # What every slice has is the specimen, or a pattern that no blur along z removes.
    persists = len(correlations) > 2 and correlations[-1] > 0.7 * correlations[1]
    if len(correlations) == 1 or persists:
        return np.ones(1)
    lags, basis = np.abs(np.subtract.outer(*[np.arange(_DEPTH)] * 2)), dct_matrix(_DEPTH)
    covariance = np.pad(correlations, (0, _DEPTH))[lags]
    power = np.einsum("ki,ij,kj->k", basis, covariance, basis).clip(0.01)
    return np.asarray(power / power.mean())


def measure_spectrum(
    blocks: DCTBlocks,
    variances: np.ndarray,
    rounding: float,
    photons: Photons | None,
    given: Verdict | None,
    colour_share: float | None,
) -> Spectrum:
    """Estimate the noise's spectrum. `variances` is roughly proportional to each block's noise.

    Nearly white noise gets a smooth fit to its high frequencies. Otherwise the flattest blocks have
    grain, which `judge_grain` takes for noise or for specimen unless a verdict is `given`. Noise
    keeps its measured spectrum. Under a specimen, the noise is read from the finest frequencies.

    `rounding` is the variance that rounding gave the pixels. `photons` are given with a camera.
    """
    flat = flattest_blocks(blocks, variances)
    if flat is None:
        verdict = Verdict(Grain.NONE, "too little of the image has noise to show any")
        return Spectrum(np.ones((1, 1)), np.ones(1), verdict)
    power = flat.power
    rounding *= float(np.mean(1 / variances[flat.members]))

    @functools.cache
    def gather() -> Evidence:
        return gather_evidence(blocks, flat, variances, rounding, photons, colour_share)

    def may_be_crowded(level: np.ndarray) -> bool:
        """Whether a slightly tilted spectrum is that of skewed grain, with no picture beside it."""
        return bool(np.ptp(level)) and (found := gather()).is_skewed and not found.is_on_picture

    floor_share = power[IS_HIGHEST].mean() / power[IS_OBLIQUE & (RADIUS >= 3)].mean()
    if given is not None:
        verdict = given
        power = (
            with_coarsest_extrapolated(power)[0]
            if given.grain is Grain.NOISE
            else np.ones_like(power)
        )
    elif floor_share > _WHITE_FLOOR and not may_be_crowded(level := nearly_white(power)):
        verdict = Verdict(Grain.NONE, "the flattest parts have a nearly level spectrum")
        power = level
    else:
        evidence = gather()
        verdict, whole = judge_grain(evidence), with_coarsest_extrapolated(power)[0]
        if verdict.grain is Grain.NOISE:
            power = whole
        elif evidence.lies_on_blurred_noise and not verdict.is_doubtful:
            # In doubt that blur may be the specimen's own, and would take much of it along.
            power = np.minimum(separable_spectrum(power, rounding), whole)
        else:
            power = np.ones_like(power)
    power /= power.mean()
    depth_power = np.ones(1)
    if blocks.depth.any() and verdict.grain is not Grain.SPECIMEN:
        band = (RADIUS >= 4) & IS_EVEN & (power > 0.3)
        whitened = blocks.coefficients[:, band] / np.sqrt(power[band])
        depth_power = _depth_power(blocks, whitened, flat.ranked[1][: flat.size])
    return Spectrum(power if np.ptp(power) else np.ones((1, 1)), depth_power, verdict)
