"""Sampled costs, one row of one interval at a time.

Every pixel visits every node. Walking only its own hull would do less arithmetic, but
this way there are no branches, and sixteen pixels share each instruction.
"""

from typing import NamedTuple

import numpy as np

from ..._lifting.envelopes import Hulls
from ..._runtime.compiling import routine
from ..._runtime.lanes import LANES, greater, lesser, load, prefetch, store, where
from .rows import HALF, ONE, ZERO


class LaneHulls(NamedTuple):
    """`Hulls` with each node's constants, and a table that can be read in whole lanes."""

    table: np.ndarray
    places: np.ndarray
    pulls: np.ndarray  # the slope that a line loses for each unit by which it is too high
    per_run: np.ndarray  # 1 / the distance from the node before
    starts: np.ndarray
    unit: float


def for_lanes(hulls: Hulls, skew: float) -> LaneHulls:
    table, places = hulls.table, hulls.nodes
    if table.shape[-1] < LANES:  # the spare lanes of the last row read past its end
        table = np.pad(table.ravel(), (0, LANES))[: table.size].reshape(table.shape)
    pulls, per_run = skew * places / (ONE + skew * places**2), ONE / np.diff(places, prepend=ONE)
    return LaneHulls(table, places, pulls, per_run, hulls.starts, hulls.unit)


@routine
def _block(table: np.ndarray, rows: np.ndarray, x: int) -> tuple[np.ndarray, np.ndarray]:
    """The lanes from x on. The last block overlaps the one before, and so stays inside."""
    x = max(min(x, table.shape[1] - LANES), 0)
    return table[:, x:], rows[:, x:]


@routine
def project_on_hulls(hulls: LaneHulls, interval: int, z: int, y: int, rows: np.ndarray) -> None:
    """Project the lines in rows 0 and 1 below the hull, into rows 2 and 3.

    The distance is convex in the slope, and each node owns the slopes between those of
    its two edges. The last node that pushes the slope past its left edge is the one.
    Row 2 gets the greatest height that the new slope allows.
    """
    table, per_unit = hulls.table[z, y], ONE / hulls.unit
    first, stop = np.uintp(hulls.starts[interval]), np.uintp(hulls.starts[interval + 1])
    # The processor cannot foresee so many short rows, so the next interval's are asked for.
    ahead = np.intp(stop) * table.shape[1]
    for x in range(0, table.shape[1], LANES):
        costs, lines = _block(table, rows, x)
        height, slope = per_unit * load(lines, 0), per_unit * load(lines, 1)
        before = load(costs, first)
        found = slope - greater(height - HALF * slope - before, ZERO) * hulls.pulls[first]
        allowed = before + HALF * found
        for node in range(first + np.uintp(1), stop):
            cost, place = load(costs, node), hulls.places[node]
            edge = hulls.per_run[node] * (cost - before)
            excess = greater(height + slope * place - cost, ZERO)
            own, takes_over = greater(slope - excess * hulls.pulls[node], edge), found > edge
            found = where(takes_over, own, found)
            allowed, before = where(takes_over, cost - own * place, allowed), cost
            prefetch(table, ahead)
            ahead += LANES
        ahead += LANES
        store(lines, 2, hulls.unit * allowed)
        store(lines, 3, hulls.unit * found)


@routine
def measure_hulls(hulls: LaneHulls, interval: int, z: int, y: int, rows: np.ndarray) -> None:
    """For the places in row 0 and the slopes in row 1: the cost, and the greatest height."""
    table, per_unit = hulls.table[z, y], ONE / hulls.unit
    first, stop = np.uintp(hulls.starts[interval]), np.uintp(hulls.starts[interval + 1])
    ahead = np.intp(stop) * table.shape[1]
    for x in range(0, table.shape[1], LANES):
        costs, lines = _block(table, rows, x)
        at, slope = load(lines, 0), per_unit * load(lines, 1)
        value = before = load(costs, first)
        height, past = before + HALF * slope, at + HALF
        for node in range(first + np.uintp(1), stop):
            cost, place = load(costs, node), hulls.places[node]
            value = where(past > ZERO, before + past * hulls.per_run[node] * (cost - before), value)
            height, before, past = lesser(height, cost - slope * place), cost, at - place
            prefetch(table, ahead)
            ahead += LANES
        ahead += LANES
        store(lines, 2, hulls.unit * greater(value, ZERO))
        store(lines, 3, hulls.unit * height)
