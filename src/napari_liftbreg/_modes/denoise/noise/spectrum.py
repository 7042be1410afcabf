"""The noise's power spectrum, measured on the DCT of the flattest blocks.

The coefficients are split into two halves, like the squares of a chessboard. Blocks are ranked by
one half and measured on the other. Pure noise is independent between the halves, so the ranking
avoids structure without favouring blocks whose noise happens to be low.
"""

from typing import NamedTuple

import numpy as np

from ..dct import DCTBlocks, dct_matrix
from .grain import Evidence, Grain, Verdict, judge_grain

# Blocks of this side resolve correlations over a few pixels, and still fit into flat regions.
SIDE = 16
_Y, _X = np.mgrid[:SIDE, :SIDE]
_RADIUS = np.hypot(_Y, _X)
_IS_EVEN = (_Y + _X) % 2 == 0
_IS_OBLIQUE = (_Y > 0) & (_X > 0)  # horizontal and vertical edges fill the other frequencies
_IS_HIGHEST = _RADIUS >= 15
# This share of the blocks is measured, but at least the equivalent of this many that do not
# overlap.
_FLAT_SHARE, _MIN_FLAT_BLOCKS = 0.08, 12
# If the highest frequencies keep this share of the mean power, the noise is nearly white, and a
# rise towards low ones is due to the specimen. The scanning microscopes of the FMD data set have
# over 0.75.
_WHITE_FLOOR = 0.6
# A smaller fall of the log power along each axis counts as white. White noise on photographs shows
# up to about this much.
_MIN_TILT = 0.15
# The frequencies from this radius on are beyond what a microscope's optics usually pass.
_CUTOFF = 12
# They are level if their log power varies by no more than this, beside the sampling error. It is
# under 0.1 for raw images, and over 0.3 after interpolation, demosaicing or JPEG.
_MAX_UNEVENNESS = 0.15
# This share of the mean power is added everywhere, for frequencies that hold nothing.
_FLOOR = 1e-4
# The depth of the deepest filter block, and the correlation between slices below which it is only
# sampling error.
_DEPTH, _MIN_DEPTH_CORRELATION = 8, 0.2


class Spectrum(NamedTuple):
    """The noise's power at each DCT frequency, in the plane and along z."""

    power: np.ndarray  # (SIDE, SIDE) with a mean of 1, or (1, 1) if white
    depth_power: np.ndarray
    verdict: Verdict


def _ring(inner: float, outer: float) -> np.ndarray:
    """Return the mask of the frequencies whose radius is at least `inner` and below `outer`."""
    return np.asarray((inner <= _RADIUS) & (outer > _RADIUS))


