"""`project` and `evaluate` of `lifted.py` for a V-shaped cost, whose hull has three nodes."""

from typing import Any

from ..._lifting.v_shaped import VShapedCost
from ..._runtime.compiling import routine
from ..._runtime.lanes import broadcast, maximum, minimum, prefetch, where
from .common import HALF, clamp, slope_below


@routine
def _read(cost: VShapedCost, i: int, y: int, x: int) -> tuple[Any, ...]:
    """Read the three costs, the minimum's position, and the slopes before it and after it."""
    rights, positions, minima = cost.at_labels[i + 1, y], cost.positions[i, y], cost.minima[i, y]
    prefetch(rights, len(rights) + x)
    prefetch(positions, len(rights) + x)
    prefetch(minima, len(rights) + x)
    left, least, right, position = cost.at_labels[i, y, x], minima[x], rights[x], positions[x]
    fall, rise = (least - left) / (position + HALF), (right - least) / (HALF - position)
    return left, least, right, position, fall, rise


@routine
def project_v_shaped(
    cost: VShapedCost, i: int, y: int, x: int, a: Any, b: Any, ratio: float
) -> tuple[Any, Any]:
    """The method is that of `project_sampled`."""
    left, least, right, position, fall, rise = _read(cost, i, y, x)
    by_left = slope_below(a, b, broadcast(-HALF), left, ratio)
    by_minimum = slope_below(a, b, position, least, ratio)
    by_right = slope_below(a, b, broadcast(HALF), right, ratio)
    slope = where(by_left > fall, maximum(by_minimum, fall), by_left)
    slope = where(slope > rise, maximum(by_right, rise), slope)
    on_labels = minimum(left + HALF * slope, right - HALF * slope)
    return minimum(on_labels, least - position * slope), slope


@routine
def evaluate_v_shaped(cost: VShapedCost, i: int, y: int, x: int, s: Any, b: Any) -> tuple[Any, Any]:
    left, least, right, position, fall, rise = _read(cost, i, y, x)
    away = clamp(s, -HALF, HALF) - position
    on_labels = minimum(left + HALF * b, right - HALF * b)
    return least + maximum(fall * away, rise * away), minimum(on_labels, least - position * b)
