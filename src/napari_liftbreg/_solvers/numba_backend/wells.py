"""Costs with one well in each interval: `hulls.py` for three nodes, of which one moves."""

from typing import Any

from ..._lifting.wells import Wells
from ..._runtime.compiling import routine
from ..._runtime.lanes import greater, lesser, prefetch, where
from .rows import HALF, ONE, ZERO, clamp


@routine
def _nodes(wells: Wells, i: int, row: int, x: int) -> tuple[Any, ...]:
    """The three costs, the well's place, and the slopes into it and out of it."""
    ends, places, lows = wells.ends[i + 1, row], wells.places[i, row], wells.least[i, row]
    prefetch(ends, len(ends) + x)
    prefetch(places, len(ends) + x)
    prefetch(lows, len(ends) + x)
    left, least, right, place = wells.ends[i, row, x], lows[x], ends[x], places[x]
    fall, rise = (least - left) / (place + HALF), (right - least) / (HALF - place)
    return left, least, right, place, fall, rise


@routine
def project_on_wells(
    wells: Wells, i: int, row: int, x: int, height: Any, slope: Any, skew: float
) -> tuple[Any, Any]:
    left, least, right, place, fall, rise = _nodes(wells, i, row, x)
    pull = skew * HALF / (ONE + skew * HALF * HALF)
    at_left = slope + greater(height - HALF * slope - left, ZERO) * pull
    at_right = slope - greater(height + HALF * slope - right, ZERO) * pull
    excess = greater(height + place * slope - least, ZERO)
    at_well = slope - excess * (skew * place / (ONE + skew * place * place))
    found = where(at_left > fall, greater(at_well, fall), at_left)
    found = where(found > rise, greater(at_right, rise), found)
    return lesser(lesser(left + HALF * found, right - HALF * found), least - place * found), found


@routine
def measure_wells(wells: Wells, i: int, row: int, x: int, at: Any, slope: Any) -> tuple[Any, Any]:
    left, least, right, place, fall, rise = _nodes(wells, i, row, x)
    away = clamp(at, -HALF, HALF) - place
    at_ends = lesser(left + HALF * slope, right - HALF * slope)
    return least + greater(fall * away, rise * away), lesser(at_ends, least - place * slope)
