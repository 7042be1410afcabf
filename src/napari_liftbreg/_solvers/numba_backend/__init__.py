"""The CPU back end: fused float32 kernels."""

from typing import Any

import numpy as np

from ..._lifting.envelopes import Hulls
from ..._lifting.labels import Array
from ..._runtime.monitor import report
from ..._runtime.padding import as_padded, as_vectors
from ..._runtime.team import launch, team_size
from ..protocol import Stretch
from ..pyramid import Pyramid
from ..state import DataTerm, Energies, Fidelity, Lines, Rates, Variation
from ..steering import Goal, Progress, Tuning, relative_gap
from .alternating import LineScratch, allocate_line_scratch, alternating_sweeps
from .course import Course, follow_course
from .hulls import for_lanes
from .lifted import Lifted
from .workspace import Workspace, allocate_workspace

# About a tenth of a second, after which the run can be paused or cancelled.
_CELLS_PER_LAUNCH = 100_000_000
_LIFTED_CELL, _LINE_SOLVE_CELL, _HULL_NODE = 3, 10, 0.4  # what each costs, in classical cells
# Below this data weight, anisotropic ROF is faster by exact line solves.
_LINE_SOLVES_BELOW = 4.0
_LINE_SOLVES_FLOOR = 5e-5  # their long sums in float32 leave about this gap, which sweeps close
_UNSTEERED = Tuning(1.0, 1.0, 1.0, 1), Goal(0.0, 0, 1.0, 0.0)


def _in_vectors(fields: Any) -> Any:
    """A named tuple as kernels see it."""
    return type(fields)(*(as_vectors(one) if np.ndim(one) >= 3 else one for one in fields))


def _totals(work: Workspace) -> Energies:
    return Energies(*work.sums.sum(axis=0).tolist())


class NumbaBackend:
    """Runs the sweeps for problems of one shape, and owns their scratch memory."""

    name = "numba"
    xp = np

    def __init__(self) -> None:
        self._work: Workspace | None = None
        self._line_scratch: LineScratch | None = None
        self._views: dict[type, tuple[Any, Any]] = {}

    def asarray(self, array: np.ndarray) -> Array:
        return as_padded(array) if array.ndim >= 3 else np.require(array, requirements=["C", "W"])

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def another(self) -> "NumbaBackend":
        return NumbaBackend()

    def fallback(self, error: Exception) -> None:
        return None

    def _workspace(self, tv: Variation, pyramid: Pyramid) -> Workspace:
        if self._work is None:
            self._work = allocate_workspace(tv, pyramid, team_size(tv.u[0].size))
        return self._work

    def _seen(self, fields: Any) -> Any:
        """`_in_vectors`, once for as long as the fields stay the same."""
        given, seen = self._views.get(type(fields), (None, None))
        if given is not fields:
            self._views[type(fields)] = fields, (seen := _in_vectors(fields))
        return seen

    def sweep(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
        count: int,
    ) -> Energies:
        course = Course(0, count, float(rates.q), 0, *_UNSTEERED)
        return self._follow(course, tv, data, lines, rates, pyramid).energies

    def shortcut(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
        stretch: Stretch,
    ) -> Progress | None:
        """Exact line solves, or a kernel that checks the gap and steers by itself."""
        done, check, stop, sigma, tuning, goal, is_plain_rof = stretch
        is_heavy_in_2d = tv.u.shape[1] == 1 and rates.fidelity < _LINE_SOLVES_BELOW
        has_lines = is_heavy_in_2d and is_plain_rof and not tv.isotropic
        if isinstance(data, Fidelity) and has_lines and not self._is_at_line_floor(done, goal):
            count = min(max(2, done // 8) if done else 4, goal.limit - done)
            energies = self._sweep_lines(tv, data, rates.fidelity, pyramid, count, done)
            return Progress(done + count, sigma, energies)
        if done >= stop:
            return None
        course = Course(done, check, sigma, stop, tuning, goal)
        return self._follow(course, tv, data, lines, rates, pyramid)

    def _is_at_line_floor(self, done: int, goal: Goal) -> bool:
        if not done or self._work is None:
            return False
        return relative_gap(_totals(self._work), goal) < _LINE_SOLVES_FLOOR

    def _follow(
        self,
        course: Course,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        pyramid: Pyramid,
    ) -> Progress:
        """Sweeps through any number of gap checks."""
        work, reached, cells = self._workspace(tv, pyramid), np.empty(3), tv.u.size
        if isinstance(data, Hulls):
            term: Any = for_lanes(data, rates.slope / rates.height)
            cells += round(_HULL_NODE / _LIFTED_CELL * data.table.size)
        else:
            term = self._seen(data)
        if lines is not None:
            term, cells = Lifted(term, *self._seen(lines)), _LIFTED_CELL * cells
        problem, budget = (self._seen(tv), term, rates), max(1, _CELLS_PER_LAUNCH // cells)
        while True:
            launch(follow_course, len(work.lines), *problem, course, work, budget, reached)
            done, check, sigma = reached.tolist()
            if done == check:
                return Progress(int(done), sigma, _totals(work))
            is_checked = check != course.check
            course = course._replace(done=int(done), check=int(check), sigma=sigma)
            report("solving", relative_gap(_totals(work), course.goal) if is_checked else None)

    def _sweep_lines(
        self,
        tv: Variation,
        data: Fidelity,
        fidelity: float,
        pyramid: Pyramid,
        count: int,
        done: int,
    ) -> Energies:
        work, stop = self._workspace(tv, pyramid), done + count
        if self._line_scratch is None:
            self._line_scratch = allocate_line_scratch(tv, len(work.lines))
        problem = self._seen(tv), self._seen(data), np.float32(fidelity), self._line_scratch, work
        batch = max(1, _CELLS_PER_LAUNCH // (_LINE_SOLVE_CELL * tv.u.size))
        for first in range(done, stop, batch):
            report("solving")
            last = min(first + batch, stop)
            launch(alternating_sweeps, len(work.lines), *problem, first, last, last == stop)
        return _totals(work)
