"""Sampled costs, sixteen pixels of one interval at a time.

Every pixel visits every node. Walking only its own hull would do less arithmetic, but
this way there are no branches, and the pixels share each instruction.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._lifting.envelopes import Hulls
from ..._runtime.compiling import routine
from ..._runtime.lanes import LANES, greater, lesser, load, prefetch, where
from ..._runtime.padding import with_padding
from .rows import HALF, ONE, ZERO


class LaneHulls(NamedTuple):
    """`Hulls` with each node's constants."""

    table: np.ndarray  # (rows, nodes, vectors, lanes)
    places: np.ndarray
    pulls: np.ndarray  # the slope that a line loses for each unit by which it is too high
    per_run: np.ndarray  # 1 / the distance from the node before
    starts: np.ndarray
    unit: float


def for_lanes(hulls: Hulls, skew: float) -> LaneHulls:
    places, (depth, height, nodes, _) = np.array(hulls.nodes), hulls.table.shape
    table = with_padding(hulls.table).reshape(depth * height, nodes, -1, LANES)
    pulls, per_run = skew * places / (ONE + skew * places**2), ONE / np.diff(places, prepend=ONE)
    return LaneHulls(table, places, pulls, per_run, hulls.starts, hulls.unit)


@routine
def project_on_hulls(
    hulls: LaneHulls, i: int, row: int, x: int, height: Any, slope: Any, skew: float
) -> tuple[Any, Any]:
    """The slope of the nearest line below the hull, after the greatest height that it allows.

    The distance is convex in the slope, and each node owns the slopes between those of
    its two edges. The last node that pushes the slope past its left edge is the one.
    """
    table, first, stop = hulls.table[row], hulls.starts[i], hulls.starts[i + 1]
    # The processor cannot foresee so many short rows, so the next interval's are asked for.
    ahead = (stop * table.shape[1] + x * (stop - first)) * LANES
    height, slope, before = (
        ONE / hulls.unit * height,
        ONE / hulls.unit * slope,
        load(table[first], x),
    )
    found = slope - greater(height - HALF * slope - before, ZERO) * hulls.pulls[first]
    allowed = before + HALF * found
    prefetch(table, ahead)
    for node in range(first + 1, stop):
        cost, place = load(table[node], x), hulls.places[node]
        edge = hulls.per_run[node] * (cost - before)
        excess = greater(height + slope * place - cost, ZERO)
        own, takes_over = greater(slope - excess * hulls.pulls[node], edge), found > edge
        found = where(takes_over, own, found)
        allowed, before = where(takes_over, cost - own * place, allowed), cost
        prefetch(table, ahead + (node - first) * LANES)
    return hulls.unit * allowed, hulls.unit * found


@routine
def measure_hulls(
    hulls: LaneHulls, i: int, row: int, x: int, at: Any, slope: Any
) -> tuple[Any, Any]:
    """The cost at a place, and the greatest height for a slope."""
    table, first, stop = hulls.table[row], hulls.starts[i], hulls.starts[i + 1]
    ahead = (len(table) * (table.shape[1] + x) + first) * LANES  # the next row, in order
    slope, before = ONE / hulls.unit * slope, load(table[first], x)
    value, height, past = before, before + HALF * slope, at + HALF
    for node in range(first + 1, stop):
        cost, place = load(table[node], x), hulls.places[node]
        value = where(past > ZERO, before + past * hulls.per_run[node] * (cost - before), value)
        height, before, past = lesser(height, cost - slope * place), cost, at - place
        prefetch(table, ahead + (node - first) * LANES)
    return hulls.unit * greater(value, ZERO), hulls.unit * height
