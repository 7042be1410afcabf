"""A start for the first step of a sampled cost, from the same problem at a quarter of the size."""

import dataclasses

import numpy as np

from .._lifting.envelopes import Hulls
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


def _enlarged(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    for axis in (-1, -2):
        coarse = coarse.take(np.arange(shape[axis]) // FACTOR, axis, mode="clip")
    return coarse


def _enlarged_flow(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """q along the last axis. Linear within a block, its divergence is the block's."""
    size, count = shape[-1], coarse.shape[-1]
    place = np.minimum(np.arange(1, size + 1) / FACTOR, count)
    block = np.ceil(place).astype(int) - 1
    gain = np.diff(coarse, prepend=np.float32(0))
    fine = coarse[..., block] - gain[..., block] * (block + 1 - place).astype(np.float32)
    return np.asarray(fine.take(np.arange(shape[-2]) // FACTOR, -2, mode="clip"))


def start_from(coarse: tuple[Variation, Lines], fine: tuple[Variation, Lines]) -> None:
    (small, small_lines), (tv, lines) = coarse, fine
    shape = tv.u.shape[-2:]
    for source, target in zip((small.u, *small_lines), (tv.u, *lines), strict=True):
        target[:] = _enlarged(source, shape)
    tv.q[:, 0] = _enlarged_flow(small.q[:, 0], shape)
    tv.q[:, 1] = _enlarged_flow(small.q[:, 1].swapaxes(-1, -2), shape[::-1]).swapaxes(-1, -2)
