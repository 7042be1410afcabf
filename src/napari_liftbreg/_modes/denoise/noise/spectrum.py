"""How neighbours share the noise, read from the flattest blocks.

Blocks are chosen by one half of their cosines and measured on the other. Pure noise is
independent between the halves, so the choice avoids structure without favouring low noise.
"""

from typing import NamedTuple

import numpy as np

from ..cosines import Blocks, cosines

SIDE = 16  # resolves correlations over a few pixels, and still finds flat places
_Y, _X = np.mgrid[:SIDE, :SIDE]
_RADIUS = np.hypot(_Y, _X)
_IS_EVEN = (_Y + _X) % 2 == 0
_IS_OBLIQUE = (_Y > 0) & (_X > 0)  # upright and level edges fill the other cosines
_CORNER = _RADIUS >= 15
_FLATTEST, _FEWEST = 0.08, 12  # a share of the blocks, and a number of separate ones
# With this share of its mean power left in the finest cosines, the noise is nearly white, and
# a rise towards coarse ones is the specimen. FMD's scanning microscopes have over 0.75.
_WHITE_FLOOR = 0.6
_LEAST_TILT = 0.15  # in the logarithm; white noise on photographs shows up to about this
# Noise levels off towards coarse cosines, and is alike in all blocks. The product of the two
# departures is below 1.7 for real and simulated noise, and over 2.3 for photographed textures.
_MOST_DEPARTURE = 2.0
_FLOOR = 1e-4  # of the mean power, for cosines that hold nothing
_DEPTH, _LEAST_DEPTH_CORRELATION = 8, 0.2  # the deepest block; less is sampling error


class Spectrum(NamedTuple):
    power: np.ndarray  # (SIDE, SIDE) with a mean of 1, or (1, 1) if white
    depth_power: np.ndarray
    is_texture: bool = False  # even the flattest blocks hold more structure than noise


def _ring(inner: float, outer: float) -> np.ndarray:
    return np.asarray((inner <= _RADIUS) & (outer > _RADIUS))


