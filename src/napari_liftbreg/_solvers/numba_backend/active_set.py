"""Exact 1-D total variation denoising of sixteen lines at once, one in each vector lane.

It solves min ½‖u − y‖² + weight · TV(u) by an active-set method. Given where a line jumps, and
which way, u on each flat piece is the mean of y, shifted by the two jumps at its ends. That guess
is corrected until it is right: a jump that runs the wrong way is removed, and a flat piece is
split where its dual is farthest out of bounds. From the jumps of the sweep before, this takes two
to five rounds, and none of them branches.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.compiling import float32, routine
from ..._runtime.lanes import LANES, broadcast, lane_sum, load, mask_bits, store, where
from .common import HUGE, ONE, ZERO, clamp
from .single_line import solve_line

_MOST_ROUNDS = 16  # smooth ramps can take hundreds
_ROUNDING = float32(1e-6)
_NEARLY_ONE, _BOUND = float32(1 - 1e-6), float32(1 + 1e-4)
_ALL_LANES = 2**LANES - 1


class LineBatch(NamedTuple):
    """Sixteen lines, as (length, lanes). An edge has the index of the sample before it."""

    y: np.ndarray
    u: np.ndarray
    q: np.ndarray  # the dual; between rounds, a jump's direction or 0
    proposal: np.ndarray  # the next round's jumps
    total: np.ndarray  # of y since the last jump, less the dual there
    length: np.ndarray  # the samples since the last jump


@routine
def _sum_pieces(lines: LineBatch, weight: float) -> None:
    """Take up the proposed jumps, and sum y from each jump on."""
    total = length = accepted = broadcast(ZERO)
    for k in range(len(lines.y)):
        total, length = total + load(lines.y, k), length + ONE
        store(lines.total, k, total)
        store(lines.length, k, length)
        # Of a piece's proposals in one direction, the first is the worst violation.
        proposal, was_flat = load(lines.proposal, k), load(lines.q, k) == ZERO
        held = where(was_flat, accepted, ZERO)
        jump = where(proposal == held, ZERO, proposal)
        accepted = where(proposal == ZERO, held, where(was_flat, proposal, ZERO))
        store(lines.q, k, jump)
        flat = jump == ZERO
        total, length = where(flat, total, -weight * jump), where(flat, length, ZERO)


@routine
def _propose(lines: LineBatch, weight: float) -> Any:
    """Write u from the back and propose better jumps. Returns each line's number of changes."""
    last, bound, changes = len(lines.y) - 1, _BOUND * weight, broadcast(ZERO)
    value = load(lines.total, last) / load(lines.length, last)
    store(lines.u, last, value)
    highest, lowest = broadcast(bound), broadcast(-bound)
    for k in range(last - 1, -1, -1):
        jump, total, length = load(lines.q, k), load(lines.total, k), load(lines.length, k)
        own, dual = (total + weight * jump) / length, length * value - total
        flat, above, below = jump == ZERO, dual > highest, dual < lowest
        kept = where(jump * (own - value) > _ROUNDING, ZERO, jump)
        proposal = where(flat, where(above, ONE, where(below, -ONE, ZERO)), kept)
        value = where(flat, value, own)
        highest = where(flat, where(above, dual, highest), bound)
        lowest = where(flat, where(below, dual, lowest), -bound)
        store(lines.u, k, value)
        store(lines.proposal, k, proposal)
        changes += (proposal - jump) * (proposal - jump)
    return changes


@routine
def _solve_single_line(lines: LineBatch, lane: int, weight: float, scratch: np.ndarray) -> None:
    """Solve one line that has not settled by the dynamic programme of `single_line.py`."""
    size = len(lines.y)
    y, u, dual = scratch[4, :size], scratch[4, size:], 0.0
    for k in range(size):
        y[k] = lines.y[k, lane]
    solve_line(y, np.float64(weight), u, scratch)
    for k in range(size):
        dual += u[k] - y[k]
        lines.u[k, lane], lines.q[k, lane] = u[k], min(max(dual / weight, -1.0), 1.0)


@routine
def solve_line_batch(
    lines: LineBatch, weight: float, tolerance: float, scratch: np.ndarray
) -> None:
    """From y and a guess at q, write u and q. `scratch` is float64, (5, twice the length).

    The lines count as solved once `tolerance` jumps for each sample, or fewer, would still change.
    """
    size, solved = len(lines.y), 0
    for k in range(size):
        guess = load(lines.q, k)
        jump = where(guess > _NEARLY_ONE, ONE, where(guess < -_NEARLY_ONE, -ONE, ZERO))
        store(lines.q, k, jump)
        store(lines.proposal, k, jump)
    for _ in range(_MOST_ROUNDS):
        _sum_pieces(lines, weight)
        changes = _propose(lines, weight)
        solved = _ALL_LANES if lane_sum(changes) <= tolerance * size else mask_bits(changes == ZERO)
        if solved == _ALL_LANES:
            break
    for k in range(size):
        dual = (load(lines.length, k) * load(lines.u, k) - load(lines.total, k)) * (ONE / weight)
        store(lines.q, k, clamp(dual + HUGE * load(lines.q, k), -ONE, ONE))
    for lane in range(LANES):
        if not solved >> lane & 1:
            _solve_single_line(lines, lane, weight, scratch)
    store(lines.q, size - 1, broadcast(ZERO))
