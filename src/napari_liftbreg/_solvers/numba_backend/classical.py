"""Kernels of the classical ROF step."""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import kernel, routine, single
from ..._runtime.team import Team, band, meet
from ..pyramid import write_gains
from ..state import OUTLIER_REACH, Energies, Fidelity, Rates, Variation
from ..steering import Goal, Tuning, relative_gap, steered, sweeps_to_next_check
from .rows import DATA, DATA_GAP, FIRST, HALF, ONE, SCALE, TV, TV_GAP, ZERO, row_of
from .sweep import settle, sweep_layer
from .variation import measure_variation_row, pull_row
from .workspace import Workspace, relaxed

_OUTLIER_SQUARE = single(OUTLIER_REACH**2)


class Course(NamedTuple):
    """Sweeps and gap checks in turn. It is over when `done` has caught up with `check`."""

    done: int
    check: int  # the sweep after which the gap is next checked
    sigma: float
    stop: int  # a check here or later is the last
    stiffness: np.ndarray
    tuning: Tuning
    goal: Goal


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
        for column in range(work.sums.shape[1]):
            work.sums[row, column] = 0
        measure_variation_row(tv, FIRST, tv.u[0], z, y, work.sums[row], scratch)
        _measure_row(tv, data, z, y, weight, work.sums[row], scratch)


@routine
def _totals(sums: np.ndarray) -> Energies:
    data = tv = tv_gap = data_gap = scale = 0.0
    for row in range(len(sums)):
        data, tv, scale = data + sums[row, DATA], tv + sums[row, TV], scale + sums[row, SCALE]
        tv_gap, data_gap = tv_gap + sums[row, TV_GAP], data_gap + sums[row, DATA_GAP]
    return Energies(data, tv, tv_gap, data_gap, scale, 0.0)


@kernel
def classical_sweeps(
    team: Team,
    tv: Variation,
    data: Fidelity,
    rates: Rates,
    course: Course,
    work: Workspace,
    budget: int,
    reached: np.ndarray,
) -> None:
    """Follow the course for `budget` sweeps at most, and write its new head to `reached`.

    Every thread does the same steering, since a return to Python costs as much as a sweep.
    """
    done, check, sigma, stop, stiffness, tuning, goal = course
    spare, owed = work.rows[team.rank, -1], ZERO
    while done < check and budget:
        done, budget = done + 1, budget - 1
        now = relaxed(rates, single(sigma), done == check)
        gains = spare[: write_gains(stiffness, now.screen, now.q, spare)]
        owed = sweep_layer(team, tv, FIRST, data.image, data.known, now, gains, work, owed)
        if done == check or not budget:
            settle(team, tv.u[0], work, owed)
            owed = ZERO
            meet(team)
        if done == check:
            measure_classical(team, tv, data, rates.fidelity, work)
            meet(team)
            energies = _totals(work.sums)
            sigma = steered(sigma, energies, tuning)
            if done < stop and relative_gap(energies, goal) > goal.tol:
                check += sweeps_to_next_check(done, tuning, goal)
    if team.rank == 0:
        reached[0], reached[1], reached[2] = done, check, sigma
