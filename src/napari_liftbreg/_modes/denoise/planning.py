"""Planning a denoising run: measuring a sample of the input, and choosing schedule and blend."""

import dataclasses
import math

import numpy as np

from ..._images.layout import Layout, spacing_of
from ..._images.source import Source, read_floats
from ..._iteration.schedule import flow_times, step_nearest, with_schedule
from ..._runtime.decisions import recording
from ..._runtime.monitor import report, warn
from .diagnostics import channel_name, report_noise
from .groups import groups_of, has_correlated_detail
from .noise.measure import Camera, measure_noise
from .noise.model import Noise
from .plan import Plan
from .sample import FOR_NOISE, FOR_RANGE, FOR_SURE, Sampling, sample_patches
from .settings import DenoiseSettings
from .statistics import Channel, measure_channel
from .sure import Blend, best_blend
from .terms import cutoff_of

# The defaults of each data term were chosen by experiment on the benchmark's pictures, as the least
# effort that leaves the result's PSNR unchanged.
_DEFAULT_LABELS = {"quadratic": None, "truncated": 6, "absolute": 2}
_GROWTH = {"quadratic": 2.0, "truncated": 1.7, "absolute": 1.7}
_TOL = {"quadratic": 1e-3, "truncated": 2e-2, "absolute": 3e-3}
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
_TRUNCATED_TIMES = 4.0, 6.8
_QUADRATIC_TIMES = 1.0, 3.0
# The time of the likely best step is at least this many times that of the first.
_TRUNCATED_SPAN, _QUADRATIC_SPAN = 8, 10
# So many pixels are read at once, which takes about a tenth of a second.
_SLAB_PIXELS = 4_000_000


def with_default_labels(settings: DenoiseSettings) -> DenoiseSettings:
    """Fill in the data term's default number of labels, unless the user has given labels."""
    return settings.with_defaults(labels=_DEFAULT_LABELS[settings.data_term])


