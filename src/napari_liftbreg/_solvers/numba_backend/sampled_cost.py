"""`project` and `evaluate` of `lifted.py` for the convex hull of a sampled cost.

Every pixel visits every node. Walking only the corners of its own hull would take less arithmetic,
but this way there are no branches, and sixteen pixels share each instruction.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._lifting.envelopes import SampledCost
from ..._runtime.compiling import routine
from ..._runtime.lanes import LANES, load, maximum, minimum, prefetch, where
from ..._runtime.padding import with_padding
from .common import HALF, ONE, ZERO


class HullTable(NamedTuple):
    """A `SampledCost` as the kernels read it, with what is constant for each node."""

    table: np.ndarray  # (rows, nodes, vectors, lanes)
    positions: np.ndarray
    tilts: np.ndarray  # the slope that a line loses for each unit by which it is above the node
    inverse_steps: np.ndarray  # 1 / the distance from the node before
    starts: np.ndarray
    unit: float


def hull_table(cost: SampledCost, ratio: float) -> HullTable:
    """Prepare a cost for projections with that ratio of the step sizes."""
    positions, (depth, height, nodes, _) = np.array(cost.positions), cost.table.shape
    table = with_padding(cost.table).reshape(depth * height, nodes, -1, LANES)
    tilts = ratio * positions / (ONE + ratio * positions**2)  # as in `slope_below`
    inverse_steps = ONE / np.diff(positions, prepend=ONE)
    return HullTable(table, positions, tilts, inverse_steps, cost.starts, cost.unit)


@routine
def project_sampled(
    hulls: HullTable, i: int, y: int, x: int, a: Any, b: Any, ratio: float
) -> tuple[Any, Any]:
    """Find the nearest minorant by going through the nodes from left to right.

    A minorant touches the hull at the node between whose two edges its slope lies. The distance
    to the best minorant of each slope is convex in the slope. So if the best slope under one node
    is steeper than the edge to the next, the solution lies at that edge or beyond it.
    """
    table, first, stop = hulls.table[y], hulls.starts[i], hulls.starts[i + 1]
    # The processor cannot foresee so many short rows, so the next interval's are prefetched.
    ahead = (stop * table.shape[1] + x * (stop - first)) * LANES
    a, b, previous = ONE / hulls.unit * a, ONE / hulls.unit * b, load(table[first], x)
    slope = b - maximum(a - HALF * b - previous, ZERO) * hulls.tilts[first]
    greatest_a = previous + HALF * slope
    prefetch(table, ahead)
    for node in range(first + 1, stop):
        cost, position = load(table[node], x), hulls.positions[node]
        edge = hulls.inverse_steps[node] * (cost - previous)
        excess = maximum(a + b * position - cost, ZERO)
        by_node, takes_over = maximum(b - excess * hulls.tilts[node], edge), slope > edge
        slope = where(takes_over, by_node, slope)
        greatest_a, previous = where(takes_over, cost - by_node * position, greatest_a), cost
        prefetch(table, ahead + (node - first) * LANES)
    return hulls.unit * greatest_a, hulls.unit * slope


@routine
def evaluate_sampled(hulls: HullTable, i: int, y: int, x: int, s: Any, b: Any) -> tuple[Any, Any]:
    table, first, stop = hulls.table[y], hulls.starts[i], hulls.starts[i + 1]
    ahead = (len(table) * (table.shape[1] + x) + first) * LANES  # the next row, in order
    b, previous = ONE / hulls.unit * b, load(table[first], x)
    value, greatest_a, past_previous = previous, previous + HALF * b, s + HALF
    for node in range(first + 1, stop):
        cost, position = load(table[node], x), hulls.positions[node]
        on_edge = previous + past_previous * hulls.inverse_steps[node] * (cost - previous)
        value = where(past_previous > ZERO, on_edge, value)
        greatest_a = minimum(greatest_a, cost - b * position)
        previous, past_previous = cost, s - position
        prefetch(table, ahead + (node - first) * LANES)
    return hulls.unit * maximum(value, ZERO), hulls.unit * greatest_a
