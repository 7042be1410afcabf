"""The part of an iteration that both algorithms share: q up, then u down."""

import numpy as np

from ..._parallel import Team, band, meet, routine
from ..state import Fidelity, Rates, Variation
from .multilevel import descend, level_pair
from .rows import FIRST, row_of
from .variation import ascend_row, divergence_row
from .workspace import Workspace


@routine
def _slot(row: int, start: int, stop: int, lag: int) -> int:
    """Where a row's extrapolated q is kept. Inner rows share a ring that stays in cache."""
    if row < start + lag or row >= stop - lag:
        return max(row, 0)
    return start + lag + (row - start - lag) % (lag + 1)


@routine
def sweep_layer(
    team: Team,
    tv: Variation,
    layer: int,
    data: Fidelity | None,
    force: np.ndarray | None,
    rates: Rates,
    gains: np.ndarray,
    work: Workspace,
) -> None:
    """The data term acts on u through `data` or through `force`; the other is None."""
    _, depth, height, width = tv.u.shape
    rows, weight, mine = work.rows[team.rank], rates.fidelity, band(team, depth * height)
    start, stop, lag = mine.start, mine.stop, height if depth > 1 else 1
    residuals, _ = level_pair(work.levels, FIRST)
    # The band's first rows need q from the band before, so they wait for a second pass.
    for first_pass in (True, False):
        for row in range(start, stop if first_pass else min(start + lag, stop)):
            z, y = divmod(row, height)
            here = work.ahead[_slot(row, start, stop, lag)]
            if first_pass:
                ascend_row(tv, layer, z, y, rates, here, rows[0])
                if row < start + lag:
                    continue
            above = work.ahead[_slot(row - 1, start, stop, lag), 1]
            front = work.ahead[_slot(row - lag, start, stop, lag), -1]
            residual = residuals[z, y]
            divergence_row(tv, layer, z, y, here[0], here[1], here[-1], above, front, residual)
            if data is not None:
                u, image, known = (
                    tv.u[layer, z, y],
                    data.image[z, y],
                    data.known[row_of(data.known, z, y)],
                )
                for x in range(width):
                    residual[x] += weight * known[x] * (u[x] - image[x])
            if force is not None:
                push = force[layer, z, y]
                for x in range(width):
                    residual[x] += weight * push[x]
        if first_pass:
            meet(team)
    descend(team, tv.u[layer], work.levels, gains, rates.relaxation, rows)
