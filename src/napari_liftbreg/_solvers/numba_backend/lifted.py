"""Kernels of the lifted step. Of the three kinds of cost, two are None and compile to nothing."""

import numpy as np

from ..._lifting.wells import Wells
from ..._runtime.compiling import kernel, routine, single
from ..._runtime.team import Team, band, meet
from ..state import SPLIT_MASS, Arcs, Lines, Rates, Variation
from .arcs import measure_arcs, project_on_arcs
from .hulls import LaneHulls, measure_hulls, project_on_hulls
from .rows import DATA, DATA_GAP, HALF, HUGE, NON_INTEGRAL, ONE, SCALE, ZERO, clamp, fill
from .sweep import settle, sweep_layer
from .variation import measure_variation_row, pull_row
from .wells import measure_wells, project_on_wells
from .workspace import Workspace, relaxed

_SPLIT_MASS = single(SPLIT_MASS)
_NO_MASS = single(1e-12)


@routine
def _move_lines_row(
    tv: Variation,
    lines: Lines,
    hulls: LaneHulls | None,
    arcs: Arcs | None,
    wells: Wells | None,
    z: int,
    y: int,
    rates: Rates,
    force: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Update the lines and t, and write the data term's force on u."""
    intervals, _, _, width = tv.u.shape
    free_height, free_slope, new_height, new_slope = rows[0], rows[1], rows[2], rows[3]
    right_end, everything, nothing = rows[4], rows[5], rows[6]
    fill(everything, ONE)
    fill(nothing, ZERO)
    skew, relax, t_step = rates.slope / rates.height, rates.relaxation, rates.relaxation * rates.t
    for i in range(intervals):
        u, height, slope = tv.u[i, z, y], lines.height[i, z, y], lines.slope[i, z, y]
        before = lines.t[i - 1, z, y] if i else everything
        after = lines.t[i, z, y] if i < intervals - 1 else nothing
        for x in range(width):
            free_height[x] = height[x] + rates.height * (before[x] - after[x])
            free_slope[x] = slope[x] + rates.slope * (u[x] - HALF * (before[x] + after[x]))
        if hulls is not None:
            project_on_hulls(hulls, i, z, y, rows)
        if arcs is not None:
            project_on_arcs(arcs, i, z, y, skew, rows)
        if wells is not None:
            project_on_wells(wells, i, z, y, skew, rows)
        push = force[i, z, y]
        for x in range(width):
            h, s = min(new_height[x], free_height[x]), new_slope[x]
            old_h, old_s = height[x], slope[x]
            height[x], slope[x] = old_h + relax * (h - old_h), old_s + relax * (s - old_s)
            free_height[x], push[x] = h + h - old_h, s + s - old_s
        for x in range(width):
            # Mass flows to the interval whose line is lower at their common label.
            before[x] -= t_step * (free_height[x] - HALF * push[x] - right_end[x])
            right_end[x] = free_height[x] + HALF * push[x]


@routine
def _order_row(u: np.ndarray, z: int, y: int, ordered: np.ndarray, ceiling: np.ndarray) -> None:
    """Make a feasible point of u: 1 ≥ u_1 ≥ u_2 ≥ … ≥ 0."""
    fill(ceiling, ONE)
    for i in range(u.shape[0]):
        source, target = u[i, z, y], ordered[i, z, y]
        for x in range(source.size):
            target[x] = ceiling[x] = clamp(source[x], ZERO, ceiling[x])


@routine
def _measure_row(
    tv: Variation,
    lines: Lines,
    hulls: LaneHulls | None,
    arcs: Arcs | None,
    wells: Wells | None,
    z: int,
    y: int,
    weight: float,
    ordered: np.ndarray,
    sums: np.ndarray,
    rows: np.ndarray,
) -> None:
    intervals, _, _, width = tv.u.shape
    places, slopes, value, height = rows[0], rows[1], rows[2], rows[3]
    before, mass, passed, lowest, split = rows[4], rows[5], rows[6], rows[7], rows[8]
    fill(before, ONE)
    fill(passed, ZERO)
    fill(lowest, HUGE)
    fill(split, ZERO)
    data = ZERO
    for i in range(intervals):
        u, inner = ordered[i, z, y], i < intervals - 1
        t, above = (lines.t[i, z, y], ordered[i + 1, z, y]) if inner else (u, u)
        present = ONE if inner else ZERO
        pull_row(tv, i, z, y, slopes)
        for x in range(width):
            after = present * clamp(t[x], above[x], u[x])
            mass[x] = before[x] - after
            places[x] = (u[x] - after) / max(mass[x], _NO_MASS) - HALF
            before[x] = after
        for x in range(width):
            slopes[x] /= -weight
            # A running maximum would compile to masked stores, which are slow on AMD processors.
            split[x] += max(min(ONE - u[x], present * above[x]) - _SPLIT_MASS, ZERO)
        if hulls is not None:
            measure_hulls(hulls, i, z, y, rows)
        if arcs is not None:
            measure_arcs(arcs, i, z, y, rows)
        if wells is not None:
            measure_wells(wells, i, z, y, rows)
        for x in range(width):
            # `passed` and `lowest` are relative to this pixel's primal energy so far,
            # which keeps float32 from cancelling.
            cost = mass[x] * value[x]
            data += cost
            primal = cost - slopes[x] * u[x]
            lowest[x] = min(lowest[x], passed[x] + height[x] - HALF * slopes[x]) - primal
            passed[x] -= slopes[x] + primal
    gap = non_integral = ZERO
    for x in range(width):
        gap -= lowest[x]
        non_integral += ONE if split[x] > ZERO else ZERO
    sums[DATA] += data
    sums[DATA_GAP] += weight * gap
    sums[SCALE] += weight * data
    sums[NON_INTEGRAL] += non_integral


@kernel
def lifted_sweeps(
    team: Team,
    tv: Variation,
    lines: Lines,
    hulls: LaneHulls | None,
    arcs: Arcs | None,
    wells: Wells | None,
    force: np.ndarray,
    rates: Rates,
    gains: np.ndarray,
    work: Workspace,
    count: int,
    measure: bool,
) -> None:
    intervals, depth, height, _ = tv.u.shape
    rows, weight = work.rows[team.rank], rates.fidelity
    for sweep in range(count):
        now = relaxed(rates, rates.q, measure and sweep == count - 1)
        for row in band(team, depth * height):
            z, y = divmod(row, height)
            _move_lines_row(tv, lines, hulls, arcs, wells, z, y, now, force, rows)
        for i in range(intervals):
            owed = sweep_layer(team, tv, i, force[i], None, now, gains, work, ZERO)
            settle(team, tv.u[i], work, owed)
        meet(team)
    if not measure:
        return
    ordered = force  # free until the next sweep
    for row in band(team, depth * height):
        z, y = divmod(row, height)
        _order_row(tv.u, z, y, ordered, rows[0])
    meet(team)
    for row in band(team, depth * height):
        z, y = divmod(row, height)
        for i in range(intervals):
            measure_variation_row(tv, i, ordered[i], z, y, work.sums[row], rows[0])
        _measure_row(tv, lines, hulls, arcs, wells, z, y, weight, ordered, work.sums[row], rows)
