"""Sampled costs, one row of one interval at a time.

Every pixel visits every node. Walking only its own hull would do less arithmetic, but
this way there are no branches, and eight pixels share each instruction.
"""

import numpy as np

from ..._parallel import routine, scalar_routine
from ..state import Hulls
from .rows import HUGE, ONE, ZERO, fill


@scalar_routine
def slope_through(height: float, slope: float, place: float, cost: float, skew: float) -> float:
    """The slope of the nearest line that passes on or below one point."""
    excess = max(height + slope * place - cost, ZERO)
    return slope - excess * (skew * place / (ONE + skew * place * place))


@routine
def project_on_hulls(
    hulls: Hulls, interval: int, z: int, y: int, skew: float, rows: np.ndarray
) -> None:
    """Project the lines in rows 0 and 1 below the hull, into rows 2 and 3.

    The distance is convex in the slope, and each node owns the slopes between those of
    its two edges. The last node that pushes the slope past its left edge is the one.
    Row 2 gets the greatest height that the new slope allows.
    """
    table, nodes, unit = hulls.table[z, y], hulls.nodes, hulls.unit
    first, last = hulls.starts[interval], hulls.starts[interval + 1] - 1
    height, slope, new_height, new_slope = rows[0], rows[1], rows[2], rows[3]
    place, costs = nodes[first], table[first]
    for x in range(costs.size):
        cost = unit * np.float32(costs[x])
        best = slope_through(height[x], slope[x], place, cost, skew)
        new_slope[x], new_height[x] = best, cost - best * place
    for node in range(first + 1, last + 1):
        place, costs, before = nodes[node], table[node], table[node - 1]
        per_run = unit / (place - nodes[node - 1])
        for x in range(costs.size):
            level = np.float32(costs[x])
            edge = per_run * (level - np.float32(before[x]))
            cost = unit * level
            so_far, allowed = new_slope[x], new_height[x]
            best = max(slope_through(height[x], slope[x], place, cost, skew), edge)
            new_slope[x] = best if so_far > edge else so_far
            new_height[x] = cost - best * place if so_far > edge else allowed


@routine
def measure_hulls(hulls: Hulls, interval: int, z: int, y: int, rows: np.ndarray) -> None:
    """For the places in row 0 and the slopes in row 1: the cost, and the greatest height."""
    table, nodes, unit = hulls.table[z, y], hulls.nodes, hulls.unit
    first, last = hulls.starts[interval], hulls.starts[interval + 1] - 1
    places, slope, value, height = rows[0], rows[1], rows[2], rows[3]
    fill(height, HUGE)
    for node in range(first, last):
        left, right, lefts, rights = nodes[node], nodes[node + 1], table[node], table[node + 1]
        per_run, start = ONE / (right - left), left if node > first else -HUGE
        for x in range(lefts.size):
            a, b = unit * np.float32(lefts[x]), unit * np.float32(rights[x])
            so_far = value[x]
            value[x] = a + (b - a) * per_run * (places[x] - left) if places[x] >= start else so_far
            height[x] = min(height[x], min(a - slope[x] * left, b - slope[x] * right))
