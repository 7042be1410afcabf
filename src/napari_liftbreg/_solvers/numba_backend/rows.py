"""Small pieces that the kernels share. Their images are (rows, vectors), plane after plane."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.compiling import routine, single
from ..._runtime.lanes import greater, lesser

# Plain Python numbers would turn float32 arithmetic into float64.
ZERO, HALF, ONE, TWO = single(0), single(0.5), single(1), single(2)
HUGE = single(1e30)
# Columns of the per-row sums, in the order of `Energies`.
DATA, TV, TV_GAP, DATA_GAP, SCALE, NON_INTEGRAL = range(6)


class Place(NamedTuple):
    """A row and its neighbours along y and z. At the border, it is its own neighbour."""

    row: int
    above: int
    below: int
    front: int
    behind: int


@routine
def place_of(row: int, depth: int, height: int) -> Place:
    z, y = divmod(row, height)
    front, behind = row - height * (z > 0), row + height * (z < depth - 1)
    return Place(row, row - (y > 0), row + (y < height - 1), front, behind)


@routine
def clamp(value: Any, low: Any, high: Any) -> Any:
    return lesser(greater(value, low), high)


@routine
def factor_at(image: np.ndarray, row: int, x: int) -> Any:
    """Of an image that may hold one row for all."""
    return image[min(row, len(image) - 1), x]
