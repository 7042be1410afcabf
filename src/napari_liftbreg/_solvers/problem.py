"""One scalar image's energy, in the form that the scheme solves."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._lifting.envelopes import Hulls
from .._lifting.wells import Wells
from .state import DataTerm, Fidelity


def uniform(shape: tuple[int, ...]) -> np.ndarray:
    """A factor of 1 everywhere, as one row for all."""
    return np.ones((1, 1, shape[-1]), np.float32)


@dataclass(frozen=True)
class Problem:
    """The solver sees values near [0, 1]; the user's are `offset + scale * value`."""

    data: DataTerm
    start: float  # the best constant
    labels: np.ndarray | None = None  # None for the classical iteration
    offset: float = 0.0
    scale: float = 1.0
    cost_scale: float = 1.0  # the user's cost for a cost of 1 here
    cost_floor: float = 0.0  # the sum of what was taken out of each pixel's cost
    floor_is_energy: bool = False  # an arbitrary offset must not loosen the relative gap
    cost_rise: float = 1.0  # how much the cost typically changes over one interval
    edges: np.ndarray | None = None
    spacing: tuple[float, ...] = (1.0, 1.0, 1.0)

    @property
    def shape(self) -> tuple[int, ...]:
        if isinstance(self.data, Hulls):
            depth, height, _, width = self.data.table.shape
            return depth, height, width
        if isinstance(self.data, Wells):
            return tuple(self.data.places.shape[1:])
        return tuple(self.data.image.shape)

    @property
    def cells(self) -> int:
        return math.prod(self.shape) * (1 if self.labels is None else len(self.labels) - 1)

    @cached_property
    def is_plain_rof(self) -> bool:
        return isinstance(self.data, Fidelity) and self.edges is None and self.data.known.min() == 1
