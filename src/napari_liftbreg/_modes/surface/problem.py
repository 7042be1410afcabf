"""The lifted problem of finding a surface through the evidence, and its flow times."""

import math

import numpy as np

from ..._iteration.sampled import sampled_problem
from ..._solvers.problem import Problem
from .ridges import POINTS_PER_CELL
from .volumes import binned

# The flow times for heights in samples and `POINTS_PER_CELL` points to a cell. The first step is
# nearly a plane. By the second time the layer has entered, and debris has not. By the last, so
# have folds that are one cell wide.
FIRST_TIME, LAYER_TIME, LAST_TIME = 0.2, 2.5, 14.0
GROWTH = 1.5
# The problem is solved on blocks of half a cell, and the refinement uses all points of the grid.
# Blocks grow up to the greatest side if there would be more than so many.
_BLOCKS_PER_CELL, _MAX_BLOCKS, _MAX_POOLING = 2, 20_000, 4
# A label interval holds one layer, whose peak the convex hull keeps. More labels fitted no better.
_SAMPLES_PER_LABEL = 5


def pooling_for(cell: float, shape: tuple[int, ...]) -> int:
    """Return the side of a block, for a grid of that `shape` with cells of that diameter."""
    wanted = max(
        round(cell / _BLOCKS_PER_CELL), math.ceil(math.sqrt(math.prod(shape) / _MAX_BLOCKS))
    )
    return max(1, min(wanted, _MAX_POOLING, min(shape) // 4))


def usual_labels(samples: int) -> int:
    return max(2, round((samples - 1) / _SAMPLES_PER_LABEL) + 1)


def surface_problem(
    evidence: np.ndarray, values: np.ndarray, labels: np.ndarray, pooling: int
) -> Problem:
    """Return the problem whose cost is 1 − evidence, averaged over blocks."""
    return sampled_problem(1 - binned(evidence, pooling)[:, None], values, labels)[0]


def time_unit(values: np.ndarray, cell: float, pooling: int) -> float:
    """Return the factor from the times above to those for `values` and cells of that diameter."""
    return float(values[1] - values[0]) * POINTS_PER_CELL * pooling / cell
