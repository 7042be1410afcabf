"""A start for the steps of a sampled cost, from the same problem at a quarter of the size."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._lifting.envelopes import Hulls
from .._lifting.labels import Array
from .._lifting.wells import Wells
from .._runtime.side_by_side import side_by_side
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


def _widened(coarse: np.ndarray, width: int, is_flow: bool) -> np.ndarray:
    """A flow is linear within a block, so that its divergence is the block's."""
    places = np.arange(width)
    blocks = np.minimum(places // FACTOR, coarse.shape[-1] - 1)
    wide = coarse.take(blocks, -1)
    if is_flow:
        short = np.maximum(blocks + 1 - (places + 1) / FACTOR, 0).astype(np.float32)
        wide -= np.diff(coarse, prepend=np.float32(0)).take(blocks, -1) * short
    return wide


def _add_enlarged(
    change: np.ndarray, field: Array, number: int, send: Callable[[np.ndarray], Array]
) -> None:
    change = np.concatenate([change, change[..., -1:, :]], -2)  # for the rows left over
    wide, gain = send(_widened(change, field.shape[-1], is_flow=number == 0)), None
    if number == 1:
        gains = np.diff(change, axis=-2, prepend=np.float32(0)) / FACTOR
        gain = send(_widened(gains, field.shape[-1], is_flow=False))
    for y in reversed(range(FACTOR)):
        rows = field[..., y::FACTOR, :]
        rows += wide[..., : rows.shape[-2], :]
        if gain is not None:
            wide -= gain


def add_enlarged(
    changes: list[np.ndarray], fields: list[Array], send: Callable[[np.ndarray], Array]
) -> None:
    """Both lists are in the order of `fields_of`."""

    def add_every_other(first: int) -> None:
        for number in range(first, len(fields), 2):
            _add_enlarged(changes[number], fields[number], number, send)

    side_by_side(lambda: add_every_other(0), lambda: add_every_other(1))
