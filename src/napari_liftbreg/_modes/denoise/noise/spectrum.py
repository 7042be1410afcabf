"""The noise's power spectrum, measured on the DCT of the flattest blocks.

The coefficients are split into two halves, like the squares of a chessboard. Blocks are ranked by
one half and measured on the other. Pure noise is independent between the halves, so the ranking
avoids structure without favouring blocks whose noise happens to be low.
"""

from typing import NamedTuple

import numpy as np

from ..dct import DCTBlocks, dct_matrix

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
# The spectrum of noise levels off towards low frequencies, and is alike in all blocks. The product
# of the departures from these two properties is below 1.7 for real and simulated noise, and over
# 2.3 for photographed textures.
_MAX_DEPARTURE = 2.0
# This share of the mean power is added everywhere, for frequencies that hold nothing.
_FLOOR = 1e-4
# The depth of the deepest filter block, and the correlation between slices below which it is only
# sampling error.
_DEPTH, _MIN_DEPTH_CORRELATION = 8, 0.2


class Spectrum(NamedTuple):
    """The noise's power at each DCT frequency, in the plane and along z."""

    power: np.ndarray  # (SIDE, SIDE) with a mean of 1, or (1, 1) if white
    depth_power: np.ndarray
    is_texture: bool = False  # even the flattest blocks hold more structure than noise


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


def measure_spectrum(blocks: DCTBlocks, variances: np.ndarray) -> Spectrum:
    """Estimate the noise's spectrum. `variances` is roughly proportional to each block's noise.

    Nearly white noise gets a smooth fit to its high frequencies. Clearly correlated noise keeps its
    measured spectrum, with the lowest frequencies extrapolated, since structure dominates them. If
    the spectrum looks more like a texture than like noise, the noise is taken to be white.
    """
    energies = blocks.coefficients**2
    # Blocks that are padded or clipped flat say nothing of the noise.
    noisy = np.flatnonzero(energies[:, _RADIUS >= 3].mean(axis=1) > 0.1 * variances)
    if len(noisy) < _MIN_FLAT_BLOCKS:
        return Spectrum(np.ones((1, 1)), np.ones(1))
    energies = energies[noisy] / variances[noisy, None, None].astype(np.float32)
    count = max(
        round(_FLAT_SHARE * len(noisy)),
        min(round(_MIN_FLAT_BLOCKS * blocks.overlap**2), len(noisy) // 3),
    )
    typical = np.median(energies[:: len(noisy) // 300 + 1], axis=0)
    typical += 0.1 * np.median(typical[_ring(1, 9)]) + 1e-12  # repeated pixels leave gaps
    orders = [_order_by_flatness(energies, typical, half) for half in (_IS_EVEN, ~_IS_EVEN)]
    power = _mean_power(energies, orders, 0, count)

    is_texture = False
    if power[_IS_HIGHEST].mean() > _WHITE_FLOOR * power[_IS_OBLIQUE & (_RADIUS >= 3)].mean():
        power = np.minimum(
            _fit_blur_spectrum(power, _RADIUS >= 8), power[_ring(5, 8) & _IS_OBLIQUE].mean()
        )
        if np.log(power[0, 0] / power[-1, -1]) < 2 * _MIN_TILT:
            power = np.ones_like(power)
    else:
        trend = _fit_blur_spectrum(power, _ring(3, 7))
        rise = np.exp(np.log(power / trend)[_ring(2, 3) & _IS_OBLIQUE].mean())
        middle = _ring(3, 8) & _IS_OBLIQUE
        excess = np.average(
            (_mean_power(energies, orders, count, 3 * count) / power)[middle], weights=power[middle]
        )
        is_texture = bool(max(rise, 1) * max(excess, 1) ** 2 > _MAX_DEPARTURE)
        power = np.where(_RADIUS < 3, rise * trend, power)
        power[0], power[:, 0] = (
            np.minimum(power[0], 1.2 * power[1]),
            np.minimum(power[:, 0], 1.2 * power[:, 1]),
        )
        power = np.ones_like(power) if is_texture else _smooth_spectrum(power)
    power /= power.mean()
    depth_power = np.ones(1)
    if blocks.depth.any() and not is_texture:
        band = (_RADIUS >= 4) & _IS_EVEN & (power > 0.3)
        whitened = blocks.coefficients[:, band] / np.sqrt(power[band])
        depth_power = _depth_power(blocks, whitened, noisy[orders[1][:count]])
    return Spectrum(power if np.ptp(power) else np.ones((1, 1)), depth_power, is_texture)
