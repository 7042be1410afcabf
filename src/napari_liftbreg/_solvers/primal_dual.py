"""The primal-dual solver for the convex problem of one Bregman step.

It is the algorithm of Chambolle and Pock (J. Math. Imaging Vis. 40, 2011), over-relaxed and with
a multilevel preconditioner T as the step size of u. With λ the data weight, a classical sweep is

    q̃ = project(q + σ ∇u)
    ũ = u − T (∇ᵀ(2q̃ − q) − p + λ (u − f))
    (u, q) += θ (ũ − u, q̃ − q)

A lifted sweep also moves the data term's duals (a, b) and their multiplier t, and has 2b̃ − b in
place of u − f. `docs/solver.md` derives both. The back ends do the sweeps; this file runs them
until the duality gap is small.
"""

import math
from typing import NamedTuple

import numpy as np

from .._lifting.labels import project
from .._lifting.transform import transformed_dual
from .._runtime.monitor import report
from .._runtime.thread_pool import shared_thread_pool
from .control import Progress, after_check, relative_gap, stopping_rule
from .drift import Drift
from .preconditioner import pyramid_for
from .problem import Problem
from .protocol import Backend, State
from .step_sizes import StepSizes, step_sizes, tuning_for
from .variables import Energies, add_gradient_adjoint, starting_point, with_arrays_converted

# Restarting from the average needs a second copy of the variables. So it waits until a step has
# taken this many sweeps, and large problems go without it.
_AVERAGING_FROM, _MOST_AVERAGED_CELLS = 400, 10_000_000
_SNAPSHOTS = 8  # between two gap checks, for the average
_LEAST_AVERAGING_SIGMA = 3.0  # a step that oscillates has often driven σ too low
_DATA_WEIGHT_RANGE = 1e-12, 1e9  # beyond these, float32 cannot tell one from another


class Solution(NamedTuple):
    """A step's outcome, in the user's units."""

    image: np.ndarray
    gap: float
    iterations: int
    data_energy: float
    tv: float
    non_integral: float
    converged: bool


class PrimalDualSolver:
    """Solves one problem's Bregman steps on one back end. Each step starts from the one before."""

    def __init__(self, problem: Problem, isotropic: bool, backend: Backend) -> None:
        self.problem, self.backend = problem, backend
        tv, duals = starting_point(problem, isotropic)
        self.state = State(
            with_arrays_converted(tv, backend.asarray),
            with_arrays_converted(problem.cost, backend.asarray),
            None if duals is None else with_arrays_converted(duals, backend.asarray),
            pyramid_for(problem.shape, problem.relative_spacing, problem.labels is None),
        )
        self.steps_done = 0
        self._sweeper = backend.sweeper(self.state)
        self._sigma = tuning_for(problem, isotropic, self.steps_done).sigma
        self._drift = Drift(problem, self.state.tv, backend)

    @shared_thread_pool()
    def solve(self, time_step: float, tol: float, limit: int, drift: float = 0.0) -> Solution:
        """Minimise `time_step` · Σ ρ(u) + TV(u) − ⟨p, u⟩, to a relative gap of `tol`.

        With a `drift`, it also goes on until the image drifts by no more than that (`drift.py`).
        It gives up after `limit` sweeps. If it is interrupted, it can be called again.
        """
        problem = self.problem
        data_weight = time_step * problem.cost_scale / problem.tv_scale
        data_weight = float(np.clip(data_weight, *_DATA_WEIGHT_RANGE))
        tuning = tuning_for(problem, self.state.tv.isotropic, self.steps_done)
        rule = stopping_rule(problem, data_weight, tol, limit)
        averaging_from = _AVERAGING_FROM if problem.cells <= _MOST_AVERAGED_CELLS else rule.limit
        unaveraged_until = min(averaging_from, rule.limit)
        progress = Progress(0, min(tuning.check_interval, rule.limit), self._sigma)
        is_solved = False
        if drift:
            self._drift.begin_step()
            # The gap seldom ends such a step, so no check is brought forward for it.
            tuning = tuning._replace(gap_decay=0.0)

        while progress.done < rule.limit and not is_solved:
            count = progress.next_check - progress.done
            if progress.done < unaveraged_until or count <= _SNAPSHOTS:
                steps = step_sizes(problem, tuning, data_weight, progress.sigma)
                until = 0 if drift else unaveraged_until  # the drift is measured at each check
                progress, energies = self._sweeper.iterate(steps, progress, tuning, rule, until)
            else:
                progress = progress._replace(sigma=max(progress.sigma, _LEAST_AVERAGING_SIGMA))
                steps = step_sizes(problem, tuning, data_weight, progress.sigma)
                energies = self._sweep_and_restart(steps, count)
                progress = after_check(progress, energies, tuning, rule)
            if not math.isfinite(energies.gap):
                raise ArithmeticError(
                    "The solver overflowed. Check the input for extreme values, and the weight."
                )
            self._sigma, gap = progress.sigma, relative_gap(energies, rule)
            is_at_rest = not drift or self._drift.measure(progress.done) <= drift
            is_solved = is_at_rest and gap <= rule.tol
            report("solving", gap)

        return Solution(
            image=self._image(),
            gap=gap,
            iterations=progress.done,
            data_energy=problem.cost_scale * (energies.data + problem.cost_floor),
            tv=problem.tv_scale * energies.tv,
            non_integral=energies.non_integral / math.prod(problem.shape),
            converged=is_solved,
        )

    def update_subgradient(self, transformed: bool) -> None:
        """End the Bregman step: p becomes ∇ᵀq, a subgradient of TV at the solution."""
        tv, labels = self.state.tv, self.problem.labels
        if transformed and labels is not None:
            tv.q[:] = transformed_dual(tv.u, tv.q, tv.isotropic, labels, self.backend.xp)
        tv.p[:] = 0
        add_gradient_adjoint(tv.p, tv.q, tv.inverse_spacing)
        self._drift.end_step()
        self.steps_done += 1

    def resume(self, subgradient: np.ndarray, steps_done: int) -> None:
        """Go on from where another solver of this problem was after that many Bregman steps."""
        self.state.tv.p[:] = self.backend.asarray(subgradient)
        self.steps_done = steps_done

    def _sweep_and_restart(self, steps: StepSizes, count: int) -> Energies:
        """Take `count` sweeps, and restart from their average if that has the smaller gap.

        The iterates of a long step often oscillate about the solution, and their average is nearer.
        """
        tv, _, duals, _ = self.state
        variables = [tv.u, tv.q, *(duals or ())]
        averages = [0 * variable for variable in variables]
        for snapshot in range(_SNAPSHOTS):  # these take all sweeps but one, which is the average's
            latest = self._sweeper.sweep(steps, (count - 1 + snapshot) // _SNAPSHOTS)
            for average, variable in zip(averages, variables, strict=True):
                average += variable / _SNAPSHOTS

        def swap() -> None:
            for average, variable in zip(averages, variables, strict=True):
                variable[:], average[:] = average, variable + 0

        swap()
        averaged = self._sweeper.sweep(steps, 1)
        if averaged.gap <= latest.gap:
            return averaged
        swap()
        return latest

    def _image(self) -> np.ndarray:
        """The present u in the user's units, projected if it is lifted."""
        problem, u = self.problem, self.state.tv.u
        values = u[0] if problem.labels is None else project(u, problem.labels)
        image = self.backend.to_numpy(values) * np.float32(problem.scale)
        image += np.float32(problem.offset)
        return image
