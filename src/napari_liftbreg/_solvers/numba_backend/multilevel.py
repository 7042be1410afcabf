"""The preconditioner's passes down and up the pyramid."""

from typing import NamedTuple

import numpy as np

from ..._parallel import Team, band, meet, routine, view_routine
from .rows import ONE, ZERO, fill

_NEAR, _FAR = np.float32(0.75), np.float32(0.25)
_INNER, _OUTER = np.float32(0.375), np.float32(0.125)


class Levels(NamedTuple):
    """All levels in one buffer. The finest comes first and takes the residual."""

    buffer: np.ndarray
    shapes: np.ndarray
    offsets: np.ndarray


def allocate_levels(shapes: np.ndarray) -> Levels:
    offsets = np.concatenate([[0], np.cumsum(shapes.prod(axis=1))])
    return Levels(np.empty(offsets[-1], np.float32), shapes, offsets)


@view_routine
def level_row(levels: Levels, level: int, z: int, y: int) -> np.ndarray:
    height, width = levels.shapes[level, 1], levels.shapes[level, 2]
    start = levels.offsets[level] + (z * height + y) * width
    return levels.buffer[start : start + width]


@routine
def _tap(coarse: int, tap: int, fine_size: int, coarse_size: int) -> tuple[int, float]:
    """One of the four fine neighbours of a coarse index, and its weight."""
    if fine_size == coarse_size:
        return coarse, ONE if tap == 0 else ZERO
    fine = 2 * coarse - 1 + tap
    weight = _INNER if tap == 1 or tap == 2 else _OUTER
    if fine >= fine_size and fine_size % 2:
        weight = ZERO
    return min(max(fine, 0), fine_size - 1), weight


@routine
def _parents(fine: int, fine_size: int, coarse_size: int) -> tuple[int, int]:
    """The nearer and the farther coarse neighbour of a fine index."""
    if fine_size == coarse_size:
        return fine, fine
    near = fine // 2
    return near, min(max(near + 2 * (fine % 2) - 1, 0), coarse_size - 1)


@routine
def _restrict(team: Team, levels: Levels, level: int, scratch: np.ndarray) -> None:
    fine, coarse = levels.shapes[level - 1], levels.shapes[level]
    width = fine[2]
    line = scratch[1 : width + 1]
    for row in band(team, coarse[0] * coarse[1]):
        z, y = divmod(row, coarse[1])
        ya, wa = _tap(y, 0, fine[1], coarse[1])
        yb, wb = _tap(y, 1, fine[1], coarse[1])
        yc, wc = _tap(y, 2, fine[1], coarse[1])
        yd, wd = _tap(y, 3, fine[1], coarse[1])
        fill(line, ZERO)
        for tap in range(4):
            plane, weight = _tap(z, tap, fine[0], coarse[0])
            if weight == 0:
                continue
            a, b = level_row(levels, level - 1, plane, ya), level_row(levels, level - 1, plane, yb)
            c, d = level_row(levels, level - 1, plane, yc), level_row(levels, level - 1, plane, yd)
            for x in range(width):
                line[x] += weight * (wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x])
        out = level_row(levels, level, z, y)
        if width == coarse[2]:
            for x in range(width):
                out[x] = line[x]
            continue
        scratch[0] = line[0]
        scratch[width + 1] = ZERO if width % 2 else line[width - 1]
        scratch[width + 2] = ZERO
        ahead = scratch[2:]
        for x in range(out.size):
            inner, outer = scratch[2 * x + 1] + ahead[2 * x], scratch[2 * x] + ahead[2 * x + 1]
            out[x] = _INNER * inner + _OUTER * outer


@routine
def _prolong_row(
    levels: Levels, level: int, z: int, y: int, gain: float, out: np.ndarray, scratch: np.ndarray
) -> None:
    """Interpolate the next coarser level, times `gain`, to one row of `level`."""
    fine, coarse = levels.shapes[level], levels.shapes[level + 1]
    near_z, far_z = _parents(z, fine[0], coarse[0])
    near_y, far_y = _parents(y, fine[1], coarse[1])
    a, b = level_row(levels, level + 1, near_z, near_y), level_row(levels, level + 1, near_z, far_y)
    c, d = level_row(levels, level + 1, far_z, near_y), level_row(levels, level + 1, far_z, far_y)
    width = coarse[2]
    line = out if width == fine[2] else scratch[1:]
    near, far = gain * _NEAR, gain * _FAR
    for x in range(width):
        line[x] = near * (_NEAR * a[x] + _FAR * b[x]) + far * (_NEAR * c[x] + _FAR * d[x])
    if width == fine[2]:
        return
    scratch[0], scratch[width + 1] = line[0], line[width - 1]
    for x in range(width):
        middle = _NEAR * scratch[x + 1]
        left, right = middle + _FAR * scratch[x], middle + _FAR * scratch[x + 2]
        out[2 * x], out[2 * x + 1] = left, right


@routine
def descend(
    team: Team, u: np.ndarray, levels: Levels, gains: np.ndarray, step: float, rows: np.ndarray
) -> None:
    """Subtract `step` times the preconditioned residual from u."""
    top = gains.size - 1
    for level in range(1, top + 1):
        meet(team)
        _restrict(team, levels, level, rows[0])
    coarser = rows[1]
    fill(coarser, ZERO)
    for level in range(max(top - 1, 0), -1, -1):
        meet(team)
        gain, height = gains[level], levels.shapes[level, 1]
        for row in band(team, levels.shapes[level, 0] * height):
            z, y = divmod(row, height)
            if level < top:
                unapplied = gains[top] if level == top - 1 else ONE
                _prolong_row(levels, level, z, y, unapplied, coarser, rows[0])
            own = level_row(levels, level, z, y)
            if level:
                for x in range(own.size):
                    own[x] = gain * own[x] + coarser[x]
            else:
                target = u[z, y]
                for x in range(own.size):
                    target[x] -= step * (gain * own[x] + coarser[x])
