"""One sweep: an iteration of the primal-dual algorithm over all pixels."""

from ..._runtime.compiling import float32, inlined_routine
from ..._runtime.team import Team, barrier
from ..preconditioner import write_gains
from ..problem import QuadraticCost
from ..step_sizes import StepSizes
from ..variables import TVVariables
from .lifted import Lifted
from .multilevel import prolong, restrict
from .primal_step import primal_step
from .schedule import BARRIER, DUAL_STEP, PRIMAL_STEP, PROLONG, RESTRICT
from .total_variation import dual_step
from .workspace import Workspace


@inlined_routine
def sweep(
    team: Team, tv: TVVariables, data: QuadraticCost | Lifted, steps: StepSizes, work: Workspace
) -> None:
    """Carry out this thread's tasks, in the order that `schedule.py` gave them.

    With the preconditioner T = Σ_j g_j P_j R_j, the stages are

        DUAL_STEP     q̃ = project(q + σ ∇u),  q̄ = 2q̃ − q,  q += θ (q̃ − q)
        PRIMAL_STEP   for a lifted cost, the steps of its variables a, b and t (`lifted.py`);
                      then the residual r = ∇ᵀq̄ − p + the data term's gradient,  u −= θ g_0 r
        RESTRICT      r_j = R_j r, from the finest level to the coarsest
        PROLONG       u −= θ Σ_(j≥1) g_j P_j r_j, from the coarsest level to the finest
        BARRIER       wait for the other threads, whose rows the next task reads

    That sum is taken by Horner's rule: the coarsest level is multiplied by −θ g_j when it is made,
    and each finer one when the level above is added to it.

    Each stage is called in one place only, so a row is rounded alike on whichever thread it is.
    """
    gains, spare_row = work.gains[team.rank], work.spare_rows[team.rank]
    coarsest = write_gains(work.eigenvalues, steps.shift, steps.sigma, gains) - 1
    for number in range(work.first_tasks[team.rank], work.first_tasks[team.rank + 1]):
        task = work.tasks[number]
        stage, level, row = task.stage, task.level, task.row
        if level > coarsest:
            continue
        if stage == DUAL_STEP:
            dual_step(tv, steps, work.rows[row], work.width, work.q_bar)
        elif stage == PRIMAL_STEP:
            primal_step(tv, data, steps, gains[0], work.rows[row], work, spare_row)
        elif stage == RESTRICT:
            # No level is added to the coarsest, so it gets its gain here.
            gain = -steps.relaxation * gains[level] if level == coarsest else float32(1)
            restrict(work.levels, level, row, len(tv.u), gain, spare_row)
        elif stage == PROLONG:
            prolong(work.levels, level, row, tv.u, -steps.relaxation * gains[level - 1], spare_row)
        elif stage == BARRIER:
            barrier(team)
