"""The data term of the classical ROF step, one row at a time."""

from typing import Any

import numpy as np

from ..._runtime.compiling import float32, routine
from ..._runtime.lanes import absolute, broadcast, lane_sum, minimum, prefetch
from ..problem import QuadraticCost
from ..step_sizes import StepSizes
from ..variables import OUTLIER_BOUND, TVVariables
from .common import DATA, DATA_GAP, HALF, ONE, SCALE, TV, TV_GAP, ZERO, factor_at
from .schedule import Row
from .total_variation import measure_tv, to_the_right, tv_residual

_OUTLIER_SQUARE = float32(OUTLIER_BOUND**2)


@routine
def quadratic_gradient(
    data: QuadraticCost,
    steps: StepSizes,
    u: Any,
    layer: int,
    y: int,
    x: int,
    width: int,
    spare_row: np.ndarray,
) -> Any:
    """Return λ (u − f), and 0 at missing pixels. The arguments are those of `step_data_duals`."""
    prefetch(data.image[y], data.image.shape[1] + x)
    return steps.data_weight * factor_at(data.known, y, x) * (u - data.image[y, x])


@routine
def measure_quadratic(
    data: QuadraticCost, tv: TVVariables, row: Row, width: int, data_weight: float, sums: np.ndarray
) -> None:
    """Write a row's `Energies`. The data part of the gap is (λ (u − f) + ∇ᵀq − p)² / 2λ."""
    u, y = tv.u[0], row.here
    image, here, below, behind = data.image[y], u[y], u[row.below], u[row.behind]
    squares = data_gap = scale = variation = tv_gap = broadcast(ZERO)
    for x in range(len(image)):
        own, known = here[x], factor_at(data.known, y, x)
        parts = measure_tv(tv, 0, y, x, own, to_the_right(here, x, width), below[x], behind[x])
        misfit = known * (own - image[x])
        gradient = data_weight * misfit + tv_residual(tv, 0, row, x)
        # A missing pixel has no cost, but it lies within the data's range (1) of its solution.
        data_gap += HALF / data_weight * known * gradient * gradient
        data_gap += (ONE - known) * absolute(gradient)
        squares += misfit * misfit
        variation, tv_gap = variation + parts[0], tv_gap + parts[1]
        scale += parts[2] + HALF * data_weight * minimum(misfit * misfit, _OUTLIER_SQUARE)
    sums[DATA], sums[DATA_GAP] = HALF * lane_sum(squares), lane_sum(data_gap)
    sums[TV], sums[TV_GAP], sums[SCALE] = lane_sum(variation), lane_sum(tv_gap), lane_sum(scale)
