"""Launching the kernels for one problem, in pieces short enough to pause or cancel between."""

from typing import Any

import numpy as np

from ..._lifting.envelopes import SampledCost
from ..._runtime.monitor import report
from ..._runtime.padding import as_vectors
from ..._runtime.team import launch, team_size
from ..control import Progress, StoppingRule, relative_gap
from ..problem import QuadraticCost
from ..protocol import State
from ..step_sizes import StepSizes, Tuning
from ..variables import Energies
from . import loop
from .alternating import allocate_line_scratch, alternating_sweeps
from .lifted import Lifted
from .sampled_cost import hull_table
from .workspace import Workspace, allocate_workspace

# A launch takes about a tenth of a second. Its work is counted in cells of a classical sweep.
_WORK_PER_LAUNCH = 100_000_000
_LIFTED_CELL, _LINE_SOLVE_CELL, _HULL_NODE = 3, 10, 0.4
# Below this data weight, anisotropic ROF is faster by exact line solves.
_LINE_SOLVES_BELOW = 4.0
_LINE_SOLVES_FLOOR = 5e-5  # their long sums in float32 leave about this gap, which sweeps close
# For `sweep`, which stops at the first check, so that these have no effect.
_ANY_TUNING, _ANY_RULE = Tuning(1.0, 1.0, 1.0, 1), StoppingRule(0.0, 0, 1.0, 0.0)


def for_kernels(fields: Any) -> Any:
    """View the padded images of a named tuple as vectors."""
    return type(fields)(*(as_vectors(one) if np.ndim(one) >= 3 else one for one in fields))


def _is_plain_anisotropic_rof(state: State) -> bool:
    """Whether the problem splits into rows and columns: 2-D, without weights or missing pixels."""
    tv, cost, *_ = state
    if not isinstance(cost, QuadraticCost) or tv.isotropic or tv.u.shape[1] > 1:
        return False
    return bool(np.all(tv.weights == 1) and np.all(cost.known == 1))


class NumbaSweeper:
    """The `Sweeper` of the CPU. It owns the scratch memory."""

    def __init__(self, state: State) -> None:
        self._state, self._tv = state, for_kernels(state.tv)
        self._duals = None if state.duals is None else for_kernels(state.duals)
        self._cost = None if isinstance(state.cost, SampledCost) else for_kernels(state.cost)
        self._has_line_solves = _is_plain_anisotropic_rof(state)
        self._work: Workspace | None = None

    def sweep(self, steps: StepSizes, count: int) -> Energies:
        progress = Progress(0, count, float(steps.sigma))
        return self._primal_dual(steps, progress, _ANY_TUNING, _ANY_RULE, until=0)[1]

    def iterate(
        self, steps: StepSizes, progress: Progress, tuning: Tuning, rule: StoppingRule, until: int
    ) -> tuple[Progress, Energies]:
        if self._has_line_solves and steps.data_weight < _LINE_SOLVES_BELOW:
            gap = relative_gap(self._energies(), rule) if progress.done else np.inf
            if gap >= _LINE_SOLVES_FLOOR:
                return self._line_solves(steps, progress, tuning, rule)
        return self._primal_dual(steps, progress, tuning, rule, until)

    def _workspace(self) -> tuple[int, Workspace]:
        """Choose the number of threads for the next launch, and fit the workspace to it."""
        tv = self._state.tv
        threads = team_size(tv.u[0].size)
        if self._work is None or len(self._work.spare_rows) != threads:
            self._work = allocate_workspace(tv, self._state.pyramid, threads)
        return threads, self._work

    def _energies(self) -> Energies:
        """Add up the rows of the latest gap check."""
        assert self._work is not None
        return Energies(*self._work.sums.sum(axis=0).tolist())

    def _data_term(self, steps: StepSizes) -> tuple[QuadraticCost | Lifted, int]:
        """The data term as the kernel takes it, and the work of one sweep with it."""
        cost: Any = self._cost
        cells = self._state.tv.u.size
        if self._duals is None:
            return cost, cells
        work = _LIFTED_CELL * cells
        if isinstance(self._state.cost, SampledCost):
            cost = hull_table(self._state.cost, steps.sigma_b / steps.sigma_a)
            work += round(_HULL_NODE * cost.table.size)
        return Lifted(cost, *self._duals), work

    def _primal_dual(
        self, steps: StepSizes, progress: Progress, tuning: Tuning, rule: StoppingRule, until: int
    ) -> tuple[Progress, Energies]:
        data, work_per_sweep = self._data_term(steps)
        most_sweeps, outcome = max(1, _WORK_PER_LAUNCH // work_per_sweep), np.empty(4)
        while True:
            threads, work = self._workspace()
            control = progress, tuning, rule, until, most_sweeps
            launch(loop.iterate, threads, self._tv, data, steps, *control, work, outcome)
            done, next_check, sigma, is_complete = outcome.tolist()
            was_checked = next_check != progress.next_check
            progress = Progress(int(done), int(next_check), sigma)
            if is_complete:
                return progress, self._energies()
            report("solving", relative_gap(self._energies(), rule) if was_checked else None)

    def _line_solves(
        self, steps: StepSizes, progress: Progress, tuning: Tuning, rule: StoppingRule
    ) -> tuple[Progress, Energies]:
        """Go on to a gap check by `alternating.py`. Its sweeps are few, so it checks more often."""
        done, tv = progress.done, self._state.tv
        stop = min(done + (max(2, done // 8) if done else 4), rule.limit)
        most_sweeps = max(1, _WORK_PER_LAUNCH // (_LINE_SOLVE_CELL * tv.u.size))
        threads, work = self._workspace()
        problem = self._tv, self._cost, steps.data_weight, allocate_line_scratch(tv, threads), work
        for first in range(done, stop, most_sweeps):
            report("solving")
            last = min(first + most_sweeps, stop)
            launch(alternating_sweeps, threads, *problem, first, last, last == stop)
        next_check = min(stop + tuning.check_interval, rule.limit)
        return Progress(stop, next_check, progress.sigma), self._energies()
