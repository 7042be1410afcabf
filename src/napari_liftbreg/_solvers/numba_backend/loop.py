"""The kernel of the primal-dual iteration: sweeps and gap checks in turn."""

import numpy as np

from ..._runtime.compiling import dispatch_on_type, float32, inlined_routine, kernel, routine
from ..._runtime.team import Team, band, barrier
from ..control import Progress, StoppingRule, after_check, relative_gap
from ..problem import QuadraticCost
from ..step_sizes import StepSizes, Tuning
from ..variables import Energies, TVVariables
from .common import DATA, DATA_GAP, ONE, SCALE, TV, TV_GAP
from .lifted import Lifted, measure_lifted
from .quadratic_cost import measure_quadratic
from .sweep import sweep
from .workspace import Workspace

_measure_row = dispatch_on_type({QuadraticCost: measure_quadratic, Lifted: measure_lifted})


@inlined_routine
def measure(
    team: Team, tv: TVVariables, data: QuadraticCost | Lifted, data_weight: float, work: Workspace
) -> None:
    """Write the energies and the duality gap of this thread's rows to `work.sums`."""
    for row in band(team, len(work.rows)):
        _measure_row(data, tv, work.rows[row], work.width, data_weight, work.sums[row])


@routine
def _totals(sums: np.ndarray) -> Energies:
    data = tv = tv_gap = data_gap = scale = 0.0
    for row in range(len(sums)):
        data, tv, scale = data + sums[row, DATA], tv + sums[row, TV], scale + sums[row, SCALE]
        tv_gap, data_gap = tv_gap + sums[row, TV_GAP], data_gap + sums[row, DATA_GAP]
    return Energies(data, tv, tv_gap, data_gap, scale, 0.0)


@kernel
def iterate(
    team: Team,
    tv: TVVariables,
    data: QuadraticCost | Lifted,
    steps: StepSizes,
    progress: Progress,
    tuning: Tuning,
    rule: StoppingRule,
    until: int,
    most_sweeps: int,
    work: Workspace,
    outcome: np.ndarray,
) -> None:
    """Do what `Sweeper.iterate` describes, but return after `most_sweeps` in any case.

    `outcome` gets the new `Progress`, and 1 if the work is complete. A return to Python costs as
    much as a sweep, so the gap is checked here. All threads come to the same decisions.
    """
    data_weight, _, sigma_a, sigma_b, tau_t, shift, relaxation = steps
    done, next_check, sigma = progress
    is_complete = False
    for _ in range(most_sweeps):
        done += 1
        theta = ONE if done == next_check else relaxation
        now = StepSizes(data_weight, float32(sigma), sigma_a, sigma_b, tau_t, shift, theta)
        sweep(team, tv, data, now, work)
        if done == next_check:
            measure(team, tv, data, data_weight, work)
            barrier(team)
            energies = _totals(work.sums)
            _, next_check, sigma = after_check(Progress(done, done, sigma), energies, tuning, rule)
            is_complete = not (done < until and relative_gap(energies, rule) > rule.tol)
            if is_complete:
                break
    if team.rank == 0:
        outcome[0], outcome[1], outcome[2], outcome[3] = done, next_check, sigma, is_complete
