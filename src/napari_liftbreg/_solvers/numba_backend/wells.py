"""Costs with one well in each interval: `hulls.py` for three nodes, of which one moves."""

from typing import Any

import numpy as np

from ..._lifting.wells import Wells
from ..._runtime.compiling import routine
from ..._runtime.lanes import LANES, greater, lesser, read, spread, where, write
from .rows import HALF, ONE, ZERO


@routine
def _nodes(wells: Wells, i: int, z: int, y: int, x: int) -> tuple[Any, ...]:
    """The three costs, the well's place, and the slopes into it and out of it."""
    width, zero = wells.ends.shape[-1], spread(0)
    left, right = (
        read(wells.ends[i, z, y], x, width, zero),
        read(wells.ends[i + 1, z, y], x, width, zero),
    )
    place, least = (
        read(wells.places[i, z, y], x, width, zero),
        read(wells.least[i, z, y], x, width, zero),
    )
    return (
        left,
        least,
        right,
        place,
        (least - left) / (place + HALF),
        (right - least) / (HALF - place),
    )


@routine
def project_on_wells(wells: Wells, i: int, z: int, y: int, skew: float, rows: np.ndarray) -> None:
    width, zero = wells.ends.shape[-1], spread(0)
    pull = skew * HALF / (ONE + skew * HALF * HALF)
    for x in range(0, width, LANES):
        left, least, right, place, fall, rise = _nodes(wells, i, z, y, x)
        height, slope = read(rows[0], x, width, zero), read(rows[1], x, width, zero)
        at_left = slope + greater(height - HALF * slope - left, ZERO) * pull
        at_right = slope - greater(height + HALF * slope - right, ZERO) * pull
        excess = greater(height + place * slope - least, ZERO)
        at_well = slope - excess * skew * place / (ONE + skew * place * place)
        found = where(at_left > fall, greater(at_well, fall), at_left)
        found = where(found > rise, greater(at_right, rise), found)
        at_ends = lesser(left + HALF * found, right - HALF * found)
        write(rows[2], x, width, lesser(at_ends, least - place * found))
        write(rows[3], x, width, found)


@routine
def measure_wells(wells: Wells, i: int, z: int, y: int, rows: np.ndarray) -> None:
    width, zero = wells.ends.shape[-1], spread(0)
    for x in range(0, width, LANES):
        left, least, right, place, fall, rise = _nodes(wells, i, z, y, x)
        at, slope = read(rows[0], x, width, zero), read(rows[1], x, width, zero)
        away = lesser(greater(at, -HALF), HALF) - place
        at_ends = lesser(left + HALF * slope, right - HALF * slope)
        write(rows[2], x, width, least + greater(fall * away, rise * away))
        write(rows[3], x, width, lesser(at_ends, least - place * slope))
