"""The data term of the lifted step, one row at a time."""

from typing import NamedTuple

import numpy as np

from ..._lifting.wells import Wells
from ..._runtime.compiling import by_kind, routine, single
from ..._runtime.lanes import greater, lesser, prefetch, spread, total, where, within
from ..state import SPLIT_MASS, Arcs, Rates, Variation
from .arcs import measure_arcs, project_on_arcs
from .hulls import LaneHulls, measure_hulls, project_on_hulls
from .rows import (
    DATA,
    DATA_GAP,
    HALF,
    HUGE,
    NON_INTEGRAL,
    ONE,
    SCALE,
    TV,
    TV_GAP,
    ZERO,
    Place,
    clamp,
)
from .variation import pull_at, to_the_right, variation_at
from .wells import measure_wells, project_on_wells

_SPLIT_MASS = single(SPLIT_MASS)
_NO_MASS = single(1e-12)

project = by_kind({LaneHulls: project_on_hulls, Arcs: project_on_arcs, Wells: project_on_wells})
_measure = by_kind({LaneHulls: measure_hulls, Arcs: measure_arcs, Wells: measure_wells})


class Lifted(NamedTuple):
    """The cost, and the fields of `Lines`."""

    cost: LaneHulls | Arcs | Wells
    t: np.ndarray
    height: np.ndarray
    slope: np.ndarray


@routine
def push_lifted(
    data: Lifted,
    u: np.ndarray,
    i: int,
    row: int,
    width: int,
    rates: Rates,
    out: np.ndarray,
    start: int,
    right_end: np.ndarray,
) -> None:
    """Move an interval's line and the t before it, and write its force on u to `out[start]`.

    Intervals come in their order.
    """
    here, heights, slopes, t = u[i, row], data.height[i, row], data.slope[i, row], data.t
    skew, relax, end = rates.slope / rates.height, rates.relaxation, len(here)
    for x in range(end):
        prefetch(heights, end + x)
        prefetch(slopes, end + x)
        # The padding has no mass, and so stays 0.
        before = t[i - 1, row, x] if i else where(within(x, width), ONE, ZERO)
        after, old_height, old_slope = spread(ZERO), heights[x], slopes[x]
        if i < len(t):
            prefetch(t[i, row], end + x)
            after = t[i, row, x]
        free_height = old_height + rates.height * (before - after)
        free_slope = old_slope + rates.slope * (here[x] - HALF * (before + after))
        height, slope = project(data.cost, i, row, x, free_height, free_slope, skew)
        height = lesser(height, free_height)
        heights[x] = old_height + relax * (height - old_height)
        slopes[x] = old_slope + relax * (slope - old_slope)
        height, slope = height + (height - old_height), slope + (slope - old_slope)
        out[start + x] = rates.fidelity * slope
        if i:  # mass flows to the interval whose line is lower at their common label
            t[i - 1, row, x] = before - relax * rates.t * (height - HALF * slope - right_end[x])
        right_end[x] = height + HALF * slope


@routine
def measure_lifted(
    data: Lifted, tv: Variation, at: Place, width: int, weight: float, sums: np.ndarray
) -> None:
    """The primal energy is that of the feasible point 1 ≥ u_1 ≥ u_2 ≥ … ≥ 0."""
    u, row, zero, one = tv.u, at.row, spread(ZERO), spread(ONE)
    energy = gap = non_integral = variation = shortfall = scale = zero
    for x in range(u.shape[2]):
        before, right, below, behind = where(within(x, width), one, zero), one, one, one
        above, passed, lowest, split = clamp(u[0, row, x], zero, one), zero, spread(HUGE), zero
        for i in range(len(u)):
            own, above, after = above, zero, zero
            if i < len(data.t):
                above = clamp(u[i + 1, row, x], zero, own)
                after = clamp(data.t[i, row, x], above, own)
            right = clamp(to_the_right(u[i, row], x, width), zero, right)
            below = clamp(u[i, at.below, x], zero, below)
            behind = clamp(u[i, at.behind, x], zero, behind)
            parts = variation_at(tv, i, row, x, own, right, below, behind)
            variation, shortfall = variation + parts[0], shortfall + parts[1]
            scale += parts[2]
            mass, before, slope = before - after, after, -ONE / weight * pull_at(tv, i, at, x)
            place = (own - after) / greater(mass, _NO_MASS) - HALF
            value, height = _measure(data.cost, i, row, x, place, slope)
            # `passed` and `lowest` are relative to this pixel's primal energy so far,
            # which keeps float32 from cancelling.
            primal = mass * value - slope * own
            lowest = lesser(lowest, passed + height - HALF * slope) - primal
            passed, energy = passed - (slope + primal), energy + mass * value
            split = greater(split, lesser(ONE - own, above))
        gap -= where(within(x, width), lowest, zero)
        non_integral += where(split > _SPLIT_MASS, one, zero)
    sums[DATA], sums[DATA_GAP] = total(energy), weight * total(gap)
    sums[TV], sums[TV_GAP] = total(variation), total(shortfall)
    sums[SCALE], sums[NON_INTEGRAL] = total(scale + weight * energy), total(non_integral)
