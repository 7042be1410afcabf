"""Deciding which axes of an array are space, time, channels or part of a batch."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._runtime.monitor import note, warn
from .._settings.kinds import Axis
from .geometry import UNCALIBRATED, Geometry
from .source import Source
from .units import factor, is_length, is_time

MOST_COLOURS = 4
_MIN_PICTURE_SIDE = 8

Region = tuple[slice, ...]


def as_zyx(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Pad one to three per-axis values with leading ones, to give (z, y, x)."""
    return (1,) * (3 - len(values)) + values


@dataclass(frozen=True)
class Layout:
    """The shape of an array, and the role of each of its axes.

    A frame is one combination of positions along the time axis and the batch axes. Frames are
    numbered in C order. Every axis that counts neither frames nor channels is spatial.
    """

    shape: tuple[int, ...]
    time_axis: int | None
    channel_axis: int | None
    batch_axes: tuple[int, ...] = ()  # positions, wells, views, and axes of length 1

    @cached_property
    def frame_axes(self) -> tuple[int, ...]:
        """The time axis and the batch axes, in the array's order."""
        return tuple(a for a in range(len(self.shape)) if a in (self.time_axis, *self.batch_axes))

    @cached_property
    def spatial_axes(self) -> tuple[int, ...]:
        """The axes that count neither frames nor channels."""
        others = (self.channel_axis, *self.frame_axes)
        return tuple(axis for axis in range(len(self.shape)) if axis not in others)

    @cached_property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.spatial_axes)

    @property
    def is_volume(self) -> bool:
        return bool(as_zyx(self.spatial_shape)[0] > 1)

    @property
    def is_movie(self) -> bool:
        """Whether there are several frames in time, and they are pictures and not lines."""
        has_time = self.time_axis is not None and self.shape[self.time_axis] > 1
        return has_time and min(as_zyx(self.spatial_shape)[1:]) >= _MIN_PICTURE_SIDE

    @cached_property
    def frames(self) -> int:
        return math.prod(self.shape[axis] for axis in self.frame_axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def _frame_position(self, frame: int) -> dict[int, int]:
        """Map each of the frame axes to the position of frame number `frame` along it."""
        places = np.unravel_index(frame, [self.shape[axis] for axis in self.frame_axes])
        return dict(zip(self.frame_axes, map(int, places), strict=True))

    def time_series(self) -> list[range]:
        """Return the frames' numbers in the order of time, for each position in the batch."""
        length = 1 if self.time_axis is None else self.shape[self.time_axis]
        step = math.prod(self.shape[a] for a in self.frame_axes if a > (self.time_axis or 0))
        firsts = (frame for frame in range(self.frames) if frame // step % length == 0)
        return [range(first, first + step * length, step) for first in firsts]

    def frame_index(self, frame: int) -> tuple[int | slice, ...]:
        """Return the index that selects one frame, and drops the frame axes."""
        places = self._frame_position(frame)
        return tuple(places.get(axis, slice(None)) for axis in range(len(self.shape)))

    def region(self, frame: int, channel: int, window: Region | None = None) -> Region:
        """Return the slices that select one frame and channel, or a spatial window of it.

        Indexing with them keeps all axes.
        """
        index = dict(zip(self.spatial_axes, window or (), strict=False))
        for axis, position in (*self._frame_position(frame).items(), (self.channel_axis, channel)):
            if axis is not None:
                index[axis] = slice(position, position + 1)
        return tuple(index.get(axis, slice(0, size)) for axis, size in enumerate(self.shape))

    def solver_shape(self, region: Region) -> tuple[int, ...]:
        """Return the spatial shape of a region as (z, y, x), which is how the solvers take it."""
        return as_zyx(tuple(region[axis].stop - region[axis].start for axis in self.spatial_axes))

    def window_zyx(self, region: Region) -> Region:
        """Return the spatial part of a region as slices along (z, y, x)."""
        window = tuple(region[axis] for axis in self.spatial_axes)
        return (slice(0, 1),) * (3 - len(window)) + window

    def without(self, *axes: int | None) -> Layout:
        """Return the layout with the given axes removed, and the others renumbered."""
        kept = [axis for axis in range(len(self.shape)) if axis not in axes]
        moved: dict[int | None, int] = {axis: k for k, axis in enumerate(kept)}
        batch = tuple(moved[axis] for axis in self.batch_axes if axis in moved)
        named = moved.get(self.time_axis), moved.get(self.channel_axis)
        return Layout(tuple(self.shape[axis] for axis in kept), *named, batch)


class AxisSettings(Protocol):
    """The settings that `layout_of` reads."""

    @property
    def channel_axis(self) -> Axis: ...
    @property
    def time_axis(self) -> Axis: ...
    @property
    def spacing(self) -> tuple[float, ...] | None: ...


def resolved_axis(
    name: str, axis: Axis, default: int | None, ndim: int, *taken: Axis
) -> int | None:
    """Convert the axis setting `name` to a non-negative axis number, or None.

    "auto" gives `default`, unless one of the settings in `taken` names that axis.
    """
    if axis == "auto":
        is_taken = any(isinstance(one, int) and one % ndim == default for one in taken)
        return None if is_taken else default
    if axis is not None and not -ndim <= axis < ndim:
        raise ValueError(f"{name}={axis} is out of range for an image with {ndim} axes.")
    return None if axis is None else axis % ndim


def with_batch(
    source: Source,
    time: int | None,
    channel: int | None,
    keep: int = 2,
    overruled: Sequence[Any] = (),
) -> Layout:
    """Return the layout with the given time and channel axes, and find its batch axes.

    Of the remaining axes, those whose label is not spatial are batch axes, unless the user's
    settings have `overruled` that label. Axes of length 1 are batch axes too, as long as `keep`
    spatial axes remain.
    """
    roles, shape = dict(enumerate(source.geometry.roles)), source.shape
    rest = [axis for axis in range(len(shape)) if axis not in (time, channel)]
    batch = [a for a in rest if roles.get(a) in ("other", "t", "c") and a not in overruled]
    rest = [axis for axis in rest if axis not in batch]
    batch += [axis for axis in rest if shape[axis] == 1][: max(len(rest) - keep, 0)]
    return Layout(shape, time, channel, tuple(sorted(batch)))


def layout_of(source: Source, settings: AxisSettings) -> Layout:
    """Determine the layout of an input from its axis labels and the user's settings.

    It raises a ValueError if the settings contradict each other or the shape, or if three unnamed
    axes could be channels as well as a volume. If they can hardly be channels, they are taken as a
    volume with a warning.
    """
    shape, ndim, spacing = source.shape, len(source.shape), settings.spacing
    given_channel, given_time = settings.channel_axis, settings.time_axis
    channel = resolved_axis("channel_axis", given_channel, source.channel_axis, ndim, given_time)
    time = resolved_axis("time_axis", given_time, source.time_axis, ndim, given_channel)
    if channel is not None and channel == time:
        raise ValueError(f"channel_axis and time_axis are both axis {time}. They must differ.")
    overruled = source.channel_axis, source.time_axis
    layout = with_batch(source, time, channel, len(spacing or "yx"), overruled)
    is_labelled = "z" in source.geometry.roles
    declared = given_channel != "auto" or channel is not None or spacing or is_labelled
    surplus_axes = layout.spatial_axes[: -len(spacing or "zyx")]
    if len(layout.spatial_axes) > 3 and (declared or time is not None):
        layout = dataclasses.replace(
            layout, batch_axes=tuple(sorted(layout.batch_axes + surplus_axes))
        )
    spatial = layout.spatial_shape
    if not 1 <= len(spatial) <= 3:
        raise ValueError(
            f"An image of shape {shape} has {len(spatial)} spatial axes, and 1 to 3 are "
            "supported. Name just the others with channel_axis and time_axis."
        )
    if spacing is not None and len(spacing) != len(spatial):
        raise ValueError(
            f"spacing has {len(spacing)} values, but the image has {len(spatial)} spatial "
            "axes. Give one for each, and name any other axis with channel_axis or time_axis."
        )
    if len(spatial) == 3 and min(spatial) > 1 and not declared:
        remedy = "Pass channel_axis=None for a volume, or name a channel_axis or a time_axis."
        if min(spatial[0], spatial[-1]) <= MOST_COLOURS:
            raise ValueError(f"An image of shape {shape} could be channels or a volume. {remedy}")
        warn(f"The image of shape {shape} is taken to be a 3-D volume. {remedy}")
    for axis in () if spacing else layout.spatial_axes:
        if not (measure := source.geometry.measure(axis)).has_one_size:
            note(
                f"Axis {axis} is not evenly spaced. It is smoothed as if all its steps were "
                f"{abs(measure.size):g} {measure.unit}, the usual one."
            )
    return layout


def _with_sizes_set_aside(geometry: Geometry, layout: Layout) -> Geometry:
    """Keep as unassigned the frame interval or slice distance of an axis that loses its role."""
    spare = dict(geometry.unassigned)
    for role, axes in (("t", (layout.time_axis,)), ("z", layout.spatial_axes)):
        axis = geometry.axis_for(role)
        if axis is not None and axis not in axes:
            measure = geometry.measure(axis)
            if (is_time if role == "t" else is_length)(measure.unit):
                spare[role] = tuple(measure)
    return dataclasses.replace(geometry, unassigned=tuple(spare.items()))


def relabel_axes(geometry: Geometry, layout: Layout) -> Geometry:
    """Return the geometry with each axis labelled for the role that it has in `layout`.

    An axis whose role has changed loses what held only for the old role: its size, origin and unit,
    or the channels' names and colours. It gets the frame interval or the slice distance that the
    file gave for that role. A step in a unit of time holds for the time axis.
    """
    geometry, ndim = _with_sizes_set_aside(geometry, layout), len(layout.shape)
    is_rgb = geometry.rgb and layout.channel_axis == ndim - 1
    blank = [(1.0, 0.0, "pixel", "")] * ndim
    fields = geometry.scale, geometry.translate, geometry.units, geometry.axis_labels
    known = list(zip(*fields, strict=False))
    rows, old = [*known, *blank][: ndim - is_rgb], [*geometry.roles, *[None] * ndim]
    named = {layout.time_axis: "t", layout.channel_axis: "c"}
    letters = [letter for letter in "xyz" if letter not in [old[a] for a in layout.spatial_axes]]
    time, depth = layout.time_axis, layout.spatial_axes[0]
    steps = {
        "t": None if time is None else geometry.unassigned_step("t", layout.shape[time]),
        "z": geometry.slice_distance(depth, layout.shape[depth])
        if old[depth] in ("t", "c", "other")
        else geometry.unassigned_step("z", layout.shape[depth]),
    }
    stated = {label: step for label, step in steps.items() if step}
    guessed = []
    for axis in reversed(range(len(rows))):
        if axis in named and old[axis] != named[axis]:
            step = stated.get(named[axis], UNCALIBRATED)
            is_timed = named[axis] == "t" and is_time(rows[axis][2])
            rows[axis] = (
                *(rows[axis][:3] if is_timed else (step.size, 0.0, step.unit)),
                named[axis],
            )
        elif axis in layout.spatial_axes and old[axis] not in ("x", "y", "z"):
            size, _, unit, _ = rows[layout.spatial_axes[-1]]
            has_own = old[axis] is None and (rows[axis][2] != "pixel" or unit == "pixel")
            letter = letters.pop(0)
            if letter in stated:
                rows[axis] = (stated[letter].size, 0.0, stated[letter].unit, letter)
            elif has_own:
                rows[axis] = (*rows[axis][:3], letter)
            else:
                rows[axis] = (size, 0.0, unit, letter)
                guessed += [letter] * ((size, unit) != UNCALIBRATED[:2])
        elif axis in layout.batch_axes and old[axis] is None:
            rows[axis] = (*rows[axis][:3], "position")
    if not geometry.rgb and layout.channel_axis != geometry.axis_for("c"):
        geometry = geometry.looking(channel_names=(), tables=(), ranges=(), mode="")
    scale, translate, units, labels = zip(*rows, strict=True)
    # An axis keeps its positions, or its lack of a size, as long as it keeps its unit and step.
    kept = {
        label: labels[axis]
        for axis, (size, _, unit, label) in enumerate(known[: len(rows)])
        if (scale[axis], units[axis]) == (size, unit)
    }
    positions = {kept[a]: places for a, places in geometry.positions if a in kept}
    positions |= {a: one.positions for a, one in stated.items() if one.positions and a in labels}
    guessed += [label for label in geometry.unmeasured if kept.get(label) == label]
    return dataclasses.replace(
        geometry,
        scale=scale,
        translate=translate,
        units=units,
        axis_labels=labels,
        rgb=is_rgb,
        unmeasured=tuple(guessed),
        positions=tuple(positions.items()),
        unassigned=tuple(one for one in geometry.unassigned if one[0] not in labels),
    )


def spacing_of(geometry: Geometry, layout: Layout) -> tuple[float, ...] | None:
    """Return the pixel size along each spatial axis, or None if the scale is unknown.

    The sizes are relative to the finest axis, so that weights stay per pixel.
    """
    if not geometry.scale:
        return None
    geometry = relabel_axes(geometry, layout)
    unit = geometry.units[layout.spatial_axes[-1]]
    steps = [abs(geometry.scale[a]) * factor(geometry.units[a], unit) for a in layout.spatial_axes]
    if geometry.measure(layout.spatial_axes[-1]) == UNCALIBRATED:
        # A slice distance says nothing of the proportions unless the pixel size is known too.
        units = (geometry.units[axis] for axis in layout.spatial_axes)
        steps = [1.0 if is_length(one) else step for one, step in zip(units, steps, strict=True)]
    extended = [step for step, size in zip(steps, layout.spatial_shape, strict=True) if size > 1]
    return tuple(step / min(extended or steps) for step in steps)


def with_spacing(geometry: Geometry, layout: Layout, spacing: Sequence[float] | None) -> Geometry:
    """Return the relabelled geometry, with the user's `spacing` as its pixel size.

    The spacing is taken to be in the unit of x. If it only repeats the proportions of the
    geometry's own scale, that scale is kept.
    """
    own = spacing_of(geometry, layout)
    geometry = relabel_axes(geometry, layout)
    if (
        not spacing
        or len(spacing) != len(layout.spatial_axes)
        or (own and np.allclose(own, spacing))
    ):
        return geometry
    scale, units = list(geometry.scale), list(geometry.units)
    unit = units[layout.spatial_axes[-1]]
    for axis, size in zip(layout.spatial_axes, spacing, strict=True):
        scale[axis], units[axis] = size, unit if is_length(unit) else "pixel"
    spatial = [geometry.axis_labels[axis] for axis in layout.spatial_axes]
    positions = tuple(one for one in geometry.positions if one[0] not in spatial)
    return dataclasses.replace(
        geometry, scale=tuple(scale), units=tuple(units), unmeasured=(), positions=positions
    )


def layout_of_outputs(
    shape: tuple[int, ...], geometry: Geometry, settings: dict[str, Any]
) -> Layout:
    """Reconstruct the layout of a run's images from their geometry and the run's settings.

    Axes that the settings name take precedence over the axis labels.
    """
    source = Source(np.broadcast_to(0, shape), geometry)
    time, channel = source.time_axis, source.channel_axis
    if "time_axis" in settings:
        time, channel = settings["time_axis"], settings.get("channel_axis")
    overruled = source.time_axis, source.channel_axis
    layout = with_batch(source, time, channel, len(settings.get("spacing") or "yx"), overruled)
    surplus_axes = layout.spatial_axes[: -len(settings.get("spacing") or "zyx")]
    return dataclasses.replace(layout, batch_axes=tuple(sorted(layout.batch_axes + surplus_axes)))
