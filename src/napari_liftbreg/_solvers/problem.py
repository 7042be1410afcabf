"""The energy of one scalar image, in the form that the solver takes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._lifting.envelopes import SampledCost
from .._lifting.labels import Array
from .._lifting.v_shaped import VShapedCost


class QuadraticCost(NamedTuple):
    """ROF's cost ½ known · (u − image)². It is convex, and is solved without lifting."""

    image: Array  # (z, y, x)
    known: Array  # (z, y, x) or one row for all; 0 where the pixel is missing, and else 1


class AnalyticCost(NamedTuple):
    """The lifted cost ½ min((u − image)², cutoff²) or |u − image|, with its exact envelopes."""

    image: Array
    known: Array
    labels: Array
    cutoff: float
    is_absolute: bool


LiftedCost = SampledCost | AnalyticCost | VShapedCost
Cost = QuadraticCost | LiftedCost


def uniform(shape: tuple[int, ...]) -> np.ndarray:
    """A factor of 1 for an image of that shape, as one row that stands for all."""
    return np.ones((1, 1, shape[-1]), np.float32)


@dataclass(frozen=True)
class Problem:
    """A cost and its weighted TV, on a (z, y, x) grid.

    The solver sees values near [0, 1] and costs near 1, which suits float32 and lets one set
    of step sizes serve all data. The user's values are `offset + scale * value`.
    """

    cost: Cost
    start: float  # the best constant
    labels: np.ndarray | None = None  # None for the classical iteration
    offset: float = 0.0
    scale: float = 1.0
    cost_scale: float = 1.0  # the user's cost for a cost of 1 here
    cost_floor: float = 0.0  # the sum of what was taken out of each pixel's cost
    floor_is_energy: bool = False  # if not, an arbitrary offset cannot loosen the relative gap
    cost_rise: float = 1.0  # how much the cost typically changes over one interval
    tv_weights: np.ndarray | None = None  # w(x), the factor on each pixel's TV
    spacing: tuple[float, ...] = (1.0, 1.0, 1.0)

    @property
    def shape(self) -> tuple[int, ...]:
        if isinstance(self.cost, SampledCost):
            depth, height, _, width = self.cost.table.shape
            return depth, height, width
        if isinstance(self.cost, VShapedCost):
            return tuple(self.cost.positions.shape[1:])
        return tuple(self.cost.image.shape)

    @property
    def interval_widths(self) -> np.ndarray:
        """One for each layer of u. The classical iteration has one layer, the image itself."""
        return np.ones(1) if self.labels is None else np.diff(self.labels)

    @property
    def cells(self) -> int:
        """The number of unknowns in u."""
        return math.prod(self.shape) * len(self.interval_widths)

    @property
    def pixel_size(self) -> float:
        """The finest spacing, which is the solver's unit of length."""
        return min(self.spacing[0 if self.shape[0] > 1 else 1 :])

    @property
    def relative_spacing(self) -> tuple[float, ...]:
        return tuple(step / self.pixel_size for step in self.spacing)

    @property
    def tv_scale(self) -> float:
        """The user's TV for a TV of 1 here."""
        return self.scale * float(self.interval_widths.mean()) / self.pixel_size
