"""What the Bregman iteration needs of a solver, and making one."""

from typing import Protocol

from .coarse_start import CoarseToFineSolver
from .fallback import FallbackSolver
from .numba_backend import NumbaBackend
from .primal_dual import Solution
from .problem import Problem
from .protocol import Backend


class Solver(Protocol):
    """Takes the Bregman steps of one problem. `PrimalDualSolver` describes the methods."""

    backend: Backend

    def solve(self, time_step: float, tol: float, limit: int, drift: float = 0.0) -> Solution: ...

    def update_subgradient(self, transformed: bool) -> None: ...


def make_solver(problem: Problem, isotropic: bool, backend: Backend) -> Solver:
    """Make a solver that starts from coarse grids, and that survives the failure of a device."""
    if isinstance(backend, NumbaBackend):
        return CoarseToFineSolver(problem, isotropic, backend)
    return FallbackSolver(problem, isotropic, backend)
