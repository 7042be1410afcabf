"""The Bregman iteration, whose steps `_solvers` solves."""

from collections.abc import Sequence

import numpy as np

from .._settings.common import Settings
from .._solvers.primal_dual import Solution
from .._solvers.problem import Problem
from .._solvers.protocol import Backend
from .._solvers.solver import make_solver


def combine_figures(solutions: Sequence[Solution]) -> tuple[float, int, float, float, float]:
    """Combine one step's figures over several problems, in the order of `Solution`."""
    return (
        float(max(one.gap for one in solutions)),
        int(max(one.iterations for one in solutions)),
        float(sum(one.data_energy for one in solutions)),
        float(sum(one.tv for one in solutions)),
        float(np.mean([one.non_integral for one in solutions])),
    )


class Bregman:
    """Algorithm 1 of Bednarski and Lellmann (SSVM 2021), or 2 when the problem has labels.

        u_k ∈ argmin  growth^(k-1) · Σ ρ(x, u(x)) + weight · (TV(u) − ⟨p_(k-1), u⟩)
        p_k ∈ ∂TV(u_k),   p_0 = 0

    A step that is interrupted can be taken again, which a generator would not allow.
    """

    def __init__(self, problem: Problem, settings: Settings, backend: Backend) -> None:
        self.solver = make_solver(problem, settings.tv == "isotropic", backend)
        self._settings = settings
        self._first_step = self._latest_step = 0

    def solve(self, k: int) -> Solution:
        """Take step k = 1, 2, …: the next one, or the latest one again.

        A run may also begin with a later step, which then takes all the time up to it.
        """
        settings = self._settings
        assert settings.weight and settings.growth and settings.tol
        if k > self._latest_step > 0:
            self.solver.update_subgradient(transformed=settings.subgradient == "transformed")
        self._first_step, self._latest_step = self._first_step or k, k
        steps = range(k) if k == self._first_step else [k - 1]
        time_step = sum(settings.growth**step for step in steps) / settings.weight
        return self.solver.solve(
            time_step, settings.tol, settings.max_iterations, settings.max_drift
        )
