"""From a pair to a job."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._images.source import as_source
from ..._iteration.job import Job, Outcome, choose_step, whole
from ..._iteration.sampled import sampled_bytes, sampled_problem
from ..._iteration.schedule import scheduled
from ..._lifting.labels import label_count, labels_within
from ..._runtime.memory import halvings, readable_shape, require_memory
from ..._runtime.monitor import report
from .consistency import best_matches, consistent, occluded
from .costs import FULL_COST, RECIPES, matching_costs
from .refine import refined
from .settings import STEREO_PRESETS, StereoSettings
from .survey import survey
from .views import colour_steps, pair_shape, read_views

_LABELS = 5
# Small pairs can afford a tighter gap. The loosest is reached at this many pixels.
_TIGHTEST_TOL, _LOOSEST_TOL, _LOOSEST_AT = 0.01, 0.075, 350_000
_GROWTH = 1.6
_FEWEST_STEPS = 10
_MOST_SAMPLES = 65_535
# Flow times, in units of 1 / the cost's contrast.
_FIRST_TIME, _BEST_TIME, _LAST_TIME = 0.05, 7.0, 12.0
_EDGE_CONTRAST, _EDGE_FLOOR = 0.04, 0.04
_DOUBTFUL_COST = 0.1  # the factor on the cost where the left-right check fails


def _disparity_samples(low: float, high: float, cost: str | None) -> np.ndarray:
    """Whole pixels for census, whose refinement is sub-pixel, and finer for the others."""
    per_pixel = 1 if cost == "census" else 2
    while per_pixel < 4 and per_pixel * (high - low) < 24 * (1 if cost == "census" else 2):
        per_pixel *= 2
    return np.arange(math.floor(low * per_pixel), math.ceil(high * per_pixel) + 1) / per_pixel


def _default_tol(shape: tuple[int, int], settings: StereoSettings) -> float:
    """Image edges pin the outlines early. Without them, a loose gap leaves a blur."""
    if not settings.edge_weights or settings.cost != "census":
        return _TIGHTEST_TOL
    return round(
        max(_LOOSEST_TOL * min(math.prod(shape) / _LOOSEST_AT, 1) ** 0.5, _TIGHTEST_TOL), 3
    )


def _check_size(shape: tuple[int, int], settings: StereoSettings) -> None:
    """Until the range is known, this checks the smallest."""
    low, high = settings.disparity or (0, 1)
    if math.ceil(max(-low, high)) >= shape[1]:
        raise ValueError(
            f"The disparity range {low:g} to {high:g} does not fit in an image whose width is "
            f"{shape[1]}. Give a narrower disparity, or wider images."
        )
    samples = len(_disparity_samples(low, high, settings.cost))
    labels, steps = label_count(settings.labels or _LABELS), settings.steps or _FEWEST_STEPS + 2

    def need(shrink: int, labels: int, steps: int) -> int:
        pixels = math.prod(shape) // shrink**2
        return sampled_bytes(pixels, samples // shrink + 1, 2, labels, steps, volume=False)

    options = [
        (
            f"labels={fewer} and steps={shorter}"
            + (f" on images scaled down by {shrink}" if shrink > 1 else ""),
            need(shrink, fewer, shorter),
        )
        for shrink in (1, 2, 4, 8, 16)
        for fewer in halvings(labels, _LABELS)
        for shorter in halvings(steps, _FEWEST_STEPS + 2)
    ]
    job = (
        f"Stereo on {readable_shape(shape)} pixels with {samples} disparities, "
        f"{labels} labels and {steps} steps"
    )
    require_memory(need(1, labels, steps), job, options, "crop the pair, or narrow disparity")
    if samples > _MOST_SAMPLES:
        raise ValueError(f"disparity spans more than {_MOST_SAMPLES} samples. Narrow it.")


def stereo_job(left: Any, right: Any, settings: StereoSettings) -> Job:
    pair = as_source(left, "left"), as_source(right, "right")
    shape = pair_shape(*pair)
    best_is_last = settings.weight is not None
    if isinstance(settings.labels, tuple):
        settings = settings.with_defaults(disparity=(settings.labels[0], settings.labels[-1]))
    settings = settings.with_defaults(**STEREO_PRESETS[settings.preset], labels=_LABELS)
    settings = settings.with_defaults(tol=_default_tol(shape, settings))
    _check_size(shape, settings)
    views = read_views(*pair)
    low, high = survey(views, settings.disparity)
    settings = settings.with_defaults(disparity=(low, high))
    _check_size(shape, settings)
    assert settings.cost is not None and settings.labels is not None
    labels = labels_within(settings.labels, low, high, "the disparity range")

    values, steps = _disparity_samples(low, high, settings.cost), colour_steps(views.left)
    volume = matching_costs(views.left, views.right, steps, values, settings.cost)
    matches = best_matches(volume, values) if settings.refine else None
    trust = views.known.astype(np.float32)
    if matches is not None:
        trust[~consistent(matches.left, matches.right)] *= _DOUBTFUL_COST
    for image in volume:
        report("matching")
        np.multiply(image, trust, out=image, casting="unsafe")
    edges = None
    if settings.edge_weights:
        edges = _EDGE_FLOOR + (1 - _EDGE_FLOOR) * np.exp(-np.hypot(*steps) / _EDGE_CONTRAST)[None]
    unit = RECIPES[settings.cost].mismatch / FULL_COST
    problem, contrast = sampled_problem(
        volume[:, None], values, labels, unit=unit, edges=edges, floor_is_energy=True
    )
    # Lighter TV lets detail in sooner.
    time_unit = (1.0 if edges is None else float(edges.mean())) / 0.7 / contrast
    last = _BEST_TIME if best_is_last else _LAST_TIME
    settings = scheduled(
        settings, _FIRST_TIME * time_unit, last * time_unit, _GROWTH, _FEWEST_STEPS
    )
    guide, known = views.left, views.known

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        chosen = choose_step(times, None if best_is_last else _BEST_TIME * time_unit)
        result = iterates[chosen].copy()
        if matches is not None:
            result = refined(result, matches, guide, known).clip(labels[0], labels[-1]).astype("f4")
        return Outcome(result, chosen, {"occlusion": occluded(result)})

    geometry = dataclasses.replace(pair[0].geometry, rgb=False)
    if len(geometry.scale) > 2:
        geometry = type(geometry)(name=geometry.name)
    return Job(
        settings, shape, whole(shape, problem), geometry, finish, bounds=(labels[0], labels[-1])
    )
