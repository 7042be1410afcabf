"""The CPU back end: fused float32 kernels."""

from collections.abc import Iterator

import numpy as np

from ..._monitor import report
from ..._parallel import launch, team_size
from ..state import (
    Array,
    DataTerm,
    Energies,
    Fidelity,
    Hulls,
    Lines,
    Rates,
    Variation,
    aligned_zeros,
)
from .alternating import LineScratch, allocate_line_scratch, alternating_sweeps
from .classical import classical_sweeps
from .lifted import lifted_sweeps
from .workspace import Workspace, allocate_workspace

# About a tenth of a second, after which the run can be paused or cancelled.
_CELLS_PER_LAUNCH = 20_000_000
_CELLS_PER_LINE_SOLVE = 8
_NODES_PER_CELL = 8


def _batches(count: int, cells: int) -> Iterator[tuple[int, bool]]:
    """Split `count` sweeps into launches: how many each does, and whether it is the last."""
    size = max(1, _CELLS_PER_LAUNCH // cells)
    for done in range(0, count, size):
        if done:
            report("solving")
        yield min(size, count - done), done + size >= count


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

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return aligned_zeros(shape)

    def to_numpy(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def is_out_of_memory(self, error: Exception) -> bool:
        return False

    def _workspace(self, tv: Variation, level_shapes: np.ndarray) -> Workspace:
        if self._work is None:
            self._work = allocate_workspace(tv, level_shapes, team_size(tv.u[0].size))
        self._work.sums.fill(0)
        return self._work

    def sweep(
        self,
        tv: Variation,
        data: DataTerm,
        lines: Lines | None,
        rates: Rates,
        level_shapes: np.ndarray,
        gains: np.ndarray,
        count: int,
    ) -> Energies:
        work = self._workspace(tv, level_shapes)
        if lines is not None and self._force is None:
            self._force = np.empty_like(tv.u)
        cells = tv.u.size + (data.table.size // _NODES_PER_CELL if isinstance(data, Hulls) else 0)
        for batch in _batches(count, cells):
            shared = (rates, gains, work, *batch)
            if isinstance(data, Fidelity):
                launch(classical_sweeps, len(work.rows), tv, data, *shared)
            else:
                hulls, arcs = (data, None) if isinstance(data, Hulls) else (None, data)
                launch(lifted_sweeps, len(work.rows), tv, lines, hulls, arcs, self._force, *shared)
        return Energies(*work.sums.sum(axis=0).tolist())

    def sweep_lines(
        self,
        tv: Variation,
        data: Fidelity,
        fidelity: float,
        level_shapes: np.ndarray,
        count: int,
        done: int,
    ) -> Energies:
        work = self._workspace(tv, level_shapes)
        if self._line_scratch is None:
            self._line_scratch = allocate_line_scratch(tv.u.shape, len(work.rows))
        for batch in _batches(count, _CELLS_PER_LINE_SOLVE * tv.u.size):
            problem = (tv, data, np.float32(fidelity), done, self._line_scratch)
            launch(alternating_sweeps, len(work.rows), *problem, work, *batch)
            done += batch[0]
        return Energies(*work.sums.sum(axis=0).tolist())
