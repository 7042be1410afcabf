"""Planning a denoising run: measuring a sample of the input, and choosing schedule and blend."""

import dataclasses
import math

import numpy as np

from ..._images.layout import Layout, spacing_of
from ..._images.source import Source, announce_notes
from ..._iteration.schedule import flow_times, step_nearest, with_schedule
from ..._runtime.decisions import recording
from ..._runtime.monitor import warn
from .diagnostics import report_steps
from .measuring import Measured, measure_input, reference_channel
from .movie.reports import report_time
from .plan import Plan
from .settings import DenoiseSettings
from .statistics import Channel
from .sure import Blend, best_blend
from .terms import cutoff_of

# The defaults of each data term were chosen by experiment on the benchmark's pictures, as the least
# effort that leaves the result's PSNR unchanged.
_DEFAULT_LABELS = {"quadratic": None, "truncated": 6, "absolute": 2}
_GROWTH = {"quadratic": 2.0, "truncated": 1.7, "absolute": 1.7}
_TOL = {"quadratic": 1e-3, "truncated": 7e-3, "absolute": 3e-3}
# The quadratic term with labels needs a tighter tolerance, since its gap is relative to a larger
# energy.
_LIFTED_ROF_TOL = 1e-4
# With keep="result" the steps are never shown, and this looser tolerance moves the result by under
# 0.1 % of the range.
_RESULT_TOL = 1e-2
# The first step keeps structures of about this radius in pixels, or of an eighth of the image if
# that is less.
_FIRST_RADIUS = 48
# The flow times of the likely best step and of the last one, found by experiment on the benchmark's
# pictures. The truncated term's are divided by the cutoff, and the quadratic term's by the noise
# level.
_ABSOLUTE_TIMES = 1.5, 2.5
_TRUNCATED_TIMES = 3.6, 6.1
_QUADRATIC_TIMES = 1.0, 3.0
# The time of the likely best step is at least this many times that of the first.
_TRUNCATED_SPAN, _QUADRATIC_SPAN = 8, 10


def with_default_labels(settings: DenoiseSettings) -> DenoiseSettings:
    """Fill in the data term's default number of labels, unless the user has given labels."""
    return settings.with_defaults(labels=_DEFAULT_LABELS[settings.data_term])


def _key_times(
    channel: Channel, settings: DenoiseSettings, radius: float
) -> tuple[float, float, float]:
    """Return the flow times of the first step, of the likely best one and of the last.

    A disc of radius r and contrast h appears at the time t when the data cost that it saves equals
    its TV. With c the saved cost per pixel, that is when t · c = 2 h / r. The first time is that of
    a disc of the given `radius` and the channel's contrast.
    """
    contrast = max(channel.contrast, channel.noise)
    if settings.data_term == "absolute":
        return 2 / radius, *_ABSOLUTE_TIMES
    if settings.data_term == "truncated":
        cutoff = cutoff_of(channel, settings)
        best, last = (time / cutoff for time in _TRUNCATED_TIMES)
        return min(2 / radius / min(contrast, cutoff), best / _TRUNCATED_SPAN), best, last
    best, last = (time / channel.noise for time in _QUADRATIC_TIMES)
    return min(1 / radius / contrast, best / _QUADRATIC_SPAN), best, last


def _uses_neighbours(layout: Layout, settings: DenoiseSettings, measured: Measured) -> bool:
    """Decide whether the result is refined along time, and report that for a time series."""
    if settings.temporal and not layout.is_movie:
        warn("temporal is not used: it needs a time_axis with two or more pictures along it.")
    if settings.temporal is False or not settings.refine or not any(measured.frame_noises):
        return False
    is_used = bool(settings.temporal) or not measured.shares_noise
    report_time(is_used, max(one.pattern for one in measured.frame_noises if one))
    return is_used


def make_plan(source: Source, layout: Layout, settings: DenoiseSettings) -> Plan:
    """Plan a run, and keep the report of its choices."""
    with recording() as lines:
        announce_notes(source)
        return dataclasses.replace(_choose(source, layout, settings), report=lines)


