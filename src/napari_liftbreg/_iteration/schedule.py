"""Choosing weight, growth and steps so that a run covers a given stretch of flow time."""

import math

import numpy as np

from .._runtime.decisions import decide
from .._settings.common import Settings

# Bounds on what is chosen here; `steps` can ask for more.
_MAX_STEPS = 30
_MAX_STEPS_AT_GIVEN_WEIGHT = 100
_SCHEDULE = "weight", "growth", "steps"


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


def with_schedule[AnySettings: Settings](
    settings: AnySettings, first: float, last: float, growth: float, fewest: int = 1
) -> AnySettings:
    """Fill in whichever of weight, growth and steps the user has left out.

    They are chosen so that the first step ends near the flow time `first`, and the last at `last`.
    `growth` is the mode's usual one, and `fewest` the least number of steps to plan.

    If the user asks for fewer steps than usual, the usual run stops early. If for more, its steps
    become finer. With a given growth above 1 they do so only until the first ends near `first`, and
    any further steps go on beyond `last`.
    """
    ratio = last * settings.weight if settings.weight else last / first
    growth = settings.growth or growth
    steps = _steps_to_reach(ratio, growth)
    most = _MAX_STEPS_AT_GIVEN_WEIGHT if settings.weight else _MAX_STEPS
    usual = min(max(steps, fewest), max(most, settings.steps or 0))
    is_adjustable = settings.growth is None or (growth == 1 and (settings.steps or 0) > _MAX_STEPS)
    if is_adjustable and settings.steps and settings.steps > usual:
        growth, usual = _growth_to_reach(ratio, settings.steps, growth), settings.steps
    if settings.weight:
        return settings.with_defaults(growth=growth, steps=min(steps, usual))
    weight = float(flow_times(last, growth, usual)[-1])
    return settings.with_defaults(weight=weight, growth=growth, steps=usual)


def decide_schedule[AnySettings: Settings](
    settings: AnySettings,
    first: float,
    last: float,
    growth: float,
    fewest: int = 1,
    *,
    evidence: str = "it is scaled to the contrast of the cost",
) -> AnySettings:
    """As `with_schedule`, and report what has been filled in, with the `evidence` for the times."""
    planned = with_schedule(settings, first, last, growth, fewest)
    if left_out := [name for name in _SCHEDULE if getattr(settings, name) is None]:
        choice = ", ".join(f"{name} {getattr(planned, name):.4g}" for name in left_out)
        decide("Schedule", choice, evidence, " or ".join(left_out))
    return planned


def step_nearest(times: np.ndarray, time: float) -> int:
    """Return the index of the step whose time is nearest to `time`, on a logarithmic scale."""
    return int(np.argmin(np.abs(np.log(times / time))))
