"""Choosing weight, growth and steps so that a run covers a given stretch of flow time."""

import math
from typing import TypeVar

import numpy as np

from .._settings.common import Settings

AnySettings = TypeVar("AnySettings", bound=Settings)

# Bounds on what is chosen here; `steps` can ask for more.
_MAX_STEPS = 30
_MAX_STEPS_AT_GIVEN_WEIGHT = 100


def flow_times(weight: float, growth: float, steps: int) -> np.ndarray:
    """Return the flow time at the end of each step, t_k = Σ_(j≤k) growth^(j-1) / weight."""
    return np.cumsum(growth ** np.arange(steps, dtype=float) / weight)


def _steps_to_reach(ratio: float, growth: float) -> int:
    """Return the number of steps after which the time is `ratio` times that of the first step."""
    exact = ratio if growth == 1 else math.log1p(ratio * (growth - 1)) / math.log(growth)
    return max(1, math.ceil(exact - 1e-6))


def _growth_to_reach(ratio: float, steps: int, most: float) -> float:
    """Return the least growth with which `steps` steps reach `ratio` times the first one's time.

    It has three decimals, and is at most `most`.
    """
    candidates = np.arange(1000, round(1000 * most) + 1) / 1000
    return float(next((g for g in candidates if _steps_to_reach(ratio, g) <= steps), most))


def with_schedule(
    settings: AnySettings, first: float, last: float, growth: float, fewest: int = 1
) -> AnySettings:
    """Fill in whichever of weight, growth and steps the user has left out.

    They are chosen so that the first step ends near the flow time `first`, and the last at `last`.
    `growth` is the mode's usual one, and `fewest` the least number of steps to plan.

    If the user asks for fewer steps than usual, the usual run stops early. If for more, its steps
    become finer.
    """
    ratio = last * settings.weight if settings.weight else last / first
    if settings.growth is not None:
        growth = settings.growth
    elif settings.steps and settings.steps > max(fewest, _steps_to_reach(ratio, growth)):
        growth = _growth_to_reach(ratio, settings.steps, growth)
    steps = _steps_to_reach(ratio, growth)
    if settings.weight:
        return settings.with_defaults(growth=growth, steps=min(steps, _MAX_STEPS_AT_GIVEN_WEIGHT))
    steps = min(max(steps, fewest), _MAX_STEPS)
    weight = float(flow_times(last, growth, steps)[-1])
    return settings.with_defaults(weight=weight, growth=growth, steps=steps)


def step_nearest(times: np.ndarray, time: float) -> int:
    """Return the index of the step whose time is nearest to `time`, on a logarithmic scale."""
    return int(np.argmin(np.abs(np.log(times / time))))
