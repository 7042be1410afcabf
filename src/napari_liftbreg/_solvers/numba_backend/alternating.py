"""Anisotropic 2-D ROF by exact solves along rows and columns in turn (Peaceman-Rachford).

A solve carries information across the whole image, so the number of sweeps hardly
depends on the weight.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import kernel, routine, single
from ..._runtime.lanes import LANES, aligned_zeros, copy
from ..._runtime.team import Team, band, meet
from ..state import Fidelity, Variation
from .bundle import Bundle, solve_bundle
from .classical import measure_classical
from .rows import ONE, ZERO, fill
from .workspace import Workspace

# How strongly a solve holds on to u, where the data term counts 1. Late sweeps do best with more.
_FIRST_INERTIA, _ADDED_INERTIA, _MOST_INERTIA = single(1), single(0.4), single(6)


class LineScratch(NamedTuple):
    """Each field has one part for each thread."""

    bundles: np.ndarray
    single_lines: np.ndarray


def allocate_line_scratch(shape: tuple[int, ...], threads: int) -> LineScratch:
    length = max(shape) | 1  # odd, so that the fields do not share cache sets
    return LineScratch(
        aligned_zeros((threads, len(Bundle._fields), length, LANES)),
        np.empty((threads, 5, 2 * length)),
    )


@routine
def _aim_row(
    tv: Variation, image: np.ndarray, y: int, weight: float, share: float, along_y: bool
) -> None:
    """Turn u into the input of the solves along one axis, with the other's dual held."""
    u, p, f, qx, qy = tv.u[0, 0, y], tv.p[0, 0, y], image[y], tv.q[0, 0, 0, y], tv.q[0, 1, 0]
    # Before the first index the dual is 0, as it is at the last.
    if along_y:
        reach, before, own = tv.reach[0], qx[:-1], qx[1:]
        u[0] += share * (f[0] - u[0] + weight * (p[0] + reach * qx[0]))
        u, p, f = u[1:], p[1:], f[1:]
    else:
        reach, before, own = tv.reach[1], qy[y - 1], qy[y]
    for x in range(u.size):
        u[x] += share * (f[x] - u[x] + weight * (p[x] + reach * (own[x] - before[x])))


@routine
def _solve_lines(
    u: np.ndarray,
    q: np.ndarray,
    are_rows: bool,
    weight: float,
    fields: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Solve a strip of rows or of columns in place."""
    count, size = u.shape if are_rows else u.shape[::-1]
    a = fields[:, :size]
    lines = Bundle(a[0], a[1], a[2], a[3], a[4], a[5])
    if count < LANES:
        for k in range(size):
            fill(lines.y[k], ZERO)
            fill(lines.q[k], ZERO)
    for source, target in ((u, lines.y), (q, lines.q)):
        copy(source, target, are_rows)
    solve_bundle(lines, weight, scratch)
    for source, target in ((lines.u, u), (lines.q, q)):
        copy(source[:, :count], target, are_rows)


@routine
def _share(sweep: int) -> float:
    """The data term's share in a solve."""
    return ONE / (ONE + min(_FIRST_INERTIA + _ADDED_INERTIA * single(sweep), _MOST_INERTIA))


@kernel
def alternating_sweeps(
    team: Team,
    tv: Variation,
    data: Fidelity,
    fidelity: float,
    done: int,
    scratch: LineScratch,
    work: Workspace,
    count: int,
    measure: bool,
) -> None:
    """`done` sweeps of this step came before."""
    image, u, weight = data.image[0], tv.u[0, 0], ONE / fidelity
    fields, single_line = scratch.bundles[team.rank], scratch.single_lines[team.rank]
    for half in range(2 * done, 2 * (done + count)):
        axis, are_rows, later_share = half % 2, half % 2 == 0, _share(half // 2)
        # The first solve has no inertia, as u is still that of the step before.
        share, q = later_share if half else ONE, tv.q[0, axis, 0]
        for strip in band(team, (image.shape[axis] + LANES - 1) // LANES):
            first, stop = strip * LANES, min((strip + 1) * LANES, image.shape[axis])
            across = (first, stop), (0, image.shape[1 - axis])
            (top, bottom), (left, right) = across if are_rows else across[::-1]
            for y in range(first, stop if are_rows else 0):
                _aim_row(tv, image, y, weight, share, False)
            strips = u[top:bottom, left:right], q[top:bottom, left:right]
            _solve_lines(*strips, are_rows, share * weight * tv.reach[axis], fields, single_line)
            for y in range(first, stop if are_rows else 0):  # while the rows are in cache
                _aim_row(tv, image, y, weight, later_share, True)
        meet(team)
    if measure:
        measure_classical(team, tv, data, fidelity, work)
