"""Preparing the job for a stereo pair: rectification, range, matching cost and schedule."""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.source import Source, as_source
from ..._iteration.batch import batch_job
from ..._iteration.job import Job, Outcome, single_part
from ..._iteration.sampled import sampled_bytes
from ..._iteration.stopping import ShortWay, choose_step
from ..._iteration.validation import CrossValidation
from ..._lifting.labels import label_count, labels_within
from ..._runtime.decisions import decide
from ..._runtime.memory import halvings, readable_shape, require_memory
from ..._runtime.monitor import warn
from .features import Features, find_features
from .margins import find_margin, with_margin
from .matching import CostVolume, disparity_samples, lifted_problem, match
from .range_estimation import disparity_range
from .rectification import (
    corrected_features,
    fit_row_error,
    needs_correction,
    resample_rows,
    unrectifiable_reason,
    warn_if_unrectified,
)
from .repetition import has_match, repetition
from .result import Evidence, make_result
from .schedule import MIN_STEPS, plan_steps, takes_short_way, with_default_tolerances
from .settings import STEREO_PRESETS, StereoSettings
from .views import Views, frame_of, map_geometry, pair_layout, prepare_views, read_view

# More labels did not lower the errors on any of the benchmark's sets.
_LABELS = 5
# A sample's index must fit in 16 bits.
_MAX_SAMPLES = 65_535
# An end of the range is moved out if this share of the pixels has its best match there. It moves by
# this share of the range, and at most this many times.
_SATURATED_SHARE, _WIDENING, _MAX_WIDENINGS = 0.001, 0.3, 4
# The chosen step is checked on so many pixels, against neighbours beyond the cost's window.
_VALIDATION_PIXELS, _VALIDATION_DISTANCE = 5000, 6


