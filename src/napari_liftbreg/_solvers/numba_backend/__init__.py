"""The CPU back end: fused float32 kernels."""

from collections.abc import Iterator

import numpy as np

from ..._lifting.envelopes import Hulls
from ..._lifting.labels import Array
from ..._lifting.wells import Wells
from ..._runtime.lanes import aligned_zeros
from ..._runtime.monitor import report
from ..._runtime.team import launch, team_size
from ..protocol import Stretch
from ..pyramid import Pyramid
from ..state import Arcs, DataTerm, Energies, Fidelity, Lines, Rates, Variation
from ..steering import Goal, Progress, Tuning, relative_gap
from .alternating import LineScratch, allocate_line_scratch, alternating_sweeps
from .classical import Course, classical_sweeps
from .hulls import for_lanes
from .lifted import lifted_sweeps
from .workspace import Workspace, allocate_workspace

# About a tenth of a second, after which the run can be paused or cancelled.
_CELLS_PER_LAUNCH = 20_000_000
_CLASSICAL_CELLS_PER_LAUNCH = 3 * _CELLS_PER_LAUNCH
_CELLS_PER_LINE_SOLVE, _NODES_PER_CELL = 2, 8  # what each costs, beside a lifted cell
# Below this data weight, anisotropic ROF is faster by exact line solves.
_LINE_SOLVES_BELOW = 4.0
_UNSTEERED = Tuning(1.0, 1.0, 1.0, 1), Goal(0.0, 0, 1.0, 0.0)


def _batches(count: int, cells: int) -> Iterator[tuple[int, bool]]:
    """Split `count` sweeps into launches: how many each does, and whether it is the last."""
    size = max(1, _CELLS_PER_LAUNCH // cells)
    for done in range(0, count, size):
        if done:
            report("solving")
        yield min(size, count - done), done + size >= count


def _totals(work: Workspace) -> Energies:
    return Energies(*work.sums.sum(axis=0).tolist())


class NumbaBackend:
    """Runs the sweeps for problems of one shape, and owns their scratch memory."""

    name = "numba"
    xp = np

    def __init__(self) -> None:
        self._work: Workspace | None = None
        self._force: np.ndarray | None = None
        self._line_scratch: LineScratch | None = None

    def asarray(self, array: np.ndarray) -> Array:
        return np.require(array, requirements=["C", "W"])

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def another(self) -> "NumbaBackend":
        return NumbaBackend()

    def fallback(self, error: Exception) -> None:
        return None

    def _workspace(self, tv: Variation, pyramid: Pyramid) -> Workspace:
        if self._work is None:
            self._work = allocate_workspace(tv, pyramid.shapes, team_size(tv.u[0].size))
        self._work.sums.fill(0)
        return self._work

    def sweep(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
        count: int,
    ) -> Energies:
        if isinstance(data, Fidelity):
            course = Course(0, count, float(rates.q), 0, pyramid.stiffness, *_UNSTEERED)
            return self._follow(course, tv, data, rates, pyramid).energies
        work, gains = self._workspace(tv, pyramid), pyramid.gains(rates.screen, rates.q)
        if self._force is None:
            self._force = aligned_zeros(tv.u.shape)
        skew = rates.slope / rates.height
        hulls = for_lanes(data, skew) if isinstance(data, Hulls) else None
        arcs, wells = (data if isinstance(data, kind) else None for kind in (Arcs, Wells))
        cells = tv.u.size + (hulls.table.size // _NODES_PER_CELL if hulls else 0)
        state = (tv, lines, hulls, arcs, wells, self._force)
        for batch in _batches(count, cells):
            launch(lifted_sweeps, len(work.rows), *state, rates, gains, work, *batch)
        return _totals(work)

    def shortcut(
        self, tv: Variation, data: DataTerm, rates: Rates, pyramid: Pyramid, stretch: Stretch
    ) -> Progress | None:
        """Exact line solves, or a kernel that checks the gap and steers by itself."""
        done, check, stop, sigma, tuning, goal, is_plain_rof = stretch
        if not isinstance(data, Fidelity):
            return None
        is_heavy_in_2d = tv.u.shape[1] == 1 and rates.fidelity < _LINE_SOLVES_BELOW
        if is_heavy_in_2d and is_plain_rof and not tv.isotropic:
            count = min(max(2, done // 8), goal.limit - done)
            energies = self._sweep_lines(tv, data, rates.fidelity, pyramid, count, done)
            return Progress(done + count, sigma, energies)
        if done >= stop:
            return None
        course = Course(done, check, sigma, stop, pyramid.stiffness, tuning, goal)
        return self._follow(course, tv, data, rates, pyramid)

    def _follow(
        self, course: Course, tv: Variation, data: Fidelity, rates: Rates, pyramid: Pyramid
    ) -> Progress:
        """Classical sweeps through any number of gap checks."""
        work, reached = self._workspace(tv, pyramid), np.empty(3)
        budget = max(1, _CLASSICAL_CELLS_PER_LAUNCH // tv.u.size)
        while True:
            launch(classical_sweeps, len(work.rows), tv, data, rates, course, work, budget, reached)
            done, check, sigma = reached.tolist()
            if done == check:
                return Progress(int(done), sigma, _totals(work))
            course = course._replace(done=int(done), check=int(check), sigma=sigma)
            report("solving", relative_gap(_totals(work), course.goal) or None)

    def _sweep_lines(
        self,
        tv: Variation,
        data: Fidelity,
        fidelity: float,
        pyramid: Pyramid,
        count: int,
        done: int,
    ) -> Energies:
        work = self._workspace(tv, pyramid)
        if self._line_scratch is None:
            self._line_scratch = allocate_line_scratch(tv.u.shape, len(work.rows))
        for batch in _batches(count, _CELLS_PER_LINE_SOLVE * tv.u.size):
            problem = (tv, data, np.float32(fidelity), done, self._line_scratch)
            launch(alternating_sweeps, len(work.rows), *problem, work, *batch)
            done += batch[0]
        return _totals(work)
