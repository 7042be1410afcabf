"""A start for the first step of a sampled cost, from the same problem at a quarter of the size."""

import dataclasses

import numpy as np

from .._lifting.envelopes import Hulls
from .problem import Problem
from .state import Lines, Variation

FACTOR = 4  # a sixteenth of the work, and the large outlines are still there
_SMALLEST_SIDE = 128  # a smaller problem is solved as fast without


def is_worth_coarsening(problem: Problem) -> bool:
    depth, *sides = problem.shape
    return isinstance(problem.data, Hulls) and depth == 1 and min(sides) >= _SMALLEST_SIDE


def coarsened(problem: Problem) -> Problem:
    """One pixel for each whole block. A mean of convex hulls is convex."""
    assert isinstance(problem.data, Hulls)
    table, (_, height, width) = problem.data.table, problem.shape
    rows, columns = height // FACTOR, width // FACTOR
    total = np.zeros((1, rows, table.shape[2], columns), np.float32)
    for y, x in enumerate((1, 3, 0, 2)):  # one pixel from each row and column of the block
        total += table[:, y::FACTOR, :, x::FACTOR][:, :rows, :, :columns]
    edges = problem.edges
    if edges is not None:
        # A jump takes the cheapest straight way through the block.
        blocks = edges[0, : rows * FACTOR, : columns * FACTOR].reshape(rows, FACTOR, columns, -1)
        edges = np.minimum(blocks.mean(axis=1).min(axis=2), blocks.mean(axis=3).min(axis=1))[None]
    data = problem.data._replace(table=(total / FACTOR).astype(table.dtype))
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