def _choose(source: Source, layout: Layout, settings: DenoiseSettings) -> Plan:
    """Make all automatic choices of a run from a sample of the input.

    The schedule spans the key times of all channels that are not constant. For the quadratic term,
    each channel's blend of iterates minimises SURE. A robust term uses the step nearest to its
    likely best time.
    """
    term, manual = settings.data_term, settings.weight is not None
    settings = dataclasses.replace(
        with_default_labels(settings), channel_axis=layout.channel_axis, time_axis=layout.time_axis
    )
    tol = _LIFTED_ROF_TOL if term == "quadratic" and settings.labels else _TOL[term]
    if settings.keep == "result" and not manual and settings.labels is None:
        tol = _RESULT_TOL
    settings = settings.with_defaults(
        spacing=spacing_of(source.geometry, layout), tol=tol, padding=not manual
    )
    measured = measure_input(source, layout, settings)
    colour, channels, noises, hot_thresholds, speck_signs, samples = measured[:6]
    checks_frames = layout.frames > 1 and settings.noise is None
    settings = dataclasses.replace(
        settings, color=colour, temporal=_uses_neighbours(layout, settings, measured)
    )

    # A constant channel, such as alpha, does not affect the schedule.
    varied = [channel for channel in channels if channel.contrast > 1e-6 * channel.span] or channels
    radius = min(_FIRST_RADIUS, max(max(layout.spatial_shape) / 8, 2))
    # With a third axis, TV is heavier and the same structure enters later.
    spacing = np.array(settings.spacing or (1.0,) * len(layout.spatial_shape))
    spacing = spacing[np.array(layout.spatial_shape) > 1] if layout.size > 1 else spacing
    time_factor = math.sqrt(np.sum(spacing**-2.0) / 2) or 1.0
    first, best, last = time_factor * np.transpose(
        [_key_times(c, settings, radius) for c in varied]
    )
    settings = with_schedule(settings, first.min(), (best if manual else last).max(), _GROWTH[term])
    if manual:
        return Plan(settings, channels, noises, [[1.0]] * len(channels), [], 0, manual)

    assert settings.weight and settings.growth
    usual = with_schedule(dataclasses.replace(settings, steps=None), 1, last.max(), settings.growth)
    times = flow_times(settings.weight, settings.growth, usual.steps or 1)
    blends = []
    chosen = []
    for number, (channel, noise) in enumerate(zip(channels, noises, strict=True)):
        step = step_nearest(times, time_factor * _key_times(channel, settings, radius)[1])
        # The truncated term is averaged with its next step. That adds thin structures, and also
        # specks, which `replace_outliers` removes.
        used = [step, min(step + (term == "truncated"), len(times) - 1)]
        blend = Blend(np.eye(len(times))[used].mean(axis=0), step)
        reference = reference_channel(number, colour)
        is_varied = any(channel is one for one in varied)
        if term == "quadratic" and is_varied:
            blend = best_blend(samples[number], samples[reference], channel, noise, settings, times)
        blends.append(blend)
        chosen += [blend.step] * (is_varied and reference == number)
    if len(channels) == 1:
        settings = settings.with_defaults(noise=noises[0].level)
    shares, refinements = [b.shares.tolist() for b in blends], [list(b.refinement) for b in blends]
    step = int(np.median(chosen or [blends[0].step]))
    report_steps(settings.steps or 1, step, by_risk=term == "quadratic")
    hot = [one if math.isfinite(one) else None for one in hot_thresholds]
    return Plan(
        settings,
        channels,
        noises,
        shares,
        refinements,
        step,
        manual,
        hot_thresholds=hot,
        speck_signs=speck_signs,
        keeps_spots=term == "quadratic",
        checks_frames=checks_frames and term == "quadratic",
        frame_noises=measured.frame_noises if settings.temporal else (),
    )
