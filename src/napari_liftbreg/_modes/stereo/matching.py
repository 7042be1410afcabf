"""The cost volume of two rectified views, and the lifted problem that is built from it."""

import math
from typing import NamedTuple

import numpy as np

from ..._iteration.sampled import sampled_problem, v_shaped_problem
from ..._lifting.v_shaped import VShapedCost, v_shaped_cost
from ..._runtime.monitor import report
from ..._solvers.problem import Problem
from .consistency import Matches, best_in_intervals, best_matches, left_right_check
from .costs import COST_PARAMETERS, FULL_COST, matching_costs
from .repetition import Valleys, find_valleys
from .semi_global import MISMATCH, aggregate_paths
from .settings import StereoSettings
from .views import Views, colour_differences, texture_mask

# TV is weighted by floor + (1 − floor) · exp(−|colour gradient| / contrast), so that the disparity
# jumps more easily at the image's edges.
_EDGE_CONTRAST, _EDGE_FLOOR = 0.04, 0.04
# The factor on the cost where the left-right check fails.
_INCONSISTENT_WEIGHT = 0.1
# The aggregated cost is truncated at this many full mismatches. The jump penalties of the paths are
# larger, and would outweigh the TV to all neighbours.
_MAX_COST = 0.7
# A range with fewer whole pixels is also sampled between them.
_MIN_SAMPLES = 24


class CostVolume(NamedTuple):
    """The matching costs of a pair, with the best matches that follow from them."""

    volume: np.ndarray  # (y, samples, x)
    values: np.ndarray  # the disparity of each sample
    matches: Matches
    is_consistent: np.ndarray  # where the two views' best matches point at each other
    differences: np.ndarray  # the left view's `colour_differences`
    valleys: Valleys  # of the costs before any aggregation

    @property
    def is_textured(self) -> np.ndarray:
        return texture_mask(self.differences)


def disparity_samples(low: float, high: float, cost: str | None) -> np.ndarray:
    """Return the disparities at which the cost is computed.

    The census cost uses whole pixels, since its V shapes interpolate between them, and the others
    use half pixels. A narrow range is sampled more finely, down to quarter pixels.
    """
    per_pixel = finest = 1 if cost == "census" else 2
    while per_pixel < 4 and per_pixel * (high - low) < _MIN_SAMPLES * finest:
        per_pixel *= 2
    return np.arange(math.floor(low * per_pixel), math.ceil(high * per_pixel) + 1) / per_pixel


def match(views: Views, low: float, high: float, cost: str) -> CostVolume:
    """Compute the cost volume over a range. The census cost is also aggregated semi-globally."""
    values, differences = disparity_samples(low, high, cost), colour_differences(views.left)
    volume = matching_costs(views.left, views.right, differences, values, COST_PARAMETERS[cost])
    valleys = find_valleys(volume)
    if cost == "census":
        volume = aggregate_paths(volume, differences, 1 / (values[1] - values[0]))
    matches = best_matches(volume, values)
    is_consistent = left_right_check(matches.left, matches.right)
    return CostVolume(volume, values, matches, is_consistent, differences, valleys)


def _fit_v_shaped_cost(
    matched: CostVolume, labels: np.ndarray, data_weights: np.ndarray | None
) -> VShapedCost:
    """Approximate the cost on each label interval by a V through its two ends and its minimum.

    The costs are measured from each pixel's minimum in full mismatches, truncated at `_MAX_COST`,
    and multiplied by any `data_weights`.
    """
    volume, values = matched[:2]
    positions, minima = best_in_intervals(volume, values, labels)
    index = np.interp(labels, values, np.arange(len(values)))
    at_labels = np.empty((len(labels), *minima.shape[1:]), np.float32)
    for at_label, at in zip(at_labels, index.tolist(), strict=True):
        before = min(int(at), len(values) - 2)
        at_label[:] = np.float32(before + 1 - at) * volume[:, before]
        at_label += np.float32(at - before) * volume[:, before + 1]
    lowest = minima.min(axis=0)
    for costs in (at_labels, minima):
        costs -= lowest
        np.clip(costs / np.float32(MISMATCH), 0, _MAX_COST, out=costs)
        if data_weights is not None:
            costs *= data_weights
    return v_shaped_cost(labels, at_labels[:, None], positions[:, None], minima[:, None])


def lifted_problem(
    matched: CostVolume, known: np.ndarray, labels: np.ndarray, settings: StereoSettings
) -> tuple[Problem, float]:
    """Return the lifted problem, and its unit of flow time. The volume may be overwritten.

    Pixels that are not `known` have no data term. With `refine`, that of pixels that fail the
    left-right check is weakened.
    """
    assert settings.cost is not None
    data_weights = None if known.all() and not settings.refine else known.astype(np.float32)
    if settings.refine and data_weights is not None:
        data_weights[~matched.is_consistent] *= _INCONSISTENT_WEIGHT
    edges, mean_tv_weight = None, 1.0
    if settings.edge_weights:
        change = np.hypot(*matched.differences)[None] / np.float32(_EDGE_CONTRAST)
        edges = _EDGE_FLOOR + (1 - _EDGE_FLOOR) * np.exp(-change)
        mean_tv_weight = float(edges.mean())  # lighter TV lets detail in sooner
    if settings.cost == "census":
        problem, contrast = v_shaped_problem(
            _fit_v_shaped_cost(matched, labels, data_weights), labels, edges
        )
        return problem, mean_tv_weight / contrast
    volume = np.ascontiguousarray(matched.volume.swapaxes(0, 1))
    if data_weights is not None:
        for image in volume:
            report("matching")
            np.multiply(image, data_weights, out=image, casting="unsafe")
    unit = COST_PARAMETERS[settings.cost].mismatch / FULL_COST
    problem, contrast = sampled_problem(
        volume[:, None], matched.values, labels, unit=unit, tv_weights=edges, floor_is_energy=True
    )
    return problem, mean_tv_weight / contrast
