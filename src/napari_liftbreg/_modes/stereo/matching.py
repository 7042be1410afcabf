"""From two views on the same rows to the problem that is lifted."""

import math
from typing import NamedTuple

import numpy as np

from ..._iteration.sampled import sampled_problem, v_shaped_problem
from ..._lifting.v_shaped import VShapedCost, v_shaped_cost
from ..._runtime.monitor import report
from ..._solvers.problem import Problem
from .consistency import Matches, best_in_intervals, best_matches, consistent
from .costs import FULL_COST, RECIPES, matching_costs
from .paths import MISMATCH, aggregated
from .settings import StereoSettings
from .views import Views, colour_steps, textured

# TV weighs 1 on even colour, and falls to the floor over this much change of it.
_EDGE_CONTRAST, _EDGE_FLOOR = 0.04, 0.04
_DOUBTFUL_COST = 0.1  # the factor on the cost where the left-right check fails
_WORST = 0.7  # in full mismatches; a path's jumps cost more, and would outweigh all neighbours
_FEWEST_SAMPLES = 24  # a narrower range is sampled between whole pixels too


class Matched(NamedTuple):
    """`volume` is (y, samples, x)."""

    volume: np.ndarray
    values: np.ndarray
    matches: Matches
    agreed: np.ndarray  # where the two views' best matches point at each other
    steps: np.ndarray

    @property
    def is_textured(self) -> np.ndarray:
        return textured(self.steps)


def disparity_samples(low: float, high: float, cost: str | None) -> np.ndarray:
    """Whole pixels for census, whose wells lie between them, and finer for the others."""
    per_pixel = finest = 1 if cost == "census" else 2
    while per_pixel < 4 and per_pixel * (high - low) < _FEWEST_SAMPLES * finest:
        per_pixel *= 2
    return np.arange(math.floor(low * per_pixel), math.ceil(high * per_pixel) + 1) / per_pixel


def match(views: Views, low: float, high: float, cost: str) -> Matched:
    values, steps = disparity_samples(low, high, cost), colour_steps(views.left)
    volume = matching_costs(views.left, views.right, steps, values, RECIPES[cost])
    if cost == "census":
        volume = aggregated(volume, steps, 1 / (values[1] - values[0]))
    matches = best_matches(volume, values)
    return Matched(volume, values, matches, consistent(matches.left, matches.right), steps)


def _v_shaped(matched: Matched, labels: np.ndarray, trust: np.ndarray | None) -> VShapedCost:
    volume, values = matched[:2]
    places, least = best_in_intervals(volume, values, labels)
    index = np.interp(labels, values, np.arange(len(values)))
    ends = np.empty((len(labels), *least.shape[1:]), np.float32)
    for end, at in zip(ends, index.tolist(), strict=True):
        before = min(int(at), len(values) - 2)
        end[:] = np.float32(before + 1 - at) * volume[:, before]
        end += np.float32(at - before) * volume[:, before + 1]
    lowest = least.min(axis=0)
    for costs in (ends, least):
        costs -= lowest
        np.clip(costs / np.float32(MISMATCH), 0, _WORST, out=costs)
        if trust is not None:
            costs *= trust
    return v_shaped_cost(labels, ends[:, None], places[:, None], least[:, None])


def lifted_problem(
    matched: Matched, known: np.ndarray, labels: np.ndarray, settings: StereoSettings
) -> tuple[Problem, float]:
    """The problem, and its unit of flow time. The volume is spoiled."""
    assert settings.cost is not None
    trust = None if known.all() and not settings.refine else known.astype(np.float32)
    if settings.refine and trust is not None:
        trust[~matched.agreed] *= _DOUBTFUL_COST
    edges, lightness = None, 1.0
    if settings.edge_weights:
        change = np.hypot(*matched.steps)[None] / np.float32(_EDGE_CONTRAST)
        edges = _EDGE_FLOOR + (1 - _EDGE_FLOOR) * np.exp(-change)
        lightness = float(edges.mean())  # lighter TV lets detail in sooner
    if settings.cost == "census":
        problem, contrast = v_shaped_problem(_v_shaped(matched, labels, trust), labels, edges)
        return problem, lightness / contrast
    volume = np.ascontiguousarray(matched.volume.swapaxes(0, 1))
    if trust is not None:
        for image in volume:
            report("matching")
            np.multiply(image, trust, out=image, casting="unsafe")
    unit = RECIPES[settings.cost].mismatch / FULL_COST
    problem, contrast = sampled_problem(
        volume[:, None], matched.values, labels, unit=unit, tv_weights=edges, floor_is_energy=True
    )
    return problem, lightness / contrast
