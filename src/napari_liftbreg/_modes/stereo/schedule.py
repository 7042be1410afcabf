"""The flow times of a stereo run's steps, and the tolerances to which they are solved."""

import dataclasses
import math

import numpy as np

from ..._iteration.sampled import with_tolerances
from ..._iteration.schedule import decide_schedule
from .settings import STEREO_PRESETS, StereoSettings

# The census cost's gap is relative to far less energy than that of other costs, so its tolerance is
# looser.
_CENSUS_TOL = 0.1
# The short way's step need only tell right matches from wrong ones, as long as edge weights place
# its outlines and refinement sharpens them. The drift waits for small objects, which rise slowly.
_SHORT_TOL, _SHORT_DRIFT = 0.5, 0.12
# Fewer steps would make too coarse a scale space to browse. With this growth, they span the scales
# of a scene, and the last but one is the recommended one.
MIN_STEPS, _GROWTH = 8, 1.9
# The flow times of the first step, the recommended one and the last. They are multiplied by the
# problem's unit of time, which is the mean weight of TV over the contrast of the cost.
_TIMES = 1 / 14, 10.0, 19.0
# The same for the census cost. The sides of its V shapes run from label to label, so they are
# flatter if the labels lie further apart. The last two times are therefore multiplied by the width
# of a label interval in pixels.
_CENSUS_TIMES = 0.05, 0.11, 0.21
# That width counts as at least this many pixels. A shorter time would leave out objects that are
# 14 pixels across.
_MIN_INTERVAL = 11


def takes_short_way(settings: StereoSettings) -> bool:
    """Return whether the run goes to its result in one step. A given schedule is followed."""
    schedule = settings.weight, settings.growth, settings.steps
    return not settings.keeps_steps and schedule == (None, None, None)


def with_default_tolerances(settings: StereoSettings) -> StereoSettings:
    """Fill in `tol` and `drift` for the settings' cost."""
    if settings.cost != "census":
        return with_tolerances(settings)
    if takes_short_way(settings) and settings.refine and settings.edge_weights:
        return settings.with_defaults(tol=_SHORT_TOL, drift=_SHORT_DRIFT)
    return with_tolerances(settings, _CENSUS_TOL)


def _key_times(cost: str | None, labels: np.ndarray) -> tuple[float, ...]:
    """Return the flow times of the first, the recommended and the last step for this cost."""
    if cost != "census":
        return _TIMES
    interval = max(float(np.diff(labels).mean()), _MIN_INTERVAL)
    first, best, last = _CENSUS_TIMES
    return first, best * interval, last * interval


def plan_steps(
    settings: StereoSettings, labels: np.ndarray, unit: float
) -> tuple[StereoSettings, float | None]:
    """Fill in the schedule, for a problem with this `unit` of flow time.

    It also returns the time of the step to recommend, or None if that is the last one taken. The
    short way plans a second step as long as its first, and `ShortWay` says whether to take it.
    """
    first, best, last = (unit * time for time in _key_times(settings.cost, labels))
    if takes_short_way(settings):
        # A loosely solved step lags behind its time, so it aims half a step beyond the best one.
        weight = 1 / math.sqrt(best * last)
        return dataclasses.replace(settings, weight=weight, growth=1.0, steps=2), None
    growth = STEREO_PRESETS[settings.preset].get("growth", _GROWTH)
    if settings.weight is not None:
        return decide_schedule(settings, first, best, growth, MIN_STEPS), None
    return decide_schedule(settings, first, last, growth, MIN_STEPS), best