def _flattest_first(energies: np.ndarray, usual: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Structure shows most in coarse cosines."""
    weights = (half & _ring(1, 9)) / (usual * np.sqrt(np.maximum(_RADIUS, 1)))
    return np.argsort(np.einsum("byx,yx->b", energies, weights.astype("f4")), kind="stable")


def _power_in(energies: np.ndarray, orders: list[np.ndarray], start: int, stop: int) -> np.ndarray:
    by_even, by_odd = (energies[order[start:stop]].mean(axis=0) for order in orders)
    power = np.where(_IS_EVEN, by_odd, by_even)
    return np.asarray(power + _FLOOR * power[_RADIUS >= 3].mean() + 1e-30)


def _trend(power: np.ndarray, band: np.ndarray) -> np.ndarray:
    """The spectrum of a short blur along each axis that fits `power` within `band`."""
    terms = np.stack([np.ones(_Y.shape), *np.cos(np.pi / SIDE * np.array([_Y, _X]))], axis=-1)
    band = band & _IS_OBLIQUE
    fitted = np.linalg.lstsq(terms[band], np.log(power[band]))[0]
    return np.asarray(np.exp(terms @ fitted))


def _smoothed(power: np.ndarray) -> np.ndarray:
    """Only what departs from a product of two profiles is smoothed, so steep falls stay."""
    from scipy.ndimage import uniform_filter

    logarithm = np.log(power)
    product = logarithm.mean(0) + logarithm.mean(1, keepdims=True) - logarithm.mean()
    return np.asarray(np.exp(product) * uniform_filter((power / np.exp(product)).clip(max=4), 3))


def _depth_power(blocks: Blocks, whitened: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """From how the fine cosines of flat blocks recur in the slices behind them."""
    place = {key: k for k, key in enumerate(zip(blocks.plane, blocks.depth, strict=True))}
    correlations = [1.0]
    for lag in range(1, _DEPTH // 2):
        found = ((k, place.get((blocks.plane[k], blocks.depth[k] + lag))) for k in flat)
        pairs = np.array([pair for pair in found if pair[1] is not None], int).reshape(-1, 2)
        one, other = whitened[pairs.T]
        sizes = np.sqrt((one**2).sum(axis=1) * (other**2).sum(axis=1)) + 1e-30
        shared = float(np.median((one * other).sum(axis=1) / sizes)) if len(pairs) else 0.0
        if shared < _LEAST_DEPTH_CORRELATION / lag:
            break
        correlations.append(shared)
    # What every slice has is the specimen, or a pattern that no blur along z removes.
    persists = len(correlations) > 2 and correlations[-1] > 0.7 * correlations[1]
    if len(correlations) == 1 or persists:
        return np.ones(1)
    lags, basis = np.abs(np.subtract.outer(*[np.arange(_DEPTH)] * 2)), cosines(_DEPTH)
    covariance = np.pad(correlations, (0, _DEPTH))[lags]
    power = np.einsum("ki,ij,kj->k", basis, covariance, basis).clip(0.01)
    return np.asarray(power / power.mean())


def measure_spectrum(blocks: Blocks, variances: np.ndarray) -> Spectrum:
    """`variances` is about proportional to each block's noise."""
    energies = blocks.coefficients**2
    # Blocks that are padded or clipped flat say nothing of the noise.
    alive = np.flatnonzero(energies[:, _RADIUS >= 3].mean(axis=1) > 0.1 * variances)
    if len(alive) < _FEWEST:
        return Spectrum(np.ones((1, 1)), np.ones(1))
    energies = energies[alive] / variances[alive, None, None].astype(np.float32)
    count = max(
        round(_FLATTEST * len(alive)), min(round(_FEWEST * blocks.overlap**2), len(alive) // 3)
    )
    usual = np.median(energies[:: len(alive) // 300 + 1], axis=0)
    usual += 0.1 * np.median(usual[_ring(1, 9)]) + 1e-12  # repeated pixels leave cosines empty
    orders = [_flattest_first(energies, usual, half) for half in (_IS_EVEN, ~_IS_EVEN)]
    power = _power_in(energies, orders, 0, count)

    is_texture = False
    if power[_CORNER].mean() > _WHITE_FLOOR * power[_IS_OBLIQUE & (_RADIUS >= 3)].mean():
        power = np.minimum(_trend(power, _RADIUS >= 8), power[_ring(5, 8) & _IS_OBLIQUE].mean())
        if np.log(power[0, 0] / power[-1, -1]) < 2 * _LEAST_TILT:
            power = np.ones_like(power)
    else:
        trend = _trend(power, _ring(3, 7))
        rise = np.exp(np.log(power / trend)[_ring(2, 3) & _IS_OBLIQUE].mean())
        middle = _ring(3, 8) & _IS_OBLIQUE
        unlike = np.average(
            (_power_in(energies, orders, count, 3 * count) / power)[middle], weights=power[middle]
        )
        is_texture = bool(max(rise, 1) * max(unlike, 1) ** 2 > _MOST_DEPARTURE)
        power = np.where(_RADIUS < 3, rise * trend, power)
        power[0], power[:, 0] = (
            np.minimum(power[0], 1.2 * power[1]),
            np.minimum(power[:, 0], 1.2 * power[:, 1]),
        )
        power = np.ones_like(power) if is_texture else _smoothed(power)
    power /= power.mean()
    depth_power = np.ones(1)
    if blocks.depth.any() and not is_texture:
        band = (_RADIUS >= 4) & _IS_EVEN & (power > 0.3)
        whitened = blocks.coefficients[:, band] / np.sqrt(power[band])
        depth_power = _depth_power(blocks, whitened, alive[orders[1][:count]])
    return Spectrum(power if np.ptp(power) else np.ones((1, 1)), depth_power, is_texture)
