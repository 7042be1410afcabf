"""One iteration of either algorithm: the data term's force, q up, then u down.

A large image waits for memory, so all work at full size is done in one pass, with each stage
a few rows behind the one before. Rows near a band's ends depend on other threads, and get turns
of their own. Each stage is called in one place, so that its rounding is the same in any turn.
"""

from typing import Any

from ..._runtime.compiling import FIRST, by_kind, routine
from ..._runtime.team import Team, band_ends, meet
from ..pyramid import write_gains
from ..state import Fidelity, Rates, Variation
from .descent import descend_row
from .lifted import Lifted, push_lifted
from .multilevel import prolong_row, restrict_row, solve_coarse_levels
from .rings import margins
from .rows import ONE, ZERO, place_of
from .variation import ascend_row
from .workspace import Workspace

_OPENING, _MAIN, _SEAM, _CLOSING = range(4)


@routine
def _rest(*_: Any) -> None:
    """The classical term has no variables of its own."""


_push = by_kind({Fidelity: _rest, Lifted: push_lifted})


@routine
def sweep(
    team: Team,
    tv: Variation,
    data: Fidelity | Lifted,
    rates: Rates,
    work: Workspace,
    owed: float,
    only_settles: bool,
) -> float:
    """The coarse levels' part of u's step is left owing, and its factor is returned.

    The next call is given that as `owed`, and pays it on its way.
    """
    (depth, height, width), (layers, rows, vectors) = work.shape, tv.u.shape
    levels, line, gains = work.levels, work.lines[team.rank], work.gains[team.rank]
    top = write_gains(work.stiffness, rates.screen, rates.q, gains) - 1
    (start, stop), (lag, trail, _) = band_ends(team, rows), margins(depth, height)
    pace, ahead, duals = (rates.fidelity, rates.relaxation * gains[0]), work.ahead, work.dual_slots
    for turn in range(_OPENING if owed else _MAIN, _MAIN if only_settles else _CLOSING + 1):
        is_main = turn == _MAIN
        is_whole = is_main or turn == _CLOSING or only_settles
        for row in range(start, stop if is_whole else min(start + lag, stop)):
            lead = row + lag if is_main else row
            for layer in range(layers if owed and turn <= _MAIN and lead < stop else 0):
                u = tv.u[layer, lead]
                prolong_row(levels, FIRST, lead, layer, -owed, u, FIRST, ONE, line)
            if is_main or turn == _SEAM:
                at, first = place_of(row, depth, height), levels.slots[0, row] * layers
                here, above, front = duals[row], duals[at.above], duals[at.front]
                for layer in range(layers):
                    out = (first + layer) * vectors
                    if is_main:
                        _push(data, tv.u, layer, row, width, rates, levels.buffer, out, line)
                        ascend_row(tv, layer, at, width, rates, ahead[here, layer])
                    if not is_main or row >= start + lag:
                        flows = ahead[here, layer], ahead[above, layer], ahead[front, layer]
                        descend_row(tv, data, layer, at, pace, flows, levels.buffer, out)
            place = row - trail if is_main else row
            is_inner = start + 2 * lag < place < stop - trail
            if top and turn == (_MAIN if is_inner else _CLOSING):
                restrict_row(levels, FIRST, place, line)
        meet(team)
    if only_settles:
        return ZERO
    return rates.relaxation * solve_coarse_levels(team, levels, gains, top, line)
