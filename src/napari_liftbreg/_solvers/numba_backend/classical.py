"""Kernels of the classical ROF step."""

import numpy as np

from ..._parallel import Team, band, kernel, meet, routine, single
from ..state import OUTLIER_REACH, Fidelity, Rates, Variation
from .rows import DATA, DATA_GAP, FIRST, HALF, ONE, SCALE, ZERO, row_of
from .sweep import sweep_layer
from .variation import measure_variation_row, pull_row
from .workspace import Workspace, relaxed

_OUTLIER_SQUARE = single(OUTLIER_REACH**2)


@routine
def _measure_row(
    tv: Variation, data: Fidelity, z: int, y: int, weight: float, sums: np.ndarray, pull: np.ndarray
) -> None:
    u, image, known = tv.u[0, z, y], data.image[z, y], data.known[row_of(data.known, z, y)]
    pull_row(tv, FIRST, z, y, pull)
    squares = gap = scale = ZERO
    for x in range(u.size):
        miss = known[x] * (u[x] - image[x])
        slack = weight * miss + pull[x]
        squares += miss * miss
        scale += min(miss * miss, _OUTLIER_SQUARE)
        # A missing pixel is free, but within the data's range (1) of its solution.
        gap += known[x] * HALF / weight * slack * slack + (ONE - known[x]) * abs(slack)
    sums[DATA] += HALF * squares
    sums[DATA_GAP] += gap
    sums[SCALE] += HALF * weight * scale


@routine
def measure_classical(
    team: Team, tv: Variation, data: Fidelity, weight: float, work: Workspace
) -> None:
    _, depth, height, _ = tv.u.shape
    scratch = work.rows[team.rank, 0]
    for row in band(team, depth * height):
        z, y = divmod(row, height)
        measure_variation_row(tv, FIRST, tv.u[0], z, y, work.sums[row], scratch)
        _measure_row(tv, data, z, y, weight, work.sums[row], scratch)


@kernel
def classical_sweeps(
    team: Team,
    tv: Variation,
    data: Fidelity,
    rates: Rates,
    gains: np.ndarray,
    work: Workspace,
    count: int,
    measure: bool,
) -> None:
    for sweep in range(count):
        now = relaxed(rates, measure and sweep == count - 1)
        sweep_layer(team, tv, FIRST, data, None, now, gains, work)
        meet(team)
    if measure:
        measure_classical(team, tv, data, rates.fidelity, work)
