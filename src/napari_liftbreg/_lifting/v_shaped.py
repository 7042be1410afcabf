"""A cost that is V-shaped in each label interval: straight from either label down to a minimum.

It stands in for the convex hull of a finely sampled cost. Its size, and the solver's time, do not
depend on the number of samples.
"""

from typing import NamedTuple

import numpy as np

from .labels import Array

_FARTHEST = 0.499  # from an interval's middle; a minimum on a label would have a side of no length


class VShapedCost(NamedTuple):
    """For l intervals, the three points of each V."""

    at_labels: Array  # (l + 1, z, y, x), the cost on each label
    positions: Array  # (l, z, y, x), of the minimum in its interval, from -½ to ½
    minima: Array  # (l, z, y, x), the cost there


def v_shaped_cost(
    labels: np.ndarray, at_labels: np.ndarray, best_values: np.ndarray, minima: np.ndarray
) -> VShapedCost:
    """Make the cost from each interval's best value and the cost there.

    A minimum is lowered to the cost on its labels, if need be, so that each V is convex. A best
    value beyond a label is the next interval's well. This one then only slopes to that label.
    """
    low, width = (one.astype("f4")[:, None, None, None] for one in (labels[:-1], np.diff(labels)))
    positions = (best_values - low) / width - np.float32(0.5)
    lower_label = np.minimum(at_labels[:-1], at_labels[1:])
    minima = np.where(np.abs(positions) > 0.5, lower_label, np.minimum(minima, lower_label))
    return VShapedCost(at_labels, positions.clip(-_FARTHEST, _FARTHEST), minima)


def cost_at(cost: VShapedCost, interval: int, position: float) -> np.ndarray:
    """Evaluate each pixel's cost at one position, from -½ to ½, of an interval."""
    best, least = cost.positions[interval], cost.minima[interval]
    left = (cost.at_labels[interval] - least) * (best - position) / (best + 0.5)
    right = (cost.at_labels[interval + 1] - least) * (position - best) / (0.5 - best)
    return np.asarray(least + np.maximum(left, right))
