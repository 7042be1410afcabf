"""Measuring the input of a denoising run: its colours, hot pixels, range and noise."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._images.layout import Layout
from ..._images.source import Source, read_floats
from ..._runtime.monitor import report, warn
from . import diagnostics
from .groups import colour_share_of_grain, groups_of, has_correlated_detail
from .hot_pixels import (
    beyond_photons,
    hidden_hot_pixels,
    least_excess,
    share_of_hot_pixels,
    without_hot_pixels,
)
from .measurements import with_holes_filled
from .movie.reports import STRONG_PATTERN, report_kept_pattern
from .noise.frames import (
    Comparison,
    FrameNoise,
    compare_frames,
    corrected_by_frames,
    measure_differences,
)
from .noise.grain import Grain, Verdict
from .noise.measure import Camera, Known, NoiseEstimate, measure_noise
from .noise.model import Noise
from .sample import FOR_NOISE, FOR_SURE, Survey, sample_for_range, sample_frames
from .settings import DenoiseSettings
from .specks import find_specks, signs_of_specks
from .statistics import Channel, measure_channel, rounding_variance

# So many pixels are read at once, which takes about a tenth of a second.
_SLAB_PIXELS = 4_000_000


class Measured(NamedTuple):
    """What was found in each channel. With `colour`, the first three are opponent colours."""

    colour: bool
    channels: list[Channel]
    noises: list[Noise]
    hot_thresholds: list[float]  # the excess over its neighbours from which a pixel is hot
    speck_signs: list[list[int]]  # as `signs_of_specks` gives them
    samples: list[np.ndarray]  # on which to choose the blend, without hot pixels
    # For a time series, the noise of each channel that varies, and whether its frames share it.
    frame_noises: list[FrameNoise | None]
    shares_noise: bool


class _Frames(NamedTuple):
    """A channel's sample of neighbouring frames, and how they compare."""

    sample: np.ndarray
    comparison: Comparison | None


def reference_channel(number: int, colour: bool) -> int:
    """Return the channel on whose brightness the noise of channel `number` depends."""
    return 0 if colour and number < 3 else number