def _with_full_range(
    source: Source, layout: Layout, number: int, channel: Channel, robust: bool
) -> Channel:
    """Widen a channel's range from the sample's to that of the whole input.

    Lifted iterates cannot leave the range of the labels, so it must hold every value. With
    `robust`, a value counts only if the next or the previous pixel reaches it too, which leaves out
    hot pixels.
    """
    low, high = channel.low, channel.high
    first, *rest = layout.spatial_shape
    rows = max(1, _SLAB_PIXELS // math.prod(rest))
    for frame, start in np.ndindex(layout.frames, math.ceil(first / rows)):
        report("preparing")
        region = layout.region(
            frame, number, (slice(start * rows, min(first, (start + 1) * rows)),)
        )
        lows = highs = read_floats(source.data[region]).ravel()
        if robust:
            lows, highs = np.maximum(lows[1:], lows[:-1]), np.minimum(lows[1:], lows[:-1])
        low, high = np.fmin.reduce(lows, initial=low), np.fmax.reduce(highs, initial=high)
    return channel._replace(low=float(low), high=float(high))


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


def _camera(settings: DenoiseSettings) -> Camera | None:
    """Return the camera that `gain` and `offset` describe, if they are given and can be used."""
    if settings.gain is None:
        if settings.offset is not None:
            raise ValueError("offset tells nothing without gain. Give both, or neither.")
        return None
    if settings.weight is not None or settings.data_term != "quadratic":
        warn("gain is not used: only the quadratic term without a weight follows a noise model.")
        return None
    if settings.noise is not None:
        raise ValueError(
            "noise means one strength everywhere, and gain does not. Give one of them."
        )
    return Camera(settings.gain, settings.offset)


def _is_colour(
    source: Source, layout: Layout, settings: DenoiseSettings, samples: list[np.ndarray]
) -> bool:
    """Decide whether the first three channels are denoised together in opponent colours.

    A given weight, labels or gain refers to the channels as they are, and so rules that out.
    """
    allows_colour = settings.weight is None and settings.labels is None and settings.gain is None
    if settings.color and layout.channels not in (3, 4):
        raise ValueError(f"color needs a channel_axis with 3 or 4 channels, not {layout.channels}.")
    if settings.color is not None:
        return settings.color and allows_colour
    return (
        allows_colour
        and source.shows_as_colour(layout.channel_axis)
        and has_correlated_detail(samples[:3])
    )


def _reference_channel(number: int, settings: DenoiseSettings) -> int:
    """Return the channel on whose brightness the noise of channel `number` depends."""
    return 0 if settings.color and number < 3 else number


def _measure_channels(
    source: Source, layout: Layout, settings: DenoiseSettings, samples: list[np.ndarray]
) -> tuple[list[Channel], list[Noise]]:
    """Measure each channel's statistics and noise from its sample.

    Only the quadratic term without a given weight or noise level gets a full noise model, which is
    also reported to the user. Otherwise the noise is taken to be white and uniform.
    """
    term, manual, camera = settings.data_term, settings.weight is not None, _camera(settings)
    # Only the schedule, the blend and the cutoff depend on the noise.
    has_full_schedule = manual and (settings.steps == 1 or (settings.steps and settings.growth))
    given = settings.noise or (0.0 if has_full_schedule and term != "truncated" else None)
    channels: list[Channel] = []
    noises = []
    for number, patches in enumerate(samples):
        channel = measure_channel(patches, term != "quadratic", given)
        noise = Noise(channel.noise)
        if term == "quadratic" and not manual and given is None and channel.contrast:
            reference = _reference_channel(number, settings)
            reference_statistics = channel if reference == number else channels[reference]
            measured = measure_noise(
                patches, channel, samples[reference], reference_statistics, camera
            )
            where = channel_name(number, layout.channels, bool(settings.color))
            report_noise(
                measured,
                patches,
                reference_statistics,
                where,
                with_warnings=reference == number and camera is None,
            )
            noise = measured.noise
            channel = channel._replace(noise=noise.coarse_level)
        if settings.value_range:
            channel = channel._replace(low=settings.value_range[0], high=settings.value_range[1])
        elif isinstance(settings.labels, int):
            channel = _with_full_range(source, layout, number, channel, term != "quadratic")
        channels.append(channel)
        noises.append(noise)
    return channels, noises


def make_plan(source: Source, layout: Layout, settings: DenoiseSettings) -> Plan:
    """Plan a run, and keep the report of its choices."""
    with recording() as lines:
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
    settings = settings.with_defaults(spacing=spacing_of(source.geometry, layout), tol=tol)

    def take_samples(sampling: Sampling) -> list[np.ndarray]:
        return [sample_patches(source.data, layout, k, sampling) for k in range(layout.channels)]

    def in_opponent_colours(samples: list[np.ndarray]) -> list[np.ndarray]:
        groups = groups_of(layout, bool(settings.color))
        return [
            one for g in groups for one in g.to_opponent(np.stack([samples[k] for k in g.channels]))
        ]

    has_model = term == "quadratic" and not manual
    is_plain_rof = manual and settings.steps == 1 and settings.labels is None
    samples = take_samples(FOR_NOISE if has_model else FOR_RANGE if is_plain_rof else FOR_SURE)
    settings = dataclasses.replace(settings, color=_is_colour(source, layout, settings, samples))
    channels, noises = _measure_channels(source, layout, settings, in_opponent_colours(samples))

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
    samples = in_opponent_colours(take_samples(FOR_SURE)) if has_model else samples
    for number, (channel, noise) in enumerate(zip(channels, noises, strict=True)):
        step = step_nearest(times, time_factor * _key_times(channel, settings, radius)[1])
        # The truncated term is averaged with its next step. That adds thin structures, and also
        # specks, which `replace_outliers` removes.
        used = [step, min(step + (term == "truncated"), len(times) - 1)]
        blend = Blend(np.eye(len(times))[used].mean(axis=0), step)
        reference = _reference_channel(number, settings)
        is_varied = any(channel is one for one in varied)
        if term == "quadratic" and is_varied:
            blend = best_blend(samples[number], samples[reference], channel, noise, settings, times)
        blends.append(blend)
        chosen += [blend.step] * (is_varied and reference == number)
    if len(channels) == 1:
        settings = settings.with_defaults(noise=noises[0].level)
    shares, refinements = [b.shares.tolist() for b in blends], [list(b.refinement) for b in blends]
    step = int(np.median(chosen or [blends[0].step]))
    return Plan(settings, channels, noises, shares, refinements, step, manual)
