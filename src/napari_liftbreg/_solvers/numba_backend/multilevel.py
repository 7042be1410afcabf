"""The preconditioner's passes down and up the pyramid."""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import routine, single
from ..._runtime.lanes import aligned_zeros
from ..._runtime.team import Team, band, meet
from .rows import FIRST, ONE, ZERO, Ring, fill, slot

_NEAR, _FAR = single(0.75), single(0.25)
_INNER, _OUTER = single(0.375), single(0.125)


class Levels(NamedTuple):
    """All levels in one buffer. The finest comes first and takes the residual."""

    buffer: np.ndarray
    shapes: np.ndarray
    offsets: np.ndarray


def allocate_levels(shapes: np.ndarray) -> Levels:
    offsets = np.concatenate([[0], np.cumsum(shapes.prod(axis=1))])
    return Levels(aligned_zeros((offsets[-1],)), shapes, offsets)


@routine
def level_pair(levels: Levels, level: int) -> tuple[np.ndarray, np.ndarray]:
    """A level and the next coarser one, or the coarsest twice."""
    buffer, shapes, offsets = levels
    coarse = min(level + 1, len(shapes) - 1)
    a, b = (
        buffer[offsets[level] : offsets[level + 1]],
        buffer[offsets[coarse] : offsets[coarse + 1]],
    )
    return (
        a.reshape((shapes[level, 0], shapes[level, 1], shapes[level, 2])),
        b.reshape((shapes[coarse, 0], shapes[coarse, 1], shapes[coarse, 2])),
    )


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
def restrict_row(
    fine: np.ndarray, ring: Ring, coarse: np.ndarray, place: int, scratch: np.ndarray
) -> None:
    """Make the coarse row, if there is one, that lies at the fine row `place`."""
    (depth, height, width), (planes, rows, columns) = fine.shape, coarse.shape
    z, y = divmod(place, height)
    halves_z, halves_y = np.intp(planes < depth), np.intp(rows < height)
    if z & halves_z or y & halves_y:
        return
    z, y, line, smooth = z >> halves_z, y >> halves_y, scratch[0, : width + 3], scratch[1]
    fill(line, ZERO)
    for taps in range(8 if halves_z else 2):
        # Two rows a pass, of the 4 × 4 around the coarse one.
        plane, share = _tap(z, taps // 2, depth, planes)
        a, weight_a = _tap(y, taps % 2 * 2, height, rows)
        b, weight_b = _tap(y, taps % 2 * 2 + 1, height, rows)
        first = fine[divmod(slot(ring, plane * height + a), height)]
        second = fine[divmod(slot(ring, plane * height + b), height)]
        weight_a, weight_b = share * weight_a, share * weight_b
        for x in range(width):
            line[x + 1] += weight_a * first[x] + weight_b * second[x]
    out = coarse[z, y]
    if width == columns:
        for x in range(width):
            out[x] = line[x + 1]
        return
    line[0], line[width + 1] = line[1], ZERO if width % 2 else line[width]
    # (1, 3, 3, 1) as (1, 2, 1) and then (1, 1): in one loop it compiles to slow gathers.
    for x in range(2 * columns):
        smooth[x] = _OUTER * (line[x] + line[x + 2]) + _FAR * line[x + 1]
    for x in range(columns):
        out[x] = smooth[2 * x] + smooth[2 * x + 1]


@routine
def _pair(first: float, second: float) -> np.uint64:
    """Two float32 as one little-endian word. Stored apart, they compile to slow scatters."""
    low, high = np.float32(first).view(np.uint32), np.float32(second).view(np.uint32)
    return np.uint64(low) | np.uint64(high) << np.uint64(32)


@routine
def _prolong_row(
    fine: np.ndarray,
    coarse: np.ndarray,
    z: int,
    y: int,
    gain: float,
    out: np.ndarray,
    line: np.ndarray,
) -> None:
    """Interpolate `coarse`, times `gain`, to one row of `fine`."""
    near_z, far_z = _parents(z, fine.shape[0], coarse.shape[0])
    near_y, far_y = _parents(y, fine.shape[1], coarse.shape[1])
    width, near, far = coarse.shape[2], gain * _NEAR, gain * _FAR
    a, b, c, d = (
        coarse[near_z, near_y],
        coarse[near_z, far_y],
        coarse[far_z, near_y],
        coarse[far_z, far_y],
    )
    inner = line[1:]
    for x in range(np.uintp(width)):  # signed, the check for negative indices would stay
        inner[x] = near * (_NEAR * a[x] + _FAR * b[x]) + far * (_NEAR * c[x] + _FAR * d[x])
    if width == fine.shape[2]:
        for x in range(width):
            out[x] = inner[x]
        return
    line[0], line[width + 1] = line[1], line[width]
    pairs = out[: 2 * width].view(np.uint64)
    for x in range(width):
        middle = _NEAR * line[x + 1]
        pairs[x] = _pair(middle + _FAR * line[x], middle + _FAR * line[x + 2])


@routine
def correct_row(
    u: np.ndarray, coarse: np.ndarray, row: int, factor: float, scratch: np.ndarray
) -> None:
    """Subtract `factor` times the interpolated `coarse` from one row of u."""
    z, y = divmod(row, u.shape[1])
    target, correction = u[z, y], scratch[1]
    _prolong_row(u, coarse, z, y, factor, correction, scratch[0])
    for x in range(target.size):
        target[x] -= correction[x]


@routine
def solve_coarse_levels(team: Team, levels: Levels, gains: np.ndarray, rows: np.ndarray) -> float:
    """Turn level 1 from a residual into the sum of all coarse levels, each times its gain.

    Returns the factor that the sum still lacks, which saves a pass over the top level.
    """
    top, line, coarser = gains.size - 1, rows[0], rows[1]
    for level in range(1, top):
        fine, coarse = level_pair(levels, level)
        for row in band(team, fine.shape[0] * fine.shape[1]):
            restrict_row(fine, Ring(FIRST, FIRST, FIRST), coarse, row, rows)
        meet(team)
    lacking = gains[top] if top else ZERO
    for level in range(top - 1, 0, -1):
        fine, coarse = level_pair(levels, level)
        gain, (depth, height, width) = gains[level], fine.shape
        for row in band(team, depth * height):
            z, y = divmod(row, height)
            _prolong_row(fine, coarse, z, y, lacking, coarser, line)
            own = fine[z, y]
            for x in range(width):
                own[x] = gain * own[x] + coarser[x]
        lacking = ONE
        meet(team)
    return lacking
