"""The multilevel preconditioner in few torch operations.

Level by level it takes over a hundred small ones. Here only large levels are halved that way,
and all the others at once: by one matrix for each axis, which has every level's rows.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .pyramid import Pyramid

# The matrices take over where their product has so few cells, and no axis is longer. Their
# work then stays below that of launching the operations they replace.
_MOST_CELLS, _LONGEST = 150_000, 512


class _Band(NamedTuple):
    """A matrix with few entries in each row, along one axis."""

    axis: int
    columns: Tensor
    weights: Tensor

    def times(self, image: Tensor) -> Tensor:
        picked = image.index_select(self.axis, self.columns).unflatten(
            self.axis, self.weights.shape[:2]
        )
        return (picked * self.weights).sum(self.axis)


def _restriction(size: int) -> tuple[np.ndarray, np.ndarray]:
    columns = 2 * np.arange((size + 1) // 2)[:, None] + np.arange(-1, 3)
    is_there = (columns < size) | (size % 2 == 0)
    return columns.clip(0, size - 1), is_there * np.array([0.125, 0.375, 0.375, 0.125])


def _prolongation(size: int) -> tuple[np.ndarray, np.ndarray]:
    places = np.arange(size)
    columns = np.stack([places // 2, places // 2 + 2 * (places % 2) - 1], axis=1)
    return columns.clip(0, (size - 1) // 2), np.tile([0.75, 0.25], (size, 1))


def _dense(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    matrix = np.zeros((len(columns), columns.max() + 1))
    np.add.at(matrix, (np.arange(len(columns))[:, None], columns), weights)
    return matrix


def _all_levels(sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    downs, ups = [np.eye(sizes[0])], [np.eye(sizes[0])]
    for fine, coarse in itertools.pairwise(sizes):
        downs.append(downs[-1] if fine == coarse else _dense(*_restriction(fine)) @ downs[-1])
        ups.append(ups[-1] if fine == coarse else ups[-1] @ _dense(*_prolongation(fine)))
    return np.vstack(downs), np.hstack(ups)


def _along(matrix: Tensor, image: Tensor, axis: int) -> Tensor:
    return (image.movedim(axis, -1) @ matrix.T).movedim(-1, axis)


class TorchPyramid:
    def __init__(self, pyramid: Pyramid, device: torch.device) -> None:
        def tensor(values: np.ndarray) -> Tensor:
            return torch.from_numpy(values.astype("f4") if values.dtype.kind == "f" else values).to(
                device
            )

        def band(axis: int, columns: np.ndarray, weights: np.ndarray) -> _Band:
            return _Band(
                axis,
                tensor(columns.ravel()),
                tensor(weights.reshape(*weights.shape, *[1] * (-1 - axis))),
            )

        def is_small(shapes: np.ndarray) -> bool:
            return bool(
                math.prod(shapes.sum(axis=0)[shapes[0] > 1]) <= _MOST_CELLS
                and shapes.max() <= _LONGEST
            )

        shapes, self.levels = pyramid.shapes, len(pyramid.shapes)
        self._halvings: list[list[tuple[_Band, _Band]]] = []
        while not is_small(shapes):
            halved = [(a, int(shapes[0][a])) for a in (-3, -2, -1) if shapes[0][a] != shapes[1][a]]
            self._halvings.append(
                [(band(a, *_restriction(n)), band(a, *_prolongation(n))) for a, n in halved]
            )
            shapes = shapes[1:]
        axes = [axis for axis in (-3, -2, -1) if shapes[0][axis] > 1]
        self._matrices: list[Any] = [
            (a, *map(tensor, _all_levels(shapes[:, a].tolist()))) for a in axes
        ]
        # Each cell's level. Where the axes' levels differ, it is one past the last, of gain 0.
        numbers = np.arange(len(self._halvings), self.levels)
        grids = np.meshgrid(
            *(np.repeat(numbers, shapes[:, a]) if a in axes else [-1] for a in (-3, -2, -1)),
            indexing="ij",
        )
        own = np.max(grids, axis=0).clip(numbers[0])
        self._level_of = tensor(
            np.where(np.all([grids[a] == own for a in axes], axis=0), own, self.levels)
        )

    def spread(self, gains: Tensor) -> Tensor:
        """From a gain for each level and a last 0, those of the matrices' cells."""
        return gains[self._level_of]

    def apply(self, residual: Tensor, gains: Tensor, spread: Tensor) -> Tensor:
        residuals = [residual]
        for halving in self._halvings:
            for down, _ in halving:
                residual = down.times(residual)
            residuals.append(residual)
        for axis, matrix, _ in self._matrices:
            residual = _along(matrix, residual, axis)
        total = residual * spread
        for axis, _, matrix in self._matrices:
            total = _along(matrix, total, axis)
        for level, halving in reversed(list(enumerate(self._halvings))):
            for _, up in halving:
                total = up.times(total)
            total = total.addcmul_(residuals[level], gains[level])
        return total
