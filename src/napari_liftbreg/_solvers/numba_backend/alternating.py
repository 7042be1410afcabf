"""Anisotropic 2-D ROF by exact solves along rows and columns in turn (Peaceman-Rachford).

A solve carries information across the whole image, so the number of sweeps hardly
depends on the weight.
"""

from typing import NamedTuple

import numpy as np

from ..._parallel import Team, band, kernel, meet, routine, single
from ..state import Fidelity, Variation
from .classical import measure_classical
from .rows import ONE, ZERO
from .taut_string import solve_line
from .workspace import Workspace

_COLUMNS = 16  # one cache line
_SHARE = single(1 / 2.5)  # of the data term in each solve; the rest is inertia


class LineScratch(NamedTuple):
    lines: np.ndarray  # per thread: input, u and q of a block of columns
    solver: np.ndarray


def allocate_line_scratch(shape: tuple[int, ...], threads: int) -> LineScratch:
    length = max(shape) + 8
    lines = np.empty((threads, 3, _COLUMNS, length), np.float32)
    return LineScratch(lines, np.empty((threads, 5, 2 * length)))


@routine
def _solve_rows(
    team: Team, tv: Variation, image: np.ndarray, weight: float, share: float, scratch: LineScratch
) -> None:
    u, p, qx, qy = tv.u[0, 0], tv.p[0, 0], tv.q[0, 0, 0], tv.q[0, 1, 0]
    line, (rx, ry, _) = scratch.lines[team.rank, 0, 0, : u.shape[1]], tv.reach
    for y in band(team, u.shape[0]):
        above, r_above = qy[max(y - 1, 0)], ry if y else ZERO
        for x in range(line.size):
            pull = r_above * above[x] - ry * qy[y, x] - p[y, x]
            line[x] = u[y, x] + share * (image[y, x] - u[y, x] - weight * pull)
        solve_line(line, np.float64(share * weight * rx), u[y], qx[y], scratch.solver[team.rank])


@routine
def _solve_columns(
    team: Team, tv: Variation, image: np.ndarray, weight: float, share: float, scratch: LineScratch
) -> None:
    u, p, qx, qy = tv.u[0, 0], tv.p[0, 0], tv.q[0, 0, 0], tv.q[0, 1, 0]
    (height, width), (rx, ry, _), lines = u.shape, tv.reach, scratch.lines[team.rank]
    for block in band(team, (width + _COLUMNS - 1) // _COLUMNS):
        first = block * _COLUMNS
        count = min(_COLUMNS, width - first)
        for y in range(height):
            left = qx[y, first - 1] if first else ZERO
            for column in range(count):
                x = np.uintp(first + column)
                pull, left = rx * (left - qx[y, x]) - p[y, x], qx[y, x]
                lines[0, column, y] = u[y, x] + share * (image[y, x] - u[y, x] - weight * pull)
        for column in range(count):
            line, strength = lines[0, column, :height], np.float64(share * weight * ry)
            solve_line(
                line, strength, lines[1, column], lines[2, column], scratch.solver[team.rank]
            )
        for y in range(height):
            for column in range(count):
                x = np.uintp(first + column)
                u[y, x], qy[y, x] = lines[1, column, y], lines[2, column, y]


@kernel
def alternating_sweeps(
    team: Team,
    tv: Variation,
    data: Fidelity,
    fidelity: float,
    fresh: bool,
    scratch: LineScratch,
    work: Workspace,
    count: int,
    measure: bool,
) -> None:
    """A `fresh` step's first solve has no inertia, as u is still that of the step before."""
    for sweep in range(count):
        share = ONE if fresh and sweep == 0 else _SHARE
        _solve_rows(team, tv, data.image[0], ONE / fidelity, share, scratch)
        meet(team)
        _solve_columns(team, tv, data.image[0], ONE / fidelity, _SHARE, scratch)
        meet(team)
    if measure:
        measure_classical(team, tv, data, fidelity, work)
