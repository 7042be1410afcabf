"""Starting the steps of a large sampled cost from the same problem at a quarter of the size."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._lifting.envelopes import SampledCost
from .._lifting.labels import Array
from .._lifting.v_shaped import VShapedCost
from .._runtime.parallel import parallel_map
from .primal_dual import PrimalDualSolver, Solution
from .problem import Problem
from .protocol import Backend, State

_FACTOR = 4  # a sixteenth of the work, and the large outlines are still there
_SMALLEST_SIDE = 128  # a smaller problem is solved as fast without
# A start need only have the outlines about right. It is solved to a share of the fine grid's gap,
# but no further than to the least one here.
_SHARE_OF_TOL, _LEAST_TOL, _MOST_SWEEPS = 0.2, 0.03, 300
_Q_ALONG_X, _Q_ALONG_Y = 0, 1  # in the list of `_transferred`


class CoarseToFineSolver:
    """A primal-dual solver that takes each step on a coarse grid first, where that pays.

    The coarse grid has a solver of the same kind, so a very large image gets several grids.
    """

    def __init__(self, problem: Problem, isotropic: bool, backend: Backend) -> None:
        self.fine, self.backend = PrimalDualSolver(problem, isotropic, backend), backend
        self._coarse: CoarseToFineSolver | None = None
        if is_worth_coarsening(problem):
            self._coarse = CoarseToFineSolver(coarsened(problem), isotropic, backend)
        self._steps_started = 0  # a step that is taken again keeps its start

    def solve(self, time_step: float, tol: float, limit: int, drift: float = 0.0) -> Solution:
        if self._coarse is not None and self._steps_started == self.fine.steps_done:
            self._start_from(self._coarse, time_step, tol, limit)
            self._steps_started += 1
            # Starts of later steps have been found to pay for V-shaped costs only.
            if not isinstance(self.fine.problem.cost, VShapedCost):
                self._coarse = None
        return self.fine.solve(time_step, tol, limit, drift)

    def update_subgradient(self, transformed: bool) -> None:
        self.fine.update_subgradient(transformed)
        if self._coarse is not None:
            self._coarse.update_subgradient(transformed)

    def resume(self, subgradient: np.ndarray, steps_done: int) -> None:
        """As the fine solver's. The coarse grid has no such subgradient, and is given up."""
        self.fine.resume(subgradient, steps_done)
        self._coarse = None

    def _start_from(
        self, coarse: CoarseToFineSolver, time_step: float, tol: float, limit: int
    ) -> None:
        """Take the step on the coarse grid, and add what it changed to the fine variables.

        After the first step only the duals are changed, as u has finer outlines than the coarse u.
        """
        is_first = not self.fine.steps_done

        def copy_coarse() -> list[np.ndarray]:
            variables = _transferred(coarse.fine.state, with_primal=is_first)
            return [np.array(self.backend.to_numpy(one)) for one in variables]

        before, tol = copy_coarse(), max(_SHARE_OF_TOL * tol, _LEAST_TOL)
        # A block has the cost of _FACTOR² pixels, and the outline of _FACTOR.
        coarse.solve(_FACTOR * time_step, tol, min(limit, _MOST_SWEEPS))
        changes = [new - old for new, old in zip(copy_coarse(), before, strict=True)]
        variables = _transferred(self.fine.state, with_primal=is_first)
        add_enlarged(changes, variables, self.backend.asarray)


def is_worth_coarsening(problem: Problem) -> bool:
    depth, *sides = problem.shape
    is_sampled = isinstance(problem.cost, SampledCost | VShapedCost)
    return is_sampled and depth == 1 and min(sides) >= _SMALLEST_SIDE


def _sampled_block_means(field: np.ndarray, rows_axis: int) -> np.ndarray:
    """Estimate each whole block's mean from four pixels, one in each of its rows and columns."""
    field = np.moveaxis(field, rows_axis, -2)
    rows, columns = (size // _FACTOR for size in field.shape[-2:])
    total = np.zeros((*field.shape[:-2], rows, columns), np.float32)
    for y, x in enumerate((1, 3, 0, 2)):
        total += field[..., y::_FACTOR, x::_FACTOR][..., :rows, :columns]
    return np.moveaxis(total / _FACTOR, -2, rows_axis).astype(field.dtype, order="C")


def coarsened(problem: Problem) -> Problem:
    """Make the problem with one pixel for each whole block, whose cost is the block's mean.

    A mean of convex hulls is convex. For V-shaped costs the three points are averaged, which is
    near enough for a start.
    """
    cost, weights = problem.cost, problem.tv_weights
    if isinstance(cost, SampledCost):
        cost = cost._replace(table=_sampled_block_means(cost.table, 1))
    else:
        cost = VShapedCost(*(_sampled_block_means(field, 2) for field in cost))  # type: ignore[arg-type]
    if weights is not None:
        rows, columns = (size // _FACTOR for size in problem.shape[1:])
        whole = weights[0, : rows * _FACTOR, : columns * _FACTOR]
        blocks = whole.reshape(rows, _FACTOR, columns, _FACTOR)
        # A jump takes the cheapest column or row through the block.
        weights = np.minimum(blocks.mean(axis=1).min(axis=2), blocks.mean(axis=3).min(axis=1))[None]
    floor = problem.cost_floor / _FACTOR**2
    return dataclasses.replace(problem, cost=cost, tv_weights=weights, cost_floor=floor)


def _transferred(state: State, with_primal: bool) -> list[Array]:
    """List the variables that go from grid to grid: q along x and y, and then the rest."""
    tv, _, duals, _ = state
    assert duals is not None
    dual = [tv.q[:, 0], tv.q[:, 1], duals.a, duals.b]
    return [*dual, tv.u, duals.t] if with_primal else dual


def _enlarged_along_x(coarse: np.ndarray, width: int, is_flux: bool) -> np.ndarray:
    """Repeat each coarse pixel, or let a flux along x rise linearly through its block."""
    columns = np.arange(width)
    blocks = np.minimum(columns // _FACTOR, coarse.shape[-1] - 1)
    wide = coarse.take(blocks, -1)
    if is_flux:
        still_to_rise = np.maximum(blocks + 1 - (columns + 1) / _FACTOR, 0).astype(np.float32)
        wide -= np.diff(coarse, prepend=np.float32(0)).take(blocks, -1) * still_to_rise
    return wide


def add_enlarged(
    changes: list[np.ndarray], variables: list[Array], to_device: Callable[[np.ndarray], Array]
) -> None:
    """Add coarse changes to the fine variables. Both are listed as `_transferred` does.

    A change is constant within its block, except that each component of q is linear along its
    own axis. The divergence of q is then spread evenly over the block.
    """

    def add(number: int) -> None:
        change, variable, width = changes[number], variables[number], variables[number].shape[-1]
        change = np.concatenate([change, change[..., -1:, :]], -2)  # for the rows left over
        wide, rise = to_device(_enlarged_along_x(change, width, number == _Q_ALONG_X)), None
        if number == _Q_ALONG_Y:
            rises = np.diff(change, axis=-2, prepend=np.float32(0)) / _FACTOR
            rise = to_device(_enlarged_along_x(rises, width, is_flux=False))
        for y in reversed(range(_FACTOR)):
            rows = variable[..., y::_FACTOR, :]
            rows += wide[..., : rows.shape[-2], :]
            if rise is not None:
                wide -= rise

    parallel_map(add, range(len(variables)))
