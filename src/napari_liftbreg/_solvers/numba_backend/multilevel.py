"""Restriction and prolongation between the preconditioner's levels, one row at a time.

Both first add up whole rows of the source level, which does the work along z and y. The sum is
then halved or doubled along x.
"""

from typing import Any

import numpy as np

from ..._runtime.compiling import float32, routine
from ..._runtime.lanes import LANES, is_inside, where
from ..._runtime.shuffles import even_lanes, interleaved_high, interleaved_low, repeat_ends, window
from ..preconditioner import FAR, NEAR
from .common import HALF, ONE, ZERO
from .layout import TAPS_AT_ONCE
from .workspace import Levels

_NEAR, _FAR = float32(NEAR), float32(FAR)


@routine
def _add_up_rows(
    levels: Levels, first_tap: int, count: int, layer: int, vectors: int, out: np.ndarray
) -> None:
    """Write one layer of the weighted sum of the rows that `count` taps name."""
    buffer, taps, offset, kept = levels.buffer, levels.taps, layer * vectors, ZERO
    for k in range(first_tap, first_tap + count, TAPS_AT_ONCE):
        a, b, c, d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        xa, xb, xc, xd = a.start + offset, b.start + offset, c.start + offset, d.start + offset
        wa, wb, wc, wd = a.weight, b.weight, c.weight, d.weight
        for x in range(vectors):
            inner = wb * buffer[np.uintp(xb + x)] + wc * buffer[np.uintp(xc + x)]
            outer = wa * buffer[np.uintp(xa + x)] + wd * buffer[np.uintp(xd + x)]
            out[x] = kept * out[x] + (inner + outer)
        kept = ONE


@routine
def _smoothed(row: np.ndarray, first: int) -> Any:
    """Apply the weights (1, 3, 3, 1) / 4 around each of sixteen pixels and its right neighbour."""
    outer = window(row, first - 1) + window(row, first + 2)
    return _NEAR * (window(row, first) + window(row, first + 1)) + _FAR * outer


@routine
def restrict(
    levels: Levels, level: int, row: int, layers: int, gain: float, spare_row: np.ndarray
) -> None:
    """Make a row of `level` from the finer level before it, and multiply it by `gain`."""
    fine, coarse, buffer = levels.table[level - 1], levels.table[level], levels.buffer
    width, vectors, halves_x = coarse.width, coarse.vectors, coarse.width < fine.width
    first_tap = coarse.restrictions + row * coarse.restriction_taps
    for layer in range(layers):
        _add_up_rows(levels, first_tap, coarse.restriction_taps, layer, fine.vectors, spare_row)
        repeat_ends(spare_row, 2 * width if halves_x else width)
        start = coarse.start + (row * layers + layer) * vectors
        for x in range(vectors):
            values, first = spare_row[x], 2 * LANES * x
            if halves_x:
                left, right = _smoothed(spare_row, first), _smoothed(spare_row, first + LANES)
                values = HALF * even_lanes(left, right)
            buffer[np.uintp(start + x)] = gain * values
        last = start + vectors - 1
        buffer[last] = where(is_inside(vectors - 1, width), buffer[last], ZERO)


@routine
def prolong(
    levels: Levels, level: int, row: int, u: np.ndarray, gain: float, spare_row: np.ndarray
) -> None:
    """Interpolate `level`, and add it to a row of the finer level before it.

    That row holds a restricted residual, which is first multiplied by `gain`. Level 1 is added to
    u itself, because the primal step has already applied the residual of level 0.
    """
    fine, coarse, layers = levels.table[level - 1], levels.table[level], len(u)
    vectors, coarse_vectors = fine.vectors, coarse.vectors
    first_tap = coarse.prolongations + row * coarse.prolongation_taps
    for layer in range(layers):
        _add_up_rows(levels, first_tap, coarse.prolongation_taps, layer, coarse_vectors, spare_row)
        target, kept = u[layer, row], ONE
        if level > 1:
            target, kept = levels.buffer[fine.start + (row * layers + layer) * vectors :], gain
        if fine.width == coarse.width:
            for x in range(vectors):
                target[x] = kept * target[x] + spare_row[x]
            continue
        repeat_ends(spare_row, coarse.width)
        for x in range(coarse_vectors):
            near = _NEAR * spare_row[x]
            even = near + _FAR * window(spare_row, LANES * x - 1)
            odd = near + _FAR * window(spare_row, LANES * x + 1)
            target[2 * x] = kept * target[2 * x] + interleaved_low(even, odd)
            if 2 * x + 1 < vectors:
                target[2 * x + 1] = kept * target[2 * x + 1] + interleaved_high(even, odd)
        last = vectors - 1
        target[last] = where(is_inside(last, fine.width), target[last], ZERO)
