"""The flattest blocks of a sample, on whose DCT the noise's spectrum is measured.

The coefficients are split into two halves, like the squares of a chessboard. Blocks are ranked by
one half and measured on the other. Pure noise is independent between the halves, so the ranking
avoids structure without favouring blocks whose noise happens to be low.
"""

from typing import NamedTuple

import numpy as np

from ..dct import DCTBlocks

# Blocks of this side resolve correlations over a few pixels, and still fit into flat regions.
SIDE = 16
Y, X = np.mgrid[:SIDE, :SIDE]
RADIUS = np.hypot(Y, X)
IS_EVEN = (Y + X) % 2 == 0
IS_OBLIQUE = (Y > 0) & (X > 0)  # horizontal and vertical edges fill the other frequencies
IS_HIGHEST = RADIUS >= 15
# This share of the blocks is measured, but at least the equivalent of this many that do not
# overlap.
_FLAT_SHARE, _MIN_FLAT_BLOCKS = 0.08, 12
# This share of the mean power is added everywhere, for frequencies that hold nothing.
FLOOR = 1e-4


class FlatBlocks(NamedTuple):
    """The mean spectrum of the flattest blocks, relative to each block's rough variance."""

    power: np.ndarray
    next_power: np.ndarray  # of the next flattest, which are twice as many
    size: int  # the number of the flattest
    noisy: np.ndarray  # the indices of all blocks that have any noise
    ranked: list[np.ndarray]  # the same by their flatness, in the even and in the odd half

    @property
    def members(self) -> np.ndarray:
        """The indices of the blocks that are flat in either half."""
        return np.union1d(*(order[: 2 * self.size] for order in self.ranked))


def ring(inner: float, outer: float) -> np.ndarray:
    """Return the mask of the frequencies whose radius is at least `inner` and below `outer`."""
    return np.asarray((inner <= RADIUS) & (outer > RADIUS))


def _order_by_flatness(energies: np.ndarray, typical: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Order the blocks by their energy in one `half` of the frequencies, relative to `typical`.

    Low frequencies weigh most, since structure shows most in them.
    """
    weights = (half & ring(1, 9)) / (typical * np.sqrt(np.maximum(RADIUS, 1)))
    return np.argsort(np.einsum("byx,yx->b", energies, weights.astype("f4")), kind="stable")


def _mean_power(
    energies: np.ndarray, orders: list[np.ndarray], start: int, stop: int
) -> np.ndarray:
    """Average the blocks of ranks `start` to `stop`, each half in the order of the other half."""
    by_even, by_odd = (energies[order[start:stop]].mean(axis=0) for order in orders)
    power = np.where(IS_EVEN, by_odd, by_even)
    return np.asarray(power + FLOOR * power[RADIUS >= 3].mean() + 1e-30)


def flattest_blocks(blocks: DCTBlocks, variances: np.ndarray) -> FlatBlocks | None:
    """Measure the flattest blocks, or return None if too few have noise.

    `variances` is roughly proportional to each block's noise.
    """
    energies = blocks.coefficients**2
    # Blocks that are clipped flat say nothing of the noise.
    noisy = np.flatnonzero(energies[:, RADIUS >= 3].mean(axis=1) > 0.1 * variances)
    if len(noisy) < _MIN_FLAT_BLOCKS:
        return None
    energies = energies[noisy] / variances[noisy, None, None].astype(np.float32)
    count = max(
        round(_FLAT_SHARE * len(noisy)),
        min(round(_MIN_FLAT_BLOCKS * blocks.overlap**2), len(noisy) // 3),
    )
    typical = np.median(energies[:: len(noisy) // 300 + 1], axis=0)
    typical += 0.1 * np.median(typical[ring(1, 9)]) + 1e-12  # repeated pixels leave gaps
    orders = [_order_by_flatness(energies, typical, half) for half in (IS_EVEN, ~IS_EVEN)]
    power, next_power = (
        _mean_power(energies, orders, *ranks) for ranks in ((0, count), (count, 3 * count))
    )
    return FlatBlocks(power, next_power, count, noisy, [noisy[order] for order in orders])
