"""The data term of the lifted step, one row at a time.

Each kind of cost brings two routines, for the convex envelope ρ_i of one interval, in which a
position s runs from -½ to ½. With A(b) = min_s ρ_i(s) − b·s, the greatest a that a minorant of
slope b can have,

    project(cost, i, y, x, a, b, ratio)   returns A(b̃) and b̃ for the minorant nearest to (a, b)
    evaluate(cost, i, y, x, s, b)         returns ρ_i(s) and A(b)

"Nearest" is by the metric of the step sizes, Δa² + Δb² / ratio, where ratio is σ_b / σ_a.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._lifting.v_shaped import VShapedCost
from ..._runtime.compiling import dispatch_on_type, float32, routine
from ..._runtime.lanes import broadcast, is_inside, lane_sum, maximum, minimum, prefetch, where
from ..problem import AnalyticCost
from ..step_sizes import StepSizes
from ..variables import SPLIT_MASS, TVVariables
from .analytic_cost import evaluate_analytic, project_analytic
from .common import DATA, DATA_GAP, HALF, HUGE, NON_INTEGRAL, ONE, SCALE, TV, TV_GAP, ZERO, clamp
from .sampled_cost import HullTable, evaluate_sampled, project_sampled
from .schedule import Row
from .total_variation import measure_tv, to_the_right, tv_residual
from .v_shaped_cost import evaluate_v_shaped, project_v_shaped

_SPLIT_MASS = float32(SPLIT_MASS)
_NO_MASS = float32(1e-12)

project = dispatch_on_type(
    {HullTable: project_sampled, AnalyticCost: project_analytic, VShapedCost: project_v_shaped}
)
evaluate = dispatch_on_type(
    {HullTable: evaluate_sampled, AnalyticCost: evaluate_analytic, VShapedCost: evaluate_v_shaped}
)


class Lifted(NamedTuple):
    """A cost, and the fields of its `DataDuals`."""

    cost: HullTable | AnalyticCost | VShapedCost
    a: np.ndarray
    b: np.ndarray
    t: np.ndarray


@routine
def step_data_duals(
    data: Lifted,
    steps: StepSizes,
    u: Any,
    i: int,
    y: int,
    x: int,
    width: int,
    right_ends: np.ndarray,
) -> Any:
    """Move the minorant of interval `i` and the t below it, for one vector. Return λ b̄.

        (ã, b̃) = project(a + σ_a (t_(i-1) − t_i),  b + σ_b (u_i − (t_(i-1) + t_i) / 2))
        t̃_(i-1) = t_(i-1) − τ_t ((ā_i − b̄_i / 2) − (ā_(i-1) + b̄_(i-1) / 2))

    A bar is the extrapolation, 2ã − a. A row's intervals must come in their order, since
    `right_ends` carries ā + b̄ / 2 from each to the next.
    """
    a_row, b_row, t, theta = data.a[i, y], data.b[i, y], data.t, steps.relaxation
    prefetch(a_row, len(a_row) + x)
    prefetch(b_row, len(a_row) + x)
    # All mass lies above the first label. The padding has none, and so stays 0.
    t_below = t[i - 1, y, x] if i else where(is_inside(x, width), ONE, ZERO)
    t_above, old_a, old_b = broadcast(ZERO), a_row[x], b_row[x]
    if i < len(t):
        prefetch(t[i, y], len(a_row) + x)
        t_above = t[i, y, x]

    free_a = old_a + steps.sigma_a * (t_below - t_above)
    free_b = old_b + steps.sigma_b * (u - HALF * (t_below + t_above))
    greatest_a, b = project(data.cost, i, y, x, free_a, free_b, steps.sigma_b / steps.sigma_a)
    a = minimum(greatest_a, free_a)
    a_row[x], b_row[x] = old_a + theta * (a - old_a), old_b + theta * (b - old_b)

    a_bar, b_bar = a + (a - old_a), b + (b - old_b)
    if i:  # mass flows to the interval whose minorant is lower on their common label
        t[i - 1, y, x] = t_below - theta * steps.tau_t * (a_bar - HALF * b_bar - right_ends[x])
    right_ends[x] = a_bar + HALF * b_bar
    return steps.data_weight * b_bar


@routine
def measure_lifted(
    data: Lifted, tv: TVVariables, row: Row, width: int, data_weight: float, sums: np.ndarray
) -> None:
    """Write a row's `Energies`.

    The primal energy is taken at a feasible point: u and t are clamped in turn, so that
    1 ≥ u_1 ≥ t_1 ≥ u_2 ≥ … ≥ 0. With the slopes v = (p − ∇ᵀq) / λ and the masses m, a pixel's
    data part of the gap is λ times

        Σ_i (m_i ρ_i(s_i) − v_i u_i)  −  min_i (A_i(v_i) − v_i / 2 − Σ_(j<i) v_j).
    """
    u, y, zero, one = tv.u, row.here, broadcast(ZERO), broadcast(ONE)
    energy = data_gap = non_integral = variation = tv_gap = scale = zero
    for x in range(u.shape[2]):
        t_below, right, below, behind = where(is_inside(x, width), one, zero), one, one, one
        next_u, split = clamp(u[0, y, x], zero, one), zero
        # These are −Σ v_j and the minimum above, each with the first sum so far taken off.
        # In float32, the two large sums would cancel.
        lower_sum, least = zero, broadcast(HUGE)
        for i in range(len(u)):
            own, next_u, t_above = next_u, zero, zero
            if i < len(data.t):
                next_u = clamp(u[i + 1, y, x], zero, own)
                t_above = clamp(data.t[i, y, x], next_u, own)
            right = clamp(to_the_right(u[i, y], x, width), zero, right)
            below = clamp(u[i, row.below, x], zero, below)
            behind = clamp(u[i, row.behind, x], zero, behind)
            parts = measure_tv(tv, i, y, x, own, right, below, behind)
            variation, tv_gap, scale = variation + parts[0], tv_gap + parts[1], scale + parts[2]

            mass, t_below = t_below - t_above, t_above
            position = (own - t_above) / maximum(mass, _NO_MASS) - HALF
            slope = -ONE / data_weight * tv_residual(tv, i, row, x)
            cost, greatest_a = evaluate(data.cost, i, y, x, position, slope)
            primal = mass * cost - slope * own
            least = minimum(least, lower_sum + greatest_a - HALF * slope) - primal
            lower_sum, energy = lower_sum - (slope + primal), energy + mass * cost
            split = maximum(split, minimum(ONE - own, next_u))
        data_gap -= where(is_inside(x, width), least, zero)
        non_integral += where(split > _SPLIT_MASS, one, zero)
    sums[DATA], sums[DATA_GAP] = lane_sum(energy), data_weight * lane_sum(data_gap)
    sums[TV], sums[TV_GAP] = lane_sum(variation), lane_sum(tv_gap)
    sums[SCALE], sums[NON_INTEGRAL] = lane_sum(scale + data_weight * energy), lane_sum(non_integral)