def _check_size(shape: tuple[int, ...], settings: StereoSettings) -> None:
    """Raise if the range does not fit in the image, or the run would not fit in memory.

    While the range is unknown, the smallest one is assumed.
    """
    low, high = settings.disparity or (0, 1)
    if math.ceil(max(-low, high)) >= shape[1]:
        raise ValueError(
            f"The disparity range {low:g} to {high:g} does not fit in an image whose width is "
            f"{shape[1]}. Give a narrower disparity, or wider images."
        )
    samples = len(disparity_samples(low, high, settings.cost))
    labels, steps = label_count(settings.labels or _LABELS), settings.steps or MIN_STEPS + 2

    def bytes_needed(shrink: int, labels: int, steps: int) -> int:
        smaller = tuple(size // shrink for size in shape)
        return sampled_bytes(smaller, samples // shrink + 1, 2, labels, steps)

    options = [
        (
            f"labels={fewer} and steps={shorter}"
            + (f" on images scaled down by {shrink}" if shrink > 1 else ""),
            bytes_needed(shrink, fewer, shorter),
        )
        for shrink in (1, 2, 4, 8, 16)
        for fewer in halvings(labels, _LABELS)
        for shorter in halvings(steps, MIN_STEPS + 2)
    ]
    job = (
        f"Stereo on {readable_shape(shape)} pixels with {samples} disparities, "
        f"{labels} labels and {steps} steps"
    )
    require_memory(
        bytes_needed(1, labels, steps), job, options, "crop the pair, or narrow disparity"
    )
    if samples > _MAX_SAMPLES:
        raise ValueError(f"disparity spans more than {_MAX_SAMPLES} samples. Narrow it.")


def _widen_range(matched: CostVolume, low: float, high: float) -> tuple[float, float]:
    """Return the range, extended at each end where reliable matches accumulate.

    A surface whose true disparity lies outside the range finds its best match at the range's end.
    """
    from scipy.ndimage import minimum_filter

    found, limit = matched.matches.left, matched.volume.shape[2] - 1.0
    is_reliable = matched.is_consistent & matched.is_textured
    ends = (is_reliable & at_end for at_end in (found < low + 1, found > high - 1))
    below, above = (
        minimum_filter(one, 3).mean() > _SATURATED_SHARE if one.any() else 0 for one in ends
    )
    more = math.ceil(_WIDENING * (high - low))
    return max(low - more * below, -limit), min(high + more * above, limit)


def _match_whole_range(
    views: Views, features: Features, settings: StereoSettings
) -> tuple[CostVolume, np.ndarray, StereoSettings]:
    """Return the cost volume, the `repetition`, and settings that hold the disparity range.

    A range that was estimated is widened and matched again while the scene seems to exceed it.
    """
    assert settings.cost is not None
    semi_global = settings.preset != "paper"
    estimate = disparity_range(views, features, settings.disparity, semi_global)
    low, high, evidence, coarse_valleys = estimate
    for _ in range(_MAX_WIDENINGS + 1):
        attempt = dataclasses.replace(settings, disparity=(low, high))
        _check_size(views.known.shape, attempt)
        matched = match(views, low, high, settings.cost)
        if settings.disparity is None and semi_global:
            low, high = _widen_range(matched, low, high)
        if (low, high) == attempt.disparity:
            break
    if settings.disparity is None:
        assert attempt.disparity is not None
        if attempt.disparity != estimate[:2]:
            evidence += "; it was then widened, as matches piled up at an end"
        decide("Disparity range", "{:g} to {:g}".format(*attempt.disparity), evidence, "disparity")
    return matched, repetition(matched.valleys, coarse_valleys, views.known.shape), attempt


def _rectify_views(views: Views, rectify: bool | float | str) -> tuple[Views, Features, float]:
    """Measure the row error, and correct the right view if `rectify` asks for that.

    It returns the views, the sparse matches between them, and the largest correction in pixels.
    """
    features = find_features(views.left.mean(axis=0), views.right.mean(axis=0))
    error = fit_row_error(features, views.known.shape)
    cause = error and unrectifiable_reason(features, error)
    if cause:
        warn(cause)
    if not (rectify and needs_correction(features, error, is_forced=rectify != "auto")):
        if not rectify and not cause:
            warn_if_unrectified(error)
        return views, features, 0.0
    assert error is not None
    rows, columns = map(np.arange, views.known.shape)
    positions = rows[:, None] + error.at(rows, columns)
    known = views.known & (positions > -1) & (positions < len(rows))  # within the right view
    views = views._replace(right=resample_rows(views.right, error), known=known)
    return views, corrected_features(features, error), round(error.largest, 2)


def _with_preset(settings: StereoSettings) -> StereoSettings:
    """Fill in the settings that the user has left to the preset, the labels and the tolerances."""
    preset = dict(STEREO_PRESETS[settings.preset])
    preset.pop("growth", None)  # that is the schedule's usual growth, and not a given one
    if settings.rectify == "auto" and not preset["rectify"]:
        settings = dataclasses.replace(settings, rectify=False)
    if isinstance(settings.labels, tuple):
        settings = settings.with_defaults(disparity=(settings.labels[0], settings.labels[-1]))
    return with_default_tolerances(settings.with_defaults(**preset, labels=_LABELS))


def _matching_job(left: np.ndarray, right: np.ndarray, settings: StereoSettings) -> Job:
    """Make the job for two (colours, y, x) views. Its result comes from the chosen iterate."""
    shape, is_short = left.shape[1:], takes_short_way(settings)
    settings = _with_preset(settings)
    views, mosaic = prepare_views(left, right, settings.mosaic)
    views, features, correction = _rectify_views(views, settings.rectify)
    settings = dataclasses.replace(settings, mosaic=mosaic, rectify=settings.rectify and correction)
    matched, repeats, settings = _match_whole_range(views, features, settings)
    assert settings.labels is not None and settings.disparity is not None
    low, high = settings.disparity
    labels = labels_within(settings.labels, low, high, "the disparity range")
    validation = CrossValidation(
        matched.volume.swapaxes(0, 1),
        matched.values,
        matched.is_consistent & has_match(matched.valleys, shape) & views.known,
        distance=_VALIDATION_DISTANCE,
        count=_VALIDATION_PIXELS,
    )
    problem, unit = lifted_problem(matched, views.known, labels, settings)
    settings, best_time = plan_steps(settings, labels, unit)
    evidence = Evidence(views, matched.matches, matched.is_consistent, repeats)
    part, short_way = single_part(shape, problem)[0], None
    if is_short:
        short_way = ShortWay(validation, part.start, matched.matches.left)
        part = part._replace(on_step=short_way.check)

    def finish(iterates: np.ndarray, times: np.ndarray) -> Outcome:
        if short_way:
            short_way.report()
        chosen = choose_step(iterates, times, best_time, validation)
        result, extras = make_result(iterates[chosen], evidence, (labels[0], labels[-1]), settings)
        return Outcome(result, chosen, extras)

    return Job(
        settings,
        shape,
        [part],
        Geometry(),
        finish,
        bounds=(low, high),
        should_stop=lambda: bool(short_way and short_way.has_arrived),
        is_blank=not (np.ptp(views.left) and np.ptp(views.right)),
    )


def _pair_job(pair: tuple[Source, Source], settings: StereoSettings) -> Job:
    """Make the job for one pair, without any margin that its views share."""
    shape = pair[0].shape[:2]
    _check_size(shape, _with_preset(settings))
    left, right = read_view(pair[0], "left"), read_view(pair[1], "right")
    inside = None if settings.backdrop is False else find_margin(left, right)
    if inside is None:
        return _matching_job(left, right, settings)
    return with_margin(_matching_job(left[:, *inside], right[:, *inside], settings), inside, shape)


def stereo_job(left: Any, right: Any, settings: StereoSettings) -> Job:
    """Make the job for a pair or a batch of pairs. Its settings report the range of them all."""
    left, right = as_source(left, "left"), as_source(right, "right")

    def frame_job(frame: int) -> Job:
        return _pair_job((frame_of(left, frame), frame_of(right, frame)), settings)

    job = batch_job(frame_job, pair_layout(left, right), map_geometry(left))
    searched: dict[str, Any] = {"disparity": job.bounds}
    return dataclasses.replace(job, settings=dataclasses.replace(job.settings, **searched))