def _slabs(source: Source, layout: Layout, channel: int) -> Iterator[np.ndarray]:
    """Read all of a channel in flattened pieces."""
    first, *rest = layout.spatial_shape
    rows = max(1, _SLAB_PIXELS // math.prod(rest))
    for frame, start in np.ndindex(layout.frames, math.ceil(first / rows)):
        report("preparing")
        window = (slice(start * rows, min(first, (start + 1) * rows)),)
        yield read_floats(source.data[layout.region(frame, channel, window)]).ravel()


def _require_finite_pixel(source: Source, layout: Layout, samples: list[np.ndarray]) -> None:
    """Raise if all of the input is missing. That is read only if all of the samples are."""
    slabs = (slab for number in range(layout.channels) for slab in _slabs(source, layout, number))
    if all(np.isnan(one).all() for one in itertools.chain(samples, slabs)):
        raise ValueError("image has no finite pixel: all of it is NaN, inf or masked.")


def _with_full_range(
    source: Source, layout: Layout, number: int, channel: Channel, robust: bool
) -> Channel:
    """Widen a channel's range from the sample's to that of the whole input.

    Lifted iterates cannot leave the range of the labels, so it must hold every value. With
    `robust`, a value counts only if the next or the previous pixel reaches it too, which leaves out
    hot pixels.
    """
    low, high = channel.low, channel.high
    for slab in _slabs(source, layout, number):
        lows = highs = slab
        if robust:
            lows, highs = np.maximum(lows[1:], lows[:-1]), np.minimum(lows[1:], lows[:-1])
        low, high = np.fmin.reduce(lows, initial=low), np.fmax.reduce(highs, initial=high)
    return channel._replace(low=float(low), high=float(high))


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


def _take_samples(
    source: Source, layout: Layout, settings: DenoiseSettings
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return each channel's sample for measuring the noise, and that for choosing the blend.

    Channels that may be colours are sampled at the same places.
    """
    manual = settings.weight is not None
    if manual and settings.steps == 1 and settings.labels is None and not settings.padding:
        samples = [sample_for_range(source.data, layout, k) for k in range(layout.channels)]
        return samples, samples
    has_model = settings.data_term == "quadratic" and not manual
    may_be_colour = settings.color or source.shows_as_colour(layout.channel_axis)
    for_noise: list[np.ndarray] = []
    for_sure: list[np.ndarray] = []
    padding_shares = []
    for group in groups_of(layout, may_be_colour and layout.channels >= 3):
        survey = Survey(source.data, layout, group.channels, bool(settings.padding))
        small = survey.sample(FOR_SURE)
        for_sure += list(small)
        for_noise += list(survey.sample(FOR_NOISE) if has_model else small)
        padding_shares.append(survey.padding_share)
    if settings.padding:
        diagnostics.report_padding(max(padding_shares))
    return for_noise, for_sure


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
    if not allows_colour or not source.shows_as_colour(layout.channel_axis):
        return False
    is_colour = has_correlated_detail(samples[:3])
    diagnostics.report_colour(is_colour)
    return is_colour


def _in_opponent_colours(samples: list[np.ndarray], layout: Layout) -> list[np.ndarray]:
    """Convert the first three channels' samples to the brightness and two opponent colours."""
    return [*groups_of(layout, True)[0].to_opponent(np.stack(samples[:3])), *samples[3:]]


def _compare_frames(
    source: Source,
    layout: Layout,
    settings: DenoiseSettings,
    colour: bool,
    channels: list[Channel],
    hot_thresholds: list[float],
) -> list[_Frames]:
    """Sample each channel of a time series in neighbouring frames, without its hot pixels."""
    samples = [
        one
        for group in groups_of(layout, colour)
        for one in group.to_opponent(sample_frames(source.data, group, bool(settings.padding)))
    ]
    frames = []
    for sample, channel, threshold in zip(samples, channels, hot_thresholds, strict=True):
        sample = hidden_hot_pixels(with_holes_filled(sample), threshold)
        frames.append(_Frames(sample, compare_frames(sample, channel)))
    return frames


def _noise_models(
    samples: list[np.ndarray],
    channels: list[Channel],
    roundings: list[float],
    colour: bool,
    colour_share: float | None,
    camera: Camera | None,
    correlated: bool | None,
    frames: list[_Frames],
) -> tuple[list[Noise], dict[int, FrameNoise]]:
    """Measure and report each channel's noise. Also return that in time, where `frames` tell it.

    Opponent colours hold little picture to judge their grain by. It is noise if that of the
    brightness is.
    """
    given = {True: Verdict(Grain.NOISE, ""), False: Verdict(Grain.SPECIMEN, ""), None: None}
    has_offset = camera is not None and camera.offset is not None
    estimates: list[NoiseEstimate] = []
    frame_noises, whole = {}, [with_holes_filled(patches) for patches in samples]
    for number, (patches, channel) in enumerate(zip(samples, channels, strict=True)):
        reference = reference_channel(number, colour)
        verdict = given[correlated]
        if reference != number and estimates[0].verdict.grain is Grain.NOISE:
            verdict = estimates[0].verdict
        known = Known(camera, verdict, roundings[number], colour_share if number < 3 else None)
        estimate = measure_noise(
            whole[number], channel, whole[reference], channels[reference], known
        )
        found = None
        if frames and camera is None and (comparison := frames[number].comparison):
            both = frames[number].sample, channel, frames[reference].sample, channels[reference]
            found = measure_differences(*both, known, comparison, estimate.verdict)
            pattern = comparison.pattern(estimate.verdict, is_noise=bool(correlated))
            pattern *= correlated is not False
            if correlated is None and reference == number and comparison.kept_pattern:
                where = diagnostics.channel_name(number, len(channels), colour)
                report_kept_pattern(comparison.kept_pattern, where)
            own = found.noise if found else estimate.noise.scaled(1 / (1 + pattern))
            frame_noises[number] = FrameNoise(own, pattern)
            estimate = corrected_by_frames(estimate, found, pattern) if found else estimate
        estimates.append(estimate)
        if channel.contrast:
            where = diagnostics.channel_name(number, len(channels), colour)
            diagnostics.report_noise(estimate, channels[reference], where, camera is not None)
            if estimate.has_bright_detail:
                diagnostics.report_bright_detail(where)
            if reference == number and correlated is None:
                diagnostics.report_grain(estimate.verdict, where, has_offset)
            if reference == number and camera is None:
                diagnostics.warn_of_poor_model(estimate, patches, where, found is not None)
            if camera is not None:
                diagnostics.warn_of_camera(estimate, camera, where)
    return [estimate.noise for estimate in estimates], frame_noises


def measure_input(source: Source, layout: Layout, settings: DenoiseSettings) -> Measured:
    """Measure each channel on a sample.

    Only the quadratic term without a given weight or noise level gets a full noise model. Otherwise
    the noise is taken to be white and uniform.
    """
    is_robust, manual = settings.data_term != "quadratic", settings.weight is not None
    camera = _camera(settings)
    samples, for_sure = _take_samples(source, layout, settings)
    _require_finite_pixel(source, layout, samples)
    roundings = [0.0 if manual else rounding_variance(patches) for patches in samples]
    colour = _is_colour(source, layout, settings, samples)
    has_model = not manual and not is_robust and settings.noise is None
    is_rgb = colour or source.shows_as_colour(layout.channel_axis)
    colour_share = colour_share_of_grain(samples[:3]) if is_rgb and has_model else None
    if colour:
        samples, for_sure = (_in_opponent_colours(one, layout) for one in (samples, for_sure))

    has_hot_pixels = not manual and not is_robust and settings.hot_pixels
    thresholds = [least_excess(one) if has_hot_pixels else math.inf for one in samples]
    thresholds = [beyond_photons(one, camera.gain if camera else 0.0) for one in thresholds]
    raw, samples = samples, list(map(hidden_hot_pixels, samples, thresholds, strict=True))

    # Only the schedule, the blend and the cutoff depend on the noise.
    has_full_schedule = manual and (settings.steps == 1 or (settings.steps and settings.growth))
    needs_no_noise = has_full_schedule and settings.data_term != "truncated"
    level = settings.noise or (0.0 if needs_no_noise else None)
    channels = [measure_channel(patches, is_robust, level) for patches in samples]
    noises = [Noise(channel.noise) for channel in channels]
    frames: list[_Frames] = []
    in_time: dict[int, FrameNoise] = {}
    if not manual and layout.is_movie:
        frames = _compare_frames(source, layout, settings, colour, channels, thresholds)
    if has_model:
        noises, in_time = _noise_models(
            samples, channels, roundings, colour, colour_share, camera, settings.correlated, frames
        )
        pairs = zip(channels, noises, strict=True)
        channels = [channel._replace(noise=noise.coarse_level) for channel, noise in pairs]
        gains = (noises[reference_channel(k, colour)].gain for k in range(len(noises)))
        thresholds = list(map(beyond_photons, thresholds, gains, strict=True))
    elif is_robust and not manual:
        for number, (patches, channel) in enumerate(zip(samples, channels, strict=True)):
            where = diagnostics.channel_name(number, len(channels), colour)
            diagnostics.report_outliers(patches, channel, where, level is None)

    signs: list[list[int]] = [[] for _ in channels]
    if has_hot_pixels:
        shares = list(map(share_of_hot_pixels, raw, thresholds, strict=True))
        for_sure = list(map(hidden_hot_pixels, for_sure, thresholds, strict=True))
        # The colours' noise is that of another channel's brightness, and a movie has its frames.
        for k in range(3 * colour, len(channels)) if has_model and not frames else ():
            signs[k] = signs_of_specks(samples[k], noises[k])
            if signs[k]:
                specks = find_specks(for_sure[k], noises[k], signs[k])
                shares[k] += specks[0].size / for_sure[k].size
                for_sure[k] = without_hot_pixels(for_sure[k], specks)
        diagnostics.report_hot_pixels(max(shares))

    for number, channel in enumerate(channels):
        if settings.value_range and settings.labels is not None:
            diagnostics.warn_of_range(samples[number], settings.value_range)
            channels[number] = channel._replace(
                low=settings.value_range[0], high=settings.value_range[1]
            )
        elif isinstance(settings.labels, int):
            channels[number] = _with_full_range(source, layout, number, channel, is_robust)
    frame_noises: list[FrameNoise | None] = []
    for number, (_, comparison) in enumerate(frames):
        pattern = comparison.pattern(None) if comparison else 0.0
        if comparison and not has_model and not pattern:
            pattern = comparison.pattern_within(noises[number].level / channels[number].span)
        if settings.correlated is False or (camera and pattern > STRONG_PATTERN):
            pattern = 0.0
        # A camera's gain tells the noise of each exposure. Any other model includes the pattern.
        own = noises[number] if camera else noises[number].scaled(1 / (1 + pattern))
        found = in_time.get(number, FrameNoise(own, pattern))
        frame_noises.append(found if channels[number].contrast else None)
    shares_noise = any(one.shares_noise for _, one in frames if one)
    return Measured(
        colour, channels, noises, thresholds, signs, for_sure, frame_noises, shares_noise
    )
