"""Going on with Numba when a GPU fails in the middle of a run."""

from collections.abc import Callable
from weakref import WeakSet

import numpy as np

from .._runtime.monitor import warn
from .coarse_start import CoarseToFineSolver
from .numba_backend import NumbaBackend
from .primal_dual import Solution
from .problem import Problem
from .protocol import Backend

_failed_devices: WeakSet[Backend] = WeakSet()


def _warn_once(device: Backend, error: Exception) -> None:
    """The frames and channels of a run share a back end, and each meets the failure anew."""
    if device not in _failed_devices:
        _failed_devices.add(device)
        cause = " ".join(str(error).split())[:120]
        warn(f"The torch device failed ({cause}), so the run goes on with Numba on the CPU.")


class FallbackSolver:
    """Solves on a device, and on the CPU once the device has failed.

    A device may take its memory with it. But a Bregman step depends on the earlier ones only
    through the subgradient p, so a copy of p is kept here, and the step is solved again from that.
    """

    def __init__(self, problem: Problem, isotropic: bool, device: Backend) -> None:
        self._problem, self._isotropic, self.backend = problem, isotropic, device
        self._solver: CoarseToFineSolver | None = None  # made on first use, as that can fail too
        self._subgradient: np.ndarray | None = None
        self._steps_done = 0
        self._latest_step: tuple[float, float, int, float] | None = None

    def solve(self, time_step: float, tol: float, limit: int, drift: float = 0.0) -> Solution:
        self._latest_step = step = time_step, tol, limit, drift
        return self._attempt(lambda solver: solver.solve(*step), lambda solver: None)

    def update_subgradient(self, transformed: bool) -> None:
        def update(solver: CoarseToFineSolver) -> np.ndarray:
            solver.update_subgradient(transformed)
            return self.backend.to_numpy(solver.fine.state.tv.p)

        def solve_again(solver: CoarseToFineSolver) -> None:
            assert self._latest_step is not None
            solver.solve(*self._latest_step)

        self._subgradient = self._attempt(update, solve_again)
        self._steps_done += 1

    def _attempt[Result](
        self,
        work: Callable[[CoarseToFineSolver], Result],
        catch_up: Callable[[CoarseToFineSolver], None],
    ) -> Result:
        """Do `work`. If the device fails, make a solver on the CPU, `catch_up` and do it there."""
        try:
            if self._solver is None:
                self._solver = CoarseToFineSolver(self._problem, self._isotropic, self.backend)
            return work(self._solver)
        except (RuntimeError, MemoryError) as error:
            if isinstance(self.backend, NumbaBackend):
                raise
            _warn_once(self.backend, error)
        self.backend = NumbaBackend()
        self._solver = CoarseToFineSolver(self._problem, self._isotropic, self.backend)
        if self._subgradient is not None:
            self._solver.resume(self._subgradient, self._steps_done)
        catch_up(self._solver)
        return work(self._solver)
