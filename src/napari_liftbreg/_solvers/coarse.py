"""A start for the steps of a sampled cost, from the same problem at a quarter of the size."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._lifting.envelopes import Hulls
from .._lifting.labels import Array
from .._lifting.wells import Wells
from .problem import Problem
from .state import Lines, Variation

FACTOR = 4  # a sixteenth of the work, and the large outlines are still there
_SMALLEST_SIDE = 128  # a smaller problem is solved as fast without


def is_worth_coarsening(problem: Problem) -> bool:
    depth, *sides = problem.shape
    return isinstance(problem.data, Hulls | Wells) and depth == 1 and min(sides) >= _SMALLEST_SIDE


def _block_means(field: np.ndarray, rows_axis: int) -> np.ndarray:
    """Of one pixel from each row and column of a whole block."""
    field = np.moveaxis(field, rows_axis, -2)
    rows, columns = (size // FACTOR for size in field.shape[-2:])
    total = np.zeros((*field.shape[:-2], rows, columns), np.float32)
    for y, x in enumerate((1, 3, 0, 2)):
        total += field[..., y::FACTOR, x::FACTOR][..., :rows, :columns]
    return np.moveaxis(total / FACTOR, -2, rows_axis).astype(field.dtype, order="C")


def coarsened(problem: Problem) -> Problem:
    """One pixel for each whole block. A mean of convex hulls is convex, and one of wells near."""
    data, (rows, columns) = problem.data, (size // FACTOR for size in problem.shape[1:])
    if isinstance(data, Hulls):
        data = data._replace(table=_block_means(data.table, 1))
    else:
        data = Wells(*(_block_means(field, 2) for field in data))  # type: ignore[arg-type]
    edges = problem.edges
    if edges is not None:
        # A jump takes the cheapest straight way through the block.
        blocks = edges[0, : rows * FACTOR, : columns * FACTOR].reshape(rows, FACTOR, columns, -1)
        edges = np.minimum(blocks.mean(axis=1).min(axis=2), blocks.mean(axis=3).min(axis=1))[None]
    floor = problem.cost_floor / FACTOR**2
    return dataclasses.replace(problem, data=data, edges=edges, cost_floor=floor)


def fields_of(tv: Variation, lines: Lines | None, with_primal: bool) -> list[Array]:
    """q along x and y, and then the rest."""
    assert lines is not None
    duals = [tv.q[:, 0], tv.q[:, 1], lines.height, lines.slope]
    return [*duals, tv.u, lines.t] if with_primal else duals


def _stretched(coarse: np.ndarray, axis: int, places: np.ndarray, is_flow: bool) -> np.ndarray:
    """At fine `places`. A flow is linear within a block, so that its divergence is the block's."""
    last = coarse.shape[axis] - 1
    blocks = np.minimum(places // FACTOR, last)
    if not is_flow:
        return coarse.take(blocks, axis)
    short = np.maximum(blocks + 1 - (places + 1) / FACTOR, 0).astype(np.float32)
    gains = np.diff(coarse, axis=axis, prepend=np.float32(0)).take(blocks, axis)
    return np.asarray(coarse.take(blocks, axis) - gains * short.reshape(-1, *[1] * (-1 - axis)))


def add_enlarged(
    changes: list[np.ndarray], fields: list[Array], send: Callable[[np.ndarray], Array]
) -> None:
    """Both lists are in the order of `fields_of`."""
    for number, (change, field) in enumerate(zip(changes, fields, strict=True)):
        rows, columns = map(np.arange, field.shape[-2:])
        wide = _stretched(change, -1, columns, number == 0)
        for y in range(FACTOR):
            field[..., y::FACTOR, :] += send(_stretched(wide, -2, rows[y::FACTOR], number == 1))
