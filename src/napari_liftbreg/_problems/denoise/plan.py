"""Everything that is decided once for all frames and tiles of a denoising run."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._layout import Layout, spacing_of
from ..._monitor import report
from ..._schedule import flow_times, scheduled, step_nearest
from ..._settings import DenoiseSettings
from ..._source import Source, read_floats
from .refit import refitted
from .risk import best_blend
from .sample import sample_patches
from .statistics import Channel, measure_channel
from .terms import cutoff_of

_DEFAULT_LABELS = {"quadratic": None, "truncated": 6, "absolute": 2}
_GROWTH = {"quadratic": 2.0, "truncated": 1.7, "absolute": 1.7}
_TOL = {"quadratic": 1e-3, "truncated": 2e-2, "absolute": 3e-3}
_LIFTED_ROF_TOL = 1e-4
# The first step keeps structures of about this radius, or an eighth of the image.
_FIRST_RADIUS = 48
_SLAB_PIXELS = 4_000_000


@dataclass(frozen=True)
class Plan:
    settings: DenoiseSettings
    channels: list[Channel]
    shares: list[list[float]]  # per channel, each iterate's share in the result
    chosen: int
    manual: bool  # the user set the weight, and the result is the last iterate

    def blend(self, channel: int, steps: int) -> np.ndarray:
        """The shares for a run that was cut short or continued."""
        planned, shares = np.array(self.shares[channel]), np.zeros(steps)
        if not self.manual:
            shares[: len(planned)] = planned[:steps]
        shares[-1] += 1 if self.manual else planned[steps:].sum()
        return shares

    def result(self, blended: np.ndarray, image: np.ndarray, channel: int) -> np.ndarray:
        """From the blend of iterates and the input, both as (z, y, x)."""
        if self.manual or self.settings.data_term == "quadratic":
            return blended
        return refitted(blended, image, self.channels[channel], self.settings)

    def recommended(self, steps: int) -> int:
        return steps - 1 if self.manual else min(self.chosen, steps - 1)

    def as_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        settings = DenoiseSettings(**values["settings"])
        channels = [Channel(*channel) for channel in values["channels"]]
        return cls(settings, channels, values["shares"], values["chosen"], values["manual"])


def with_labels(settings: DenoiseSettings) -> DenoiseSettings:
    return settings.with_defaults(labels=_DEFAULT_LABELS[settings.data_term])


def _label_range(
    source: Source, layout: Layout, number: int, channel: Channel, robust: bool
) -> Channel:
    """Widen the sample's range to the whole input's, since lifted iterates cannot leave it.

    For a robust term, a value counts only if a neighbour shares it: hot pixels stay out.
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


def _times(
    channel: Channel, settings: DenoiseSettings, radius: float
) -> tuple[float, float, float]:
    """The flow times of the first step, of the likely best one and of the last.

    A disc enters when time · its cost per pixel reaches 2 · its contrast / its radius.
    """
    contrast = max(channel.contrast, channel.noise)
    if settings.data_term == "absolute":
        return 2 / radius, 1.5, 2.5
    if settings.data_term == "truncated":
        best = 4.0 / cutoff_of(channel, settings)
        return (
            min(2 / radius / min(contrast, cutoff_of(channel, settings)), best / 8),
            best,
            1.7 * best,
        )
    return min(1 / radius / contrast, 0.1 / channel.noise), 1.0 / channel.noise, 3.0 / channel.noise


def make_plan(source: Source, layout: Layout, settings: DenoiseSettings) -> Plan:
    term, manual = settings.data_term, settings.weight is not None
    settings = dataclasses.replace(
        with_labels(settings), channel_axis=layout.channel_axis, time_axis=layout.time_axis
    )
    tol = _LIFTED_ROF_TOL if term == "quadratic" and settings.labels else _TOL[term]
    settings = settings.with_defaults(spacing=spacing_of(source, layout), tol=tol)
    samples = [sample_patches(source.data, layout, number) for number in range(layout.channels)]
    # Only the schedule, the blend and the cutoff depend on the noise.
    is_settled = manual and (settings.steps == 1 or (settings.steps and settings.growth))
    channels, noise = [], settings.noise or (0.0 if is_settled and term != "truncated" else None)
    for number, patches in enumerate(samples):
        channel = measure_channel(patches, term != "quadratic", noise)
        if settings.value_range:
            channel = channel._replace(low=settings.value_range[0], high=settings.value_range[1])
        elif isinstance(settings.labels, int):
            channel = _label_range(source, layout, number, channel, term != "quadratic")
        channels.append(channel)

    # A constant channel, such as alpha, has no say in the schedule.
    varied = [channel for channel in channels if channel.contrast > 1e-6 * channel.span] or channels
    radius = min(_FIRST_RADIUS, max(max(layout.spatial_shape) / 8, 2))
    # With a third axis, TV is heavier and the same structure enters later.
    spacing = np.array(settings.spacing or (1.0,) * len(layout.spatial_shape))
    spacing = spacing[np.array(layout.spatial_shape) > 1] if layout.size > 1 else spacing
    pace = math.sqrt(np.sum(spacing**-2.0) / 2) or 1.0
    first, best, last = pace * np.transpose([_times(c, settings, radius) for c in varied])
    settings = scheduled(settings, first.min(), (best if manual else last).max(), _GROWTH[term])
    if manual:
        return Plan(settings, channels, [[1.0]] * len(channels), 0, manual)

    assert settings.weight and settings.growth
    usual = scheduled(dataclasses.replace(settings, steps=None), 1, last.max(), settings.growth)
    times = flow_times(settings.weight, settings.growth, usual.steps or 1)
    shares, chosen = [], []
    for patches, channel in zip(samples, channels, strict=True):
        step = step_nearest(times, pace * _times(channel, settings, radius)[1])
        blend = np.eye(len(times))[step]
        if term == "truncated":  # the next step adds thin things, and specks that the refit drops
            blend = (blend + np.eye(len(times))[min(step + 1, len(times) - 1)]) / 2
        if term == "quadratic" and channel in varied:
            blend, step = best_blend(patches, channel, settings, times)
        shares.append(blend.tolist())
        chosen += [step] * (channel in varied)
    if len(channels) == 1:
        settings = settings.with_defaults(noise=channels[0].noise)
    return Plan(settings, channels, shares, int(np.median(chosen)), manual)
