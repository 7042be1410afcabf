"""Sampled costs, one row of one interval at a time.

Every pixel visits every node. Walking only its own hull would do less arithmetic, but
this way there are no branches, and eight pixels share each instruction.
"""

import numpy as np

from ..._parallel import routine, single
from ..state import Hulls
from .rows import HALF, HUGE, ONE, ZERO, fill

Node = tuple[float, float, float, float]


@routine
def slope_through(height: float, slope: float, place: float, cost: float, skew: float) -> float:
    """The slope of the nearest line that passes on or below one point."""
    excess = max(height + slope * place - cost, ZERO)
    return slope - excess * (skew * place / (ONE + skew * place * place))


@routine
def _visit(
    line: tuple[float, float], found: tuple[float, float], before: float, cost: float, node: Node
) -> tuple[float, float]:
    """Let a node take over if the slope found so far lies past its left edge."""
    (height, slope), (place, pull, per_run, barrier) = line, node
    edge = per_run * (cost - before) + barrier
    best = max(slope - max(height + slope * place - cost, ZERO) * pull, edge)
    takes_over = found[1] > edge
    return cost - best * place if takes_over else found[0], best if takes_over else found[1]


@routine
def _node(nodes: np.ndarray, index: int, last: int, skew: float) -> Node:
    """A node's constants. Past the interval's end, a barrier keeps it from taking over."""
    place, before = nodes[min(index, last)], nodes[min(index, last) - 1]
    pull = skew * place / (ONE + skew * place * place)
    return place, pull, ONE / (place - before), HUGE if index > last else ZERO


@routine
def project_on_hulls(
    hulls: Hulls, interval: int, z: int, y: int, skew: float, rows: np.ndarray
) -> None:
    """Project the lines in rows 0 and 1 below the hull, into rows 2 and 3.

    The distance is convex in the slope, and each node owns the slopes between those of
    its two edges. The last node that pushes the slope past its left edge is the one.
    Row 2 gets the greatest height that the new slope allows.
    """
    table, nodes, per_unit = hulls.table[z, y], hulls.nodes, ONE / hulls.unit
    first, last = hulls.starts[interval], hulls.starts[interval + 1] - 1
    height, slope, new_height, new_slope = rows[0], rows[1], rows[2], rows[3]
    width = table.shape[1]
    for x in range(width):
        cost = single(table[first, x])
        best = slope_through(per_unit * height[x], per_unit * slope[x], -HALF, cost, skew)
        new_height[x], new_slope[x] = cost + HALF * best, best
    # Three nodes a pass share loads and stores. With one, the compiler would also choose
    # masked stores, which are several times slower on AMD processors.
    for i in range(first + 1, last + 1, 3):
        j, k = min(i + 1, last), min(i + 2, last)
        one, two = _node(nodes, i, last, skew), _node(nodes, i + 1, last, skew)
        three, unit = _node(nodes, i + 2, last, skew), hulls.unit if k == last else ONE
        for x in range(width):
            line, found = (per_unit * height[x], per_unit * slope[x]), (new_height[x], new_slope[x])
            a, b, c = single(table[i, x]), single(table[j, x]), single(table[k, x])
            found = _visit(line, found, single(table[i - 1, x]), a, one)
            found = _visit(line, _visit(line, found, a, b, two), b, c, three)
            new_height[x], new_slope[x] = unit * found[0], unit * found[1]


@routine
def measure_hulls(hulls: Hulls, interval: int, z: int, y: int, rows: np.ndarray) -> None:
    """For the places in row 0 and the slopes in row 1: the cost, and the greatest height."""
    table, nodes, unit = hulls.table[z, y], hulls.nodes, hulls.unit
    first, last = hulls.starts[interval], hulls.starts[interval + 1] - 1
    places, slope, value, height = rows[0], rows[1], rows[2], rows[3]
    fill(value, ZERO)
    fill(height, HUGE)
    for node in range(first, last):
        left, right = nodes[node], nodes[node + 1]
        start, stop = left if node > first else -HUGE, right if node < last - 1 else HUGE
        for x in range(table.shape[1]):
            a, b = unit * single(table[node, x]), unit * single(table[node + 1, x])
            on_edge = a + (b - a) * (places[x] - left) / (right - left)
            value[x] = max(value[x], on_edge if (places[x] >= start) & (places[x] < stop) else ZERO)
            height[x] = min(height[x], min(a - slope[x] * left, b - slope[x] * right))
