"""The preconditioner's passes down and up the pyramid, for all layers at once."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.compiling import FIRST, routine, single
from ..._runtime.lanes import LANES, where, within
from ..._runtime.padding import vector_zeros
from ..._runtime.shuffles import evens, repeat_ends, window, zipped_high, zipped_low
from ..._runtime.team import Team, band, meet
from .rows import ONE, ZERO

_NEAR, _FAR = single(0.75), single(0.25)
_INNER, _OUTER = single(0.375), single(0.125)


class Level(NamedTuple):
    """It lies in the buffer as (rows, layers, vectors)."""

    depth: int
    height: int
    width: int
    vectors: int
    start: int


class Levels(NamedTuple):
    """All levels in one buffer. The finest comes first and takes the residual."""

    buffer: np.ndarray
    table: np.ndarray  # a `Level` in each row
    layers: int
    slots: np.ndarray  # where each row lies: of the finest level, and of any other


def allocate_levels(shapes: np.ndarray, layers: int, finest_slots: int) -> Levels:
    vectors, rows = -(-shapes[:, 2] // LANES), shapes[:, 0] * shapes[:, 1]
    sizes = np.array([finest_slots, *rows[1:]]) * layers * vectors
    table = np.column_stack([shapes, vectors, sizes.cumsum() - sizes])
    slots = np.tile(np.arange(rows[0]), (2, 1))
    return Levels(vector_zeros(sizes.sum()), table, layers, slots)


@routine
def level_at(levels: Levels, number: int) -> Level:
    row = levels.table[min(number, len(levels.table) - 1)]
    return Level(row[0], row[1], row[2], row[3], row[4])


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
def _smoothed(line: np.ndarray, at: int) -> Any:
    outer = window(line, at - 1) + window(line, at + 2)
    return _INNER * (window(line, at) + window(line, at + 1)) + _OUTER * outer


@routine
def _clear_padding(row: np.ndarray, start: int, level: Level) -> None:
    last = level.vectors - 1
    row[start + last] = where(within(last, level.width), row[start + last], ZERO)


@routine
def restrict_row(levels: Levels, level: int, place: int, line: np.ndarray) -> None:
    """Make the next level's row, if there is one, that lies at this level's row `place`."""
    fine, coarse, buffer = level_at(levels, level), level_at(levels, level + 1), levels.buffer
    z, y = divmod(place, fine.height)
    halves_z, halves_y = int(coarse.depth < fine.depth), int(coarse.height < fine.height)
    if z & halves_z or y & halves_y:
        return
    z, y, stride = z >> halves_z, y >> halves_y, levels.layers * fine.vectors
    slots, halves_x = levels.slots[min(level, 1)], coarse.width < fine.width
    heights = fine.height, coarse.height
    (ya, wa), (yb, wb) = _tap(y, FIRST, *heights), _tap(y, FIRST + 1, *heights)
    (yc, wc), (yd, wd) = _tap(y, FIRST + 2, *heights), _tap(y, FIRST + 3, *heights)
    for layer in range(levels.layers):
        start = fine.start + layer * fine.vectors
        for tap in range(4 if halves_z else 1):
            plane, share = _tap(z, tap, fine.depth, coarse.depth)
            rows, keep = slots[plane * fine.height :], ONE if tap else ZERO
            a, b = start + stride * rows[ya], start + stride * rows[yb]
            c, d = start + stride * rows[yc], start + stride * rows[yd]
            for x in range(fine.vectors):
                near = wb * buffer[b + x] + wc * buffer[c + x]
                line[x] = keep * line[x] + share * (near + wa * buffer[a + x] + wd * buffer[d + x])
        out = coarse.start + ((z * coarse.height + y) * levels.layers + layer) * coarse.vectors
        repeat_ends(line, 2 * coarse.width if halves_x else fine.width)
        for x in range(coarse.vectors):
            at = 2 * LANES * x
            mean = evens(_smoothed(line, at), _smoothed(line, at + LANES)) if halves_x else line[x]
            buffer[out + x] = mean
        _clear_padding(buffer, out, coarse)


@routine
def prolong_row(
    levels: Levels,
    level: int,
    row: int,
    layer: int,
    factor: float,
    target: np.ndarray,
    start: int,
    keep: float,
    line: np.ndarray,
) -> None:
    """A row at `target[start]` becomes `keep` times itself and `factor` times the next level."""
    fine, coarse, buffer = level_at(levels, level), level_at(levels, level + 1), levels.buffer
    z, y = divmod(row, fine.height)
    near_z, far_z = _parents(z, fine.depth, coarse.depth)
    near_y, far_y = _parents(y, fine.height, coarse.height)
    stride, passes = levels.layers * coarse.vectors, 1 if near_z == far_z else 2
    for turn in range(passes):
        first = coarse.start + layer * coarse.vectors
        first += stride * coarse.height * (far_z if turn else near_z)
        share = factor if passes == 1 else factor * (_FAR if turn else _NEAR)
        a, b, kept = first + stride * near_y, first + stride * far_y, ONE if turn else ZERO
        for x in range(coarse.vectors):
            line[x] = kept * line[x] + share * _NEAR * buffer[a + x] + share * _FAR * buffer[b + x]
    if fine.width == coarse.width:
        for x in range(fine.vectors):
            target[start + x] = keep * target[start + x] + line[x]
        return
    repeat_ends(line, coarse.width)
    for x in range(coarse.vectors):
        own, at = _NEAR * line[x], start + 2 * x
        even = own + _FAR * window(line, LANES * x - 1)
        odd = own + _FAR * window(line, LANES * x + 1)
        target[at] = keep * target[at] + zipped_low(even, odd)
        if 2 * x + 1 < fine.vectors:
            target[at + 1] = keep * target[at + 1] + zipped_high(even, odd)
    _clear_padding(target, start, fine)


@routine
def solve_coarse_levels(
    team: Team, levels: Levels, gains: np.ndarray, top: int, line: np.ndarray
) -> float:
    """Turn level 1 from a residual into the sum of all levels up to `top`, each times its gain.

    Returns the factor that the sum still lacks, which saves a pass over the top level.
    """
    for level in range(1, top):
        fine = level_at(levels, level)
        for row in band(team, fine.depth * fine.height):
            restrict_row(levels, level, row, line)
        meet(team)
    lacking = gains[top] if top else ZERO
    for level in range(top - 1, 0, -1):
        fine, gain = level_at(levels, level), gains[level]
        for row in band(team, fine.depth * fine.height):
            for layer in range(levels.layers):
                at = fine.start + (row * levels.layers + layer) * fine.vectors
                prolong_row(levels, level, row, layer, lacking, levels.buffer, at, gain, line)
        lacking = ONE
        meet(team)
    return lacking