def _order_by_flatness(energies: np.ndarray, typical: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Order the blocks by their energy in one `half` of the frequencies, relative to `typical`.

    Low frequencies weigh most, since structure shows most in them.
    """
    weights = (half & _ring(1, 9)) / (typical * np.sqrt(np.maximum(_RADIUS, 1)))
    return np.argsort(np.einsum("byx,yx->b", energies, weights.astype("f4")), kind="stable")


def _mean_power(
    energies: np.ndarray, orders: list[np.ndarray], start: int, stop: int
) -> np.ndarray:
    """Average the blocks of ranks `start` to `stop`, each half in the order of the other half."""
    by_even, by_odd = (energies[order[start:stop]].mean(axis=0) for order in orders)
    power = np.where(_IS_EVEN, by_odd, by_even)
    return np.asarray(power + _FLOOR * power[_RADIUS >= 3].mean() + 1e-30)


def _fit_blur_spectrum(power: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Fit the spectrum of a short separable blur to `power` within `band`.

    The model is log power = a + b cos ω_y + c cos ω_x, and it is returned for all frequencies.
    """
    terms = np.stack([np.ones(_Y.shape), *np.cos(np.pi / SIDE * np.array([_Y, _X]))], axis=-1)
    band = band & _IS_OBLIQUE
    fitted = np.linalg.lstsq(terms[band], np.log(power[band]))[0]
    return np.asarray(np.exp(terms @ fitted))


def _separable_spectrum(power: np.ndarray, rounding: float) -> np.ndarray:
    """Fit a product of two profiles to the finest frequencies, and return it for all.

    White noise that was blurred along rows and along columns has such a spectrum. The finest
    frequencies of each axis, paired with all of the other, determine both profiles. The white
    noise of rounding came after the blur, and is taken off for the fit.
    """
    from scipy.ndimage import uniform_filter1d

    terms, band = np.dstack([np.eye(SIDE)[_Y], np.eye(SIDE)[_X]]), _RADIUS >= _CUTOFF
    floor = min(rounding + _FLOOR * power[_RADIUS >= 3].mean(), 1.2 * power[_IS_HIGHEST].mean())
    blurred = np.maximum(power[band] - floor, 0.01 * power[band])
    weights = blurred / power[band]
    fitted = np.linalg.lstsq(weights[:, None] * terms[band], weights * np.log(blurred))[0]
    profiles = fitted.reshape(2, SIDE)
    profiles[:, 0] = profiles[:, 1]  # edges along the axes fill these
    profiles[:, :8] = uniform_filter1d(profiles, 3)[:, :8]
    return np.asarray(np.exp(np.add.outer(*profiles)) + floor)


def _smooth_spectrum(power: np.ndarray) -> np.ndarray:
    """Smooth the spectrum's ratio to a product of two profiles, which keeps steep falls intact."""
    from scipy.ndimage import uniform_filter

    logarithm = np.log(power)
    product = logarithm.mean(0) + logarithm.mean(1, keepdims=True) - logarithm.mean()
    return np.asarray(np.exp(product) * uniform_filter((power / np.exp(product)).clip(max=4), 3))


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


def _skew(coefficients: np.ndarray, passed: np.ndarray) -> float:
    """Return the mean skew of blocks under a filter that has the gains `passed`."""
    from scipy.fft import idctn

    pixels = idctn(coefficients * passed, axes=(1, 2), norm="ortho")[:, 2:-2, 2:-2]
    sizes = np.sqrt(np.mean(pixels**2, axis=(1, 2))) + 1e-30
    return float(np.mean(np.mean(pixels**3, axis=(1, 2)) / sizes**3))


def _has_floor(power: np.ndarray, independent_blocks: float, rounding: float) -> bool:
    """Return whether the finest frequencies are level, at well over the variance `rounding`."""
    from scipy.ndimage import uniform_filter

    finest = uniform_filter(power, 3)[_RADIUS > _CUTOFF]
    sampling_error = np.sqrt(2 / (9 * independent_blocks))
    is_level = np.log(finest).std() < np.hypot(_MAX_UNEVENNESS, 2 * sampling_error)
    return bool(is_level and finest.mean() > max(2 * rounding, 3 * _FLOOR * power.mean()))


def _nearly_white(power: np.ndarray) -> np.ndarray:
    """Fit a slight blur to the finer frequencies, or none if it is within the error."""
    fitted = np.minimum(
        _fit_blur_spectrum(power, _RADIUS >= 8), power[_ring(5, 8) & _IS_OBLIQUE].mean()
    )
    return np.ones_like(power) if np.log(fitted[0, 0] / fitted[-1, -1]) < 2 * _MIN_TILT else fitted


def _with_coarsest_extrapolated(power: np.ndarray) -> tuple[np.ndarray, float]:
    """Replace the frequencies that structure dominates, and say how far they rose."""
    trend = _fit_blur_spectrum(power, _ring(3, 7))
    rise = float(np.exp(np.log(power / trend)[_ring(2, 3) & _IS_OBLIQUE].mean()))
    power = np.where(_RADIUS < 3, rise * trend, power)
    power[0], power[:, 0] = (
        np.minimum(power[0], 1.2 * power[1]),
        np.minimum(power[:, 0], 1.2 * power[:, 1]),
    )
    return _smooth_spectrum(power), rise


def measure_spectrum(
    blocks: DCTBlocks,
    variances: np.ndarray,
    rounding: float,
    photon_variances: np.ndarray | None,
    given: Verdict | None,
    colour_share: float | None,
) -> Spectrum:
    """Estimate the noise's spectrum. `variances` is roughly proportional to each block's noise.

    Nearly white noise gets a smooth fit to its high frequencies. Otherwise the flattest blocks have
    grain, which `judge_grain` takes for noise or for specimen unless a verdict is `given`. Noise
    keeps its measured spectrum. Under a specimen, the noise is read from the finest frequencies.

    `rounding` is the variance that rounding gave the pixels, and `photon_variances` that of each
    block's photons, if it is known.
    """
    energies = blocks.coefficients**2
    # Blocks that are clipped flat say nothing of the noise.
    noisy = np.flatnonzero(energies[:, _RADIUS >= 3].mean(axis=1) > 0.1 * variances)
    if len(noisy) < _MIN_FLAT_BLOCKS:
        verdict = Verdict(Grain.NONE, "too little of the image has noise to show otherwise")
        return Spectrum(np.ones((1, 1)), np.ones(1), verdict)
    energies = energies[noisy] / variances[noisy, None, None].astype(np.float32)
    count = max(
        round(_FLAT_SHARE * len(noisy)),
        min(round(_MIN_FLAT_BLOCKS * blocks.overlap**2), len(noisy) // 3),
    )
    typical = np.median(energies[:: len(noisy) // 300 + 1], axis=0)
    typical += 0.1 * np.median(typical[_ring(1, 9)]) + 1e-12  # repeated pixels leave gaps
    orders = [_order_by_flatness(energies, typical, half) for half in (_IS_EVEN, ~_IS_EVEN)]
    power = _mean_power(energies, orders, 0, count)
    flat = noisy[np.union1d(*(order[: 2 * count] for order in orders))]

    rounding *= float(np.mean(1 / variances[flat]))

    is_nearly_white = (
        power[_IS_HIGHEST].mean() > _WHITE_FLOOR * power[_IS_OBLIQUE & (_RADIUS >= 3)].mean()
    )
    if is_nearly_white and not (given and given.grain is Grain.NOISE):
        verdict = Verdict(Grain.NONE, "the flattest parts have a nearly level spectrum")
        power = _nearly_white(power)
    else:
        whole, rise = _with_coarsest_extrapolated(power)
        separable, grainy = _separable_spectrum(power, rounding), _ring(2, 7) & _IS_OBLIQUE
        fine = (_RADIUS >= _CUTOFF) & _IS_OBLIQUE
        next_flattest = _mean_power(energies, orders, count, 3 * count) / power
        evidence = Evidence(
            _has_floor(power, count / blocks.overlap, rounding),
            excess=float(np.exp(np.log(power / separable)[grainy].mean())),
            skew=_skew(blocks.coefficients[flat], (_RADIUS >= 2) * np.exp(-(_RADIUS**2) / 60)),
            fine_skew=_skew(blocks.coefficients[flat], _RADIUS >= 8),
            picture=blocks.coefficients[:, 0, 0].var()
            / (power[_ring(1, 3)].mean() * variances[noisy].mean()),
            fall=power[_ring(2, 4) & _IS_OBLIQUE].mean() / power[_ring(6, 8) & _IS_OBLIQUE].mean(),
            rise=rise,
            unevenness=float(np.average(next_flattest[grainy], weights=power[grainy])),
            fine_unevenness=float(np.average(next_flattest[fine], weights=power[fine])),
            colour_share=colour_share,
            over_photons=None
            if photon_variances is None
            else whole.mean() * variances[flat].mean() / (photon_variances[flat].mean() + 1e-30),
        )
        verdict = given or judge_grain(evidence)
        if verdict.grain is Grain.NOISE:
            power = whole
        elif evidence.has_floor or given or not evidence.has_noise_as_detail:
            power = np.ones_like(power)
        else:
            power = np.minimum(separable, whole)
    power /= power.mean()
    depth_power = np.ones(1)
    if blocks.depth.any() and verdict.grain is not Grain.SPECIMEN:
        band = (_RADIUS >= 4) & _IS_EVEN & (power > 0.3)
        whitened = blocks.coefficients[:, band] / np.sqrt(power[band])
        depth_power = _depth_power(blocks, whitened, noisy[orders[1][:count]])
    return Spectrum(power if np.ptp(power) else np.ones((1, 1)), depth_power, verdict)
