"""The data term of the classical ROF step, one row at a time."""

from typing import Any

import numpy as np

from ..._runtime.compiling import FIRST, routine, single
from ..._runtime.lanes import lesser, magnitude, prefetch, spread, total
from ..state import OUTLIER_REACH, Fidelity, Variation
from .rows import DATA, DATA_GAP, HALF, ONE, SCALE, TV, TV_GAP, ZERO, Place, factor_at
from .variation import pull_at, to_the_right, variation_at

_OUTLIER_SQUARE = single(OUTLIER_REACH**2)


@routine
def classical_force(data: Fidelity, row: int, x: int, own: Any, weight: float, _: Any) -> Any:
    prefetch(data.image[row], data.image.shape[1] + x)
    return weight * factor_at(data.known, row, x) * (own - data.image[row, x])


@routine
def measure_classical(
    data: Fidelity, tv: Variation, at: Place, width: int, weight: float, sums: np.ndarray
) -> None:
    u, image = tv.u[0], data.image[at.row]
    squares = gap = scale = variation = shortfall = spread(ZERO)
    for x in range(len(image)):
        own, right = u[at.row, x], to_the_right(u[at.row], x, width)
        parts = variation_at(tv, FIRST, at.row, x, own, right, u[at.below, x], u[at.behind, x])
        known = factor_at(data.known, at.row, x)
        miss = known * (own - image[x])
        slack = weight * miss + pull_at(tv, FIRST, at, x)
        # A missing pixel is free, but within the data's range (1) of its solution.
        gap += HALF / weight * known * slack * slack + (ONE - known) * magnitude(slack)
        squares += miss * miss
        variation, shortfall = variation + parts[0], shortfall + parts[1]
        scale += parts[2] + HALF * weight * lesser(miss * miss, _OUTLIER_SQUARE)
    sums[DATA], sums[DATA_GAP], sums[SCALE] = HALF * total(squares), total(gap), total(scale)
    sums[TV], sums[TV_GAP] = total(variation), total(shortfall)
