"""From a pair to a job."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.source import Source, as_source
from ..._iteration.batch import batch_job
from ..._iteration.job import Job, Outcome, choose_step, single_part
from ..._iteration.sampled import sampled_bytes
from ..._iteration.schedule import with_schedule
from ..._lifting.labels import label_count, labels_within
from ..._runtime.memory import halvings, readable_shape, require_memory
from ..._runtime.monitor import warn
from .consistency import occluded
from .features import Features, find_features
from .matching import Matched, disparity_samples, lifted_problem, match
from .refine import refined
from .rows import beyond_repair, measure_rows, on_rows
from .settings import STEREO_PRESETS, StereoSettings
from .survey import disparity_range
from .views import Views, frame_of, map_geometry, pair_layout, read_views

_LABELS = 5  # more did not lower the errors on any of the benchmark's sets
# These keep the iterates within a pixel of converged ones. The census cost's gap is relative to
# far less energy. Its loosest is reached at that many pixels; small pairs can afford the tightest.
_TOL, _TIGHTEST_TOL, _LOOSEST_TOL, _LOOSEST_AT = 0.01, 0.03, 0.4, 300_000
_GROWTH = 1.6  # about ten steps then span the scales of a scene
_FEWEST_STEPS = 10  # for a scale space worth looking at
_MOST_SAMPLES = 65_535
# The flow times of the first step, the recommended one and the last, in the problem's unit.
_TIMES = 0.05 / 0.7, 7.0 / 0.7, 12.0 / 0.7
# A well's sides reach from label to label, so they are the flatter the wider the labels lie.
# The census cost's last two times are therefore for each pixel between two labels.
_CENSUS_TIMES = 0.05, 0.11, 0.18
_LEAST_WIDTH = 11  # pixels; a shorter time would keep out things a dozen pixels across
# The range is widened where this share of the pixels has come to rest on one of its ends.
_PILED_UP, _WIDENING, _MOST_WIDENINGS = 0.001, 0.3, 4


def _check_size(shape: tuple[int, ...], settings: StereoSettings) -> None:
    """Until the range is known, this checks the smallest."""
    low, high = settings.disparity or (0, 1)
    if math.ceil(max(-low, high)) >= shape[1]:
        raise ValueError(
            f"The disparity range {low:g} to {high:g} does not fit in an image whose width is "
            f"{shape[1]}. Give a narrower disparity, or wider images."
        )
    samples = len(disparity_samples(low, high, settings.cost))
    labels, steps = label_count(settings.labels or _LABELS), settings.steps or _FEWEST_STEPS + 2

    def need(shrink: int, labels: int, steps: int) -> int:
        smaller = tuple(size // shrink for size in shape)
        return sampled_bytes(smaller, samples // shrink + 1, 2, labels, steps)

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


def _widened(matched: Matched, low: float, high: float) -> tuple[float, float]:
    """A surface that runs out of the range piles up on its end."""
    from scipy.ndimage import minimum_filter

    found, limit = matched.matches.left, matched.volume.shape[2] - 1.0
    is_solid = matched.agreed & matched.is_textured
    ends = (is_solid & at_end for at_end in (found < low + 1, found > high - 1))
    below, above = (minimum_filter(one, 3).mean() > _PILED_UP if one.any() else 0 for one in ends)
    more = math.ceil(_WIDENING * (high - low))
    return max(low - more * below, -limit), min(high + more * above, limit)


def _match_whole_range(
    views: Views, features: Features, settings: StereoSettings
) -> tuple[Matched, StereoSettings]:
    assert settings.cost is not None
    along_paths = settings.preset != "paper"
    low, high = disparity_range(views, features, settings.disparity, along_paths)
    for _ in range(_MOST_WIDENINGS + 1):
        tried = dataclasses.replace(settings, disparity=(low, high))
        _check_size(views.known.shape, tried)
        matched = match(views, low, high, settings.cost)
        if settings.disparity is None and along_paths:
            low, high = _widened(matched, low, high)
        if (low, high) == tried.disparity:
            break
    return matched, tried


def _aligned(views: Views, settings: StereoSettings) -> tuple[Views, Features, float]:
    features = find_features(views.left.mean(axis=0), views.right.mean(axis=0))
    error = measure_rows(features, views.known.shape)
    if error is not None and (cause := beyond_repair(features, error)):
        warn(cause)
        error = error if settings.rectify else None
    right, correction = on_rows(views.right, error, bool(settings.rectify))
    if correction and error is not None:  # some rows now lie beyond the right view
        rows, columns = map(np.arange, views.known.shape)
        places = rows[:, None] + error.at(rows, columns)
        views = views._replace(known=views.known & (places > -1) & (places < len(rows)))
    return views._replace(right=right), features, correction


def _default_tol(settings: StereoSettings, pixels: int) -> float:
    """Image edges pin the outlines early. Without them, a loose gap leaves a blur."""
    if settings.cost != "census":
        return _TOL
    loosest = _LOOSEST_TOL * min(pixels / _LOOSEST_AT, 1) * bool(settings.edge_weights)
    return round(max(loosest, _TIGHTEST_TOL), 3)


def _with_preset(settings: StereoSettings, pixels: int) -> StereoSettings:
    preset = STEREO_PRESETS[settings.preset]
    if settings.rectify == "auto":
        settings = dataclasses.replace(settings, rectify=preset["rectify"])
    if isinstance(settings.labels, tuple):
        settings = settings.with_defaults(disparity=(settings.labels[0], settings.labels[-1]))
    settings = settings.with_defaults(**preset, labels=_LABELS)
    return settings.with_defaults(tol=_default_tol(settings, pixels))


def _times(cost: str | None, labels: np.ndarray) -> tuple[float, ...]:
    if cost != "census":
        return _TIMES
    best, last = (
        time * max(float(np.diff(labels).mean()), _LEAST_WIDTH) for time in _CENSUS_TIMES[1:]
    )
    return _CENSUS_TIMES[0], best, last


def _pair_job(pair: tuple[Source, Source], settings: StereoSettings) -> Job:
    shape, has_given_weight = pair[0].shape[:2], settings.weight is not None
    settings = _with_preset(settings, math.prod(shape))
    _check_size(shape, settings)
    views, features, correction = _aligned(read_views(*pair), settings)
    if settings.rectify:
        settings = dataclasses.replace(settings, rectify=correction)
    matched, settings = _match_whole_range(views, features, settings)
    assert settings.labels is not None and settings.disparity is not None
    low, high = settings.disparity
    labels = labels_within(settings.labels, low, high, "the disparity range")
    problem, unit = lifted_problem(matched, views.known, labels, settings)
    first, best, last = (unit * time for time in _times(settings.cost, labels))
    settings = with_schedule(
        settings, first, best if has_given_weight else last, _GROWTH, _FEWEST_STEPS
    )
    clues = (matched.matches, matched.agreed, views.left, views.known) if settings.refine else None
    picture = (255 * np.moveaxis(views.left, 0, -1).clip(0, 1)).astype(np.uint8)
    picture = picture if picture.shape[2] == 3 else picture[..., 0]

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        chosen = choose_step(times, None if has_given_weight else best)
        result = iterates[chosen].copy()
        if clues is not None:
            result = refined(result, *clues).clip(labels[0], labels[-1]).astype(np.float32)
        return Outcome(result, chosen, {"occlusion": occluded(result), "_view": picture})

    return Job(settings, shape, single_part(shape, problem), Geometry(), finish, bounds=(low, high))


def stereo_job(left: Any, right: Any, settings: StereoSettings) -> Job:
    left, right = as_source(left, "left"), as_source(right, "right")
    layout = pair_layout(left, right)
    pairs = ((frame_of(left, frame), frame_of(right, frame)) for frame in range(layout.frames))
    job = batch_job([_pair_job(pair, settings) for pair in pairs], layout, map_geometry(left))
    searched: dict[str, Any] = {"disparity": job.bounds}
    return dataclasses.replace(job, settings=dataclasses.replace(job.settings, **searched))
