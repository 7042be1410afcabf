"""Anisotropic 2-D ROF by exact solves along rows and columns in turn (Peaceman-Rachford).

With the dual q of the other axis held, each line is a 1-D ROF problem. A proximal term,
c / 2 · ‖u − the last u‖², ties it to the solve before. A solve carries information across the
whole image, so the number of sweeps hardly depends on the weight.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import float32, kernel, routine
from ..._runtime.lanes import LANES, broadcast, load, store
from ..._runtime.padding import aligned_zeros, with_padding
from ..._runtime.shuffles import left_neighbours, transpose
from ..._runtime.team import Team, band, barrier
from ..problem import QuadraticCost
from ..variables import TVVariables
from .active_set import LineBatch, solve_line_batch
from .common import ONE, ZERO
from .loop import measure
from .workspace import Workspace

# The proximal term's weight c, where the data term's is 1. Late sweeps do best with more.
_FIRST_PROXIMAL, _ADDED_PROXIMAL, _MAX_PROXIMAL = float32(1), float32(0.4), float32(6)
# A solve may leave this many of a batch's jumps wrong for each sample, and fewer in each
# sweep: the next one changes its input anyway.
_FIRST_TOLERANCE, _TOLERANCE_DECAY = 0.2, 0.75


class LineScratch(NamedTuple):
    """Scratch memory, and plain views of the variables."""

    batches: np.ndarray  # a part for each thread, as in the next
    single_lines: np.ndarray
    u: np.ndarray  # the state itself, as numbers (y, x)
    q: np.ndarray


def allocate_line_scratch(tv: TVVariables, threads: int) -> LineScratch:
    length = max(tv.u.shape) | 1  # odd, so that the fields do not share cache sets
    return LineScratch(
        aligned_zeros((threads, len(LineBatch._fields), length, LANES)),
        np.empty((threads, 5, 2 * length)),
        with_padding(tv.u)[0, 0],
        with_padding(tv.q)[0, :, 0],
    )


@routine
def _prepare_row(
    tv: TVVariables, image: np.ndarray, y: int, weight: float, share: float, along_y: bool
) -> None:
    """Turn a row of u into the input of the solves along one axis.

    That is u + share · (f − u + weight · (p − ∇ᵀq)), with q the dual of the other axis only.
    """
    u, p, f, q, own = tv.u[0, y], tv.p[0, y], image[y], tv.q[0], broadcast(ZERO)
    # Before the first index the dual is 0, as it is at the last.
    above = y - 1 if y else len(image) - 1
    inverse_spacing = tv.inverse_spacing[0] if along_y else tv.inverse_spacing[1]
    for x in range(len(u)):
        if along_y:
            before, own = left_neighbours(own, q[0, y, x]), q[0, y, x]
        else:
            before, own = q[1, above, x], q[1, y, x]
        u[x] += share * (f[x] - u[x] + weight * (p[x] + inverse_spacing * (own - before)))


@routine
def _solve_lines(
    u: np.ndarray,
    q: np.ndarray,
    are_rows: bool,
    count: int,
    size: int,
    weight: float,
    tolerance: float,
    fields: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Solve a strip of `count` rows or columns in place. Spare columns are the padding."""
    a = fields[:, :size]
    lines = LineBatch(a[0], a[1], a[2], a[3], a[4], a[5])
    for source, target in ((u, lines.y), (q, lines.q)):
        for k in range(size if count < LANES or not are_rows else 0):
            store(target, k, broadcast(ZERO) if are_rows else load(source, k))
        if are_rows:
            transpose(source, target, count, size)
    solve_line_batch(lines, weight, tolerance, scratch)
    for source, target in ((lines.u, u), (lines.q, q)):
        if are_rows:
            transpose(source, target, size, count)
        for k in range(0 if are_rows else size):
            store(target, k, load(source, k))


@routine
def _data_share(sweep: int) -> float:
    """The data term's share in a solve, 1 / (1 + c)."""
    return ONE / (ONE + min(_FIRST_PROXIMAL + _ADDED_PROXIMAL * float32(sweep), _MAX_PROXIMAL))


@kernel
def alternating_sweeps(
    team: Team,
    tv: TVVariables,
    data: QuadraticCost,
    data_weight: float,
    scratch: LineScratch,
    work: Workspace,
    done: int,
    until: int,
    checks_gap: bool,
) -> None:
    """Take this step's sweeps from number `done` up to `until`. Each solves rows, then columns."""
    image, u, weight, shape = data.image, scratch.u, ONE / data_weight, (len(work.rows), work.width)
    fields, single_line = scratch.batches[team.rank], scratch.single_lines[team.rank]
    for half in range(2 * done, 2 * until):
        axis, are_rows, later_share = half % 2, half % 2 == 0, _data_share(half // 2)
        # The first solve has no proximal term, as u is still that of the step before.
        share, q = later_share if half else ONE, scratch.q[axis]
        tolerance = _FIRST_TOLERANCE * _TOLERANCE_DECAY ** float(half // 2)
        for number in band(team, (shape[axis] + LANES - 1) // LANES):
            first, stop = number * LANES, min((number + 1) * LANES, shape[axis])
            top, left, size = (first, 0, shape[1]) if are_rows else (0, first, shape[0])
            for y in range(first, stop if are_rows else 0):
                _prepare_row(tv, image, y, weight, share, False)
            strip = u[top:, left:], q[top:, left:], are_rows, stop - first, size
            line_weight = share * weight * tv.inverse_spacing[axis]
            _solve_lines(*strip, line_weight, tolerance, fields, single_line)
            for y in range(first, stop if are_rows else 0):  # while the rows are in cache
                _prepare_row(tv, image, y, weight, later_share, True)
        barrier(team)
    if checks_gap:
        measure(team, tv, data, data_weight, work)
