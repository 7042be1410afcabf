"""The part of an iteration that both algorithms share: q up, then u down.

A large image waits for memory, so all work at full size is done in one pass, with each stage
a few rows behind the one before. Rows near a band's ends depend on other threads, and get turns
of their own. Each stage is called in one place, so that its rounding is the same in any turn.
"""

import numpy as np

from ..._runtime.compiling import routine
from ..._runtime.team import Team, band, meet
from ..state import Rates, Variation
from .multilevel import correct_row, level_pair, restrict_row, solve_coarse_levels
from .rows import FIRST, Ring, row_of, slot
from .variation import ascend_row, divergence_row
from .workspace import Workspace

_OPENING, _MAIN, _SEAM, _CLOSING = range(4)


@routine
def sweep_layer(
    team: Team,
    tv: Variation,
    layer: int,
    data: np.ndarray,
    known: np.ndarray | None,
    rates: Rates,
    gains: np.ndarray,
    work: Workspace,
    owed: float,
) -> float:
    """`data` is the image to fit where it is `known`, or else the data term's force on u.

    The coarse levels' part of u's step is left owing, and its factor is returned. Pass that
    to `settle`, or with an image to the next sweep as `owed`.
    """
    _, depth, height, width = tv.u.shape
    rows, weight, mine = work.rows[team.rank], rates.fidelity, band(team, depth * height)
    start, stop, lag = mine.start, mine.stop, height if depth > 1 else 1
    fine, coarse = level_pair(work.levels, FIRST)
    # A coarse row is made from lag + 1 rows before its place to `trail` rows after.
    trail, step = 2 * lag + 2, rates.relaxation * gains[0]
    duals, residuals = Ring(start, stop, lag), Ring(start, stop, 2 * trail)
    for turn in range(_OPENING if owed else _MAIN, _CLOSING + 1):
        is_main = turn == _MAIN
        for row in range(start, stop if is_main or turn == _CLOSING else min(start + lag, stop)):
            if known is not None:
                lead = row + lag if is_main else row
                if owed and turn <= _MAIN and lead < stop:
                    correct_row(tv.u[layer], coarse, lead, owed, rows)
            z, y = divmod(row, height)
            here = work.ahead[slot(duals, row)]
            if is_main:
                ascend_row(tv, layer, z, y, rates, here, data[z, y])
            if turn == _SEAM or (is_main and row >= start + lag):
                above = work.ahead[slot(duals, row - 1), 1]
                front = work.ahead[slot(duals, row - lag), -1]
                u, residual = tv.u[layer, z, y], fine[divmod(slot(residuals, row), height)]
                divergence_row(tv, layer, z, y, here[0], here[1], here[-1], above, front, residual)
                if known is not None:
                    image, counts = data[z, y], known[row_of(known, z, y)]
                    for x in range(width):
                        residual[x] += weight * counts[x] * (u[x] - image[x])
                        u[x] -= step * residual[x]
                else:
                    push = data[z, y]
                    for x in range(width):
                        residual[x] += weight * push[x]
                        u[x] -= step * residual[x]
            place = row - trail if is_main else row
            is_inner = start + 2 * lag < place < stop - trail
            if gains.size > 1 and turn == (_MAIN if is_inner else _CLOSING):
                restrict_row(fine, residuals, coarse, place, rows)
        meet(team)
    return rates.relaxation * solve_coarse_levels(team, work.levels, gains, rows)


@routine
def settle(team: Team, u: np.ndarray, work: Workspace, owed: float) -> None:
    """Finish the step that a sweep left owing."""
    _, coarse = level_pair(work.levels, FIRST)
    for row in band(team, u.shape[0] * u.shape[1] if owed else 0):
        correct_row(u, coarse, row, owed, work.rows[team.rank])
