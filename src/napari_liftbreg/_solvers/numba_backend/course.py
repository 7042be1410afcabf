"""The kernel of a step: sweeps and gap checks in turn."""

from typing import NamedTuple

import numpy as np

from ..._runtime.compiling import by_kind, kernel, routine, single
from ..._runtime.team import Team, band, meet
from ..state import Energies, Fidelity, Rates, Variation
from ..steering import Goal, Tuning, relative_gap, steered, sweeps_to_next_check
from .classical import measure_classical
from .lifted import Lifted, measure_lifted
from .rings import assign_slots, margins
from .rows import DATA, DATA_GAP, ONE, SCALE, TV, TV_GAP, ZERO, place_of
from .sweep import sweep
from .workspace import Workspace

_measure_row = by_kind({Fidelity: measure_classical, Lifted: measure_lifted})


class Course(NamedTuple):
    """It is over when `done` has caught up with `check`."""

    done: int
    check: int  # the sweep after which the gap is next checked
    sigma: float
    stop: int  # a check here or later is the last
    tuning: Tuning
    goal: Goal


@routine
def measure(
    team: Team, tv: Variation, data: Fidelity | Lifted, weight: float, work: Workspace
) -> None:
    depth, height, width = work.shape
    for row in band(team, depth * height):
        _measure_row(data, tv, place_of(row, depth, height), width, weight, work.sums[row])


@routine
def _totals(sums: np.ndarray) -> Energies:
    data = tv = tv_gap = data_gap = scale = 0.0
    for row in range(len(sums)):
        data, tv, scale = data + sums[row, DATA], tv + sums[row, TV], scale + sums[row, SCALE]
        tv_gap, data_gap = tv_gap + sums[row, TV_GAP], data_gap + sums[row, DATA_GAP]
    return Energies(data, tv, tv_gap, data_gap, scale, 0.0)


@kernel
def follow_course(
    team: Team,
    tv: Variation,
    data: Fidelity | Lifted,
    rates: Rates,
    course: Course,
    work: Workspace,
    budget: int,
    reached: np.ndarray,
) -> None:
    """Follow the course for `budget` sweeps at most, and write its new head to `reached`.

    Every thread does the same steering, since a return to Python costs as much as a sweep.
    """
    done, check, sigma, stop, tuning, goal = course
    fidelity, screen, _, height, slope, t, relaxation = rates
    owed, (lag, _, margin) = ZERO, margins(work.shape[0], work.shape[1])
    assign_slots(team, lag, work.dual_slots)
    assign_slots(team, margin, work.levels.slots[0])
    meet(team)
    while True:
        # Over-relaxation leaves the feasible set, so the sweep before a gap check has none.
        relax, pauses = ONE if done + 1 == check else relaxation, done == check or not budget
        now = Rates(fidelity, screen, single(sigma), height, slope, t, relax)
        owed = sweep(team, tv, data, now, work, owed, pauses)
        if not pauses:
            done, budget = done + 1, budget - 1
            continue
        if done == check:
            measure(team, tv, data, fidelity, work)
            meet(team)
            energies = _totals(work.sums)
            sigma = steered(sigma, energies, tuning)
            if done < stop and relative_gap(energies, goal) > goal.tol:
                check += sweeps_to_next_check(done, tuning, goal)
        if done == check or not budget:
            break
    if team.rank == 0:
        reached[0], reached[1], reached[2] = done, check, sigma
