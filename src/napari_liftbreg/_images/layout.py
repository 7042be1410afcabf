"""Which axis of an array is space, time or channel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from .._runtime.monitor import warn
from .._settings.kinds import Axis
from .source import Source

_MOST_COLOURS = 4

Region = tuple[slice, ...]


def padded(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """One to three spatial entries as (z, y, x)."""
    return (1,) * (3 - len(values)) + values


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    time_axis: int | None
    channel_axis: int | None

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        others = (self.time_axis, self.channel_axis)
        return tuple(axis for axis in range(len(self.shape)) if axis not in others)

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.spatial_axes)

    @property
    def is_volume(self) -> bool:
        return bool(padded(self.spatial_shape)[0] > 1)

    @property
    def frames(self) -> int:
        return 1 if self.time_axis is None else self.shape[self.time_axis]

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def region(self, frame: int, channel: int, window: Region | None = None) -> Region:
        """Index one frame and channel, or a spatial window of it. All axes are kept."""
        index = dict(zip(self.spatial_axes, window or (), strict=False))
        for axis, position in ((self.time_axis, frame), (self.channel_axis, channel)):
            if axis is not None:
                index[axis] = slice(position, position + 1)
        return tuple(index.get(axis, slice(0, size)) for axis, size in enumerate(self.shape))

    def planes(self) -> Iterator[tuple[int, int]]:
        """Every pair of frame and channel."""
        return ((f, c) for f in range(self.frames) for c in range(self.channels))

    def solver_shape(self, region: Region) -> tuple[int, ...]:
        return padded(tuple(region[axis].stop - region[axis].start for axis in self.spatial_axes))


class AxisSettings(Protocol):
    @property
    def channel_axis(self) -> Axis: ...
    @property
    def time_axis(self) -> Axis: ...
    @property
    def spacing(self) -> tuple[float, ...] | None: ...


def _resolve(name: str, axis: Axis, default: int | None, taken: Axis, ndim: int) -> int | None:
    if axis == "auto":
        return None if isinstance(taken, int) and taken % ndim == default else default
    if axis is not None and not -ndim <= axis < ndim:
        raise ValueError(f"{name}={axis} is out of range for an image with {ndim} axes.")
    return None if axis is None else axis % ndim


def layout_of(source: Source, settings: AxisSettings) -> Layout:
    shape, ndim = source.shape, len(source.shape)
    given_channel, given_time = settings.channel_axis, settings.time_axis
    channel = _resolve("channel_axis", given_channel, source.channel_axis, given_time, ndim)
    time = _resolve("time_axis", given_time, source.time_axis, given_channel, ndim)
    if channel is not None and channel == time:
        raise ValueError(f"channel_axis and time_axis are both axis {time}. They must differ.")
    layout = Layout(shape, time, channel)
    spatial = layout.spatial_shape
    if not 1 <= len(spatial) <= 3:
        raise ValueError(
            f"An image of shape {shape} has {len(spatial)} spatial axes, and 1 to 3 are "
            "supported. Name just the others with channel_axis and time_axis."
        )
    if settings.spacing is not None and len(settings.spacing) != len(spatial):
        raise ValueError(
            f"spacing has {len(settings.spacing)} values, but the image has {len(spatial)} spatial "
            "axes. Give one for each, and name any other axis with channel_axis or time_axis."
        )
    labelled = "z" in map(str.lower, source.geometry.axis_labels)
    declared = given_channel != "auto" or channel is not None or settings.spacing or labelled
    if len(spatial) == 3 and min(spatial) > 1 and not declared:
        remedy = "Pass channel_axis=None for a volume, or name a channel_axis or a time_axis."
        if min(spatial[0], spatial[-1]) <= _MOST_COLOURS:
            raise ValueError(f"An image of shape {shape} could be channels or a volume. {remedy}")
        warn(f"The image of shape {shape} is taken to be a 3-D volume. {remedy}")
    return layout


def spacing_of(source: Source, layout: Layout) -> tuple[float, ...] | None:
    """The source's scale in units of its finest axis, so that weights stay per pixel."""
    scale = source.geometry.scale
    if max(layout.spatial_axes) >= len(scale):
        return None
    steps = [abs(scale[axis]) for axis in layout.spatial_axes]
    extended = [step for step, size in zip(steps, layout.spatial_shape, strict=True) if size > 1]
    return tuple(step / min(extended or steps) for step in steps)
