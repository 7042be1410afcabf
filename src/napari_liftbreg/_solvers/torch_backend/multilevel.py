"""The multilevel preconditioner in few torch operations.

Level by level it would take over a hundred small ones. So only the large levels are restricted
one at a time. All the small ones are made at once, by one dense matrix for each axis, which has the
rows of R_j for every level j. Its product holds each level as a block on the diagonal.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..preconditioner import Pyramid, Stencil, prolongation, restriction

# The matrices take over where their product has so few cells, and no axis is longer. Their
# work then stays below that of launching the operations they replace.
_MOST_CELLS, _LONGEST = 150_000, 512
_AXES = -3, -2, -1


class Gains(NamedTuple):
    """The gains g_j, on the device."""

    of_levels: Tensor
    of_cells: Tensor  # for the matrices' product: a level's gain in its block, and else 0


class _AxisStencil(NamedTuple):
    """A `Stencil` along one axis of an image."""

    axis: int
    columns: Tensor
    weights: Tensor

    def times(self, image: Tensor) -> Tensor:
        picked = image.index_select(self.axis, self.columns)
        picked = picked.unflatten(self.axis, self.weights.shape[:2])
        return (picked * self.weights).sum(self.axis)


def _dense(stencil: Stencil) -> np.ndarray:
    columns, weights = stencil
    matrix = np.zeros((len(columns), columns.max() + 1))
    np.add.at(matrix, (np.arange(len(columns))[:, None], columns), weights)
    return matrix


def _all_levels(sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """For one axis: all R_j above each other, and all P_j beside each other."""
    downs, ups = [np.eye(sizes[0])], [np.eye(sizes[0])]
    for fine, coarse in itertools.pairwise(sizes):
        downs.append(downs[-1] if fine == coarse else _dense(restriction(fine)) @ downs[-1])
        ups.append(ups[-1] if fine == coarse else ups[-1] @ _dense(prolongation(fine)))
    return np.vstack(downs), np.hstack(ups)


def _fits_matrices(shapes: np.ndarray) -> bool:
    cells = math.prod(shapes.sum(axis=0)[shapes[0] > 1])
    return bool(cells <= _MOST_CELLS and shapes.max() <= _LONGEST)


def _level_of_each_cell(shapes: np.ndarray, first_level: int) -> np.ndarray:
    """Number the cells of the matrices' product. Off the diagonal blocks, it is the last + 1."""
    levels = np.arange(first_level, first_level + len(shapes))
    axes = [axis for axis in _AXES if shapes[0][axis] > 1]
    along = (np.repeat(levels, shapes[:, axis]) if axis in axes else [-1] for axis in _AXES)
    grids = np.meshgrid(*along, indexing="ij")
    own = np.max(grids, axis=0).clip(first_level)
    return np.where(np.all([grids[axis] == own for axis in axes], axis=0), own, levels[-1] + 1)


def _along(matrix: Tensor, image: Tensor, axis: int) -> Tensor:
    return (image.movedim(axis, -1) @ matrix.T).movedim(-1, axis)


class TorchPyramid:
    """A `Pyramid`'s restrictions and prolongations on a device."""

    def __init__(self, pyramid: Pyramid, device: torch.device) -> None:
        def tensor(values: np.ndarray) -> Tensor:
            values = values.astype(np.float32) if values.dtype.kind == "f" else values
            return torch.from_numpy(values).to(device)

        def along(axis: int, stencil: Stencil) -> _AxisStencil:
            weights = stencil.weights.reshape(*stencil.weights.shape, *[1] * (-1 - axis))
            return _AxisStencil(axis, tensor(stencil.columns.ravel()), tensor(weights))

        shapes = pyramid.shapes
        self.shapes = tuple(map(tuple, shapes.tolist()))
        self._large_levels: list[list[tuple[_AxisStencil, _AxisStencil]]] = []
        while not _fits_matrices(shapes):
            halved = [(a, int(shapes[0][a])) for a in _AXES if shapes[0][a] != shapes[1][a]]
            self._large_levels.append(
                [(along(a, restriction(size)), along(a, prolongation(size))) for a, size in halved]
            )
            shapes = shapes[1:]
        self._matrices: list[tuple[int, Tensor, Tensor]] = []
        for axis in _AXES:
            if shapes[0][axis] > 1:
                down, up = _all_levels(shapes[:, axis].tolist())
                self._matrices.append((axis, tensor(down), tensor(up)))
        self._level_of_cell = tensor(_level_of_each_cell(shapes, len(self._large_levels)))

    def gains(self, of_levels: Tensor) -> Gains:
        """Prepare the gains, from one for each level and a last 0."""
        return Gains(of_levels, of_levels[self._level_of_cell])

    def apply(self, residual: Tensor, gains: Gains) -> Tensor:
        """Compute T · residual = Σ_j g_j P_j R_j residual."""
        residuals = [residual]
        for stencils in self._large_levels:
            for down, _ in stencils:
                residual = down.times(residual)
            residuals.append(residual)
        for axis, matrix, _ in self._matrices:
            residual = _along(matrix, residual, axis)
        total = residual * gains.of_cells
        for axis, _, matrix in self._matrices:
            total = _along(matrix, total, axis)
        for level, stencils in reversed(list(enumerate(self._large_levels))):
            for _, up in stencils:
                total = up.times(total)
            total = total.addcmul_(residuals[level], gains.of_levels[level])
        return total


@functools.lru_cache(8)  # frames and channels share theirs
def torch_pyramid_for(pyramid: Pyramid, device: torch.device) -> TorchPyramid:
    return TorchPyramid(pyramid, device)
