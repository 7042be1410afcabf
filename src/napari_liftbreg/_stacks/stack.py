"""A stack's axes, and reading it slice by slice."""

import dataclasses
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from .._files.reading.common import is_large
from .._images.geometry import UNCALIBRATED, Geometry, Measure
from .._images.layout import MOST_COLOURS, Layout, resolved_axis, with_batch
from .._images.source import Source, as_dask, as_source, read_floats
from .._runtime.monitor import report, warn
from .settings import StackSettings

MIN_SLICES = 3  # a peak needs a slice on either side
# Below this share of the full alpha a pixel is missing, since its colour may be darkened as much.
_MIN_ALPHA = 0.95


class Stack(NamedTuple):
    """A stack of slices or a series of them, with the roles of its axes."""

    source: Source
    layout: Layout
    z_axis: int
    opaque: float | None = None  # the full alpha, if the last of four channels is alpha
    # The checksum of each slice that has been read, if the pixels could change during the run.
    checksums: dict[tuple[int, int], int] | None = None

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of slices."""
        return self.layout.shape[self.z_axis]

    @property
    def map_layout(self) -> Layout:
        """The layout of the height map, which lacks the z and channel axes."""
        return self.layout.without(self.z_axis, self.layout.channel_axis)

    @property
    def map_geometry(self) -> Geometry:
        """The geometry of the height map."""
        return self.source.geometry.for_scalar_map(self.z_axis, self.layout.channel_axis)

    def read(self, frame: int, number: int) -> np.ndarray:
        """Read one slice of one frame as float32 (channels, y, x).

        Alpha is dropped, and pixels that are not opaque are NaN.
        """
        report("reading")
        layout, data = self.layout, self.source.data
        index = list(layout.frame_index(frame))
        index[self.z_axis] = number
        image = read_floats(
            (as_dask(data) if self.source.is_lazy else data)[tuple(index)], np.float32
        )
        if self.checksums is not None:
            self._check_unchanged(frame, number, zlib.crc32(image.data))
        channel = layout.without(self.z_axis, *layout.frame_axes).channel_axis
        image = image[None] if channel is None else np.moveaxis(image, channel, 0)
        if self.opaque is None:
            return image
        image[:3, image[3] < _MIN_ALPHA * self.opaque] = np.nan
        return image[:3]

    def _check_unchanged(self, frame: int, number: int, checksum: int) -> None:
        """Warn if a slice differs from what it was when it was first read."""
        assert self.checksums is not None
        if self.checksums.setdefault((frame, number), checksum) != checksum:
            self.checksums.clear()
            warn(
                "The stack has changed during the run, so the heights and the picture may not "
                "belong together. Run it again, and leave the stack as it is until the end."
            )

    def held(self) -> Stack:
        """Return the stack for a run, which reads it at its start and again at its end.

        A small stack is copied. Of a large one, each slice is checked when it is read again.
        """
        source = self.source
        if not is_large(math.prod(source.shape) * max(source.data.dtype.itemsize, 4)):
            source = self._in_memory() if source.is_lazy else source.snapshot()
        return self._replace(source=source, checksums=None if source.is_private else {})

    def _in_memory(self) -> Source:
        """Read a lazy stack into float32, slice by slice."""
        data, pixels = as_dask(self.source.data), np.empty(self.source.shape, np.float32)
        for number in range(self.count):
            report("reading")
            index: Any = (*[slice(None)] * self.z_axis, number)
            pixels[index] = read_floats(data[index], np.float32)
        return dataclasses.replace(self.source, data=pixels, is_private=True)

    @property
    def is_colour(self) -> bool:
        return self.source.shows_as_colour(self.layout.channel_axis)

    def with_alpha(self, frame: int) -> Stack:
        """Find out whether a frame is RGBA, from its first and its middle slice.

        Unlike a fourth stain, alpha is either 0 or full nearly everywhere.
        """
        if not self.is_colour or self.layout.channels != 4:
            return self
        alpha = np.array([self.read(frame, number)[3] for number in (0, self.count // 2)])
        full = float(alpha.max())
        is_alpha = full in (1, 255, 65535) and np.mean((alpha == 0) | (alpha == full)) > 0.9
        return self._replace(opaque=full) if is_alpha and np.mean(alpha == full) > 0.2 else self


def stack_of(source: Source, settings: StackSettings) -> Stack:
    """Find the z, channel and time axes, or raise a ValueError if the source is no stack.

    An axis that the settings leave to "auto" follows the source's labels. Without labels, a short
    last axis holds colours if there are at least four axes, and the first remaining axis holds the
    slices.
    """
    shape, ndim, roles = source.shape, len(source.shape), source.geometry.roles
    given = settings.z_axis, settings.channel_axis, settings.time_axis
    is_bare_colour = ndim > 3 and shape[-1] <= MOST_COLOURS and not any(roles[-1:])
    own = ndim - 1 if source.channel_axis is None and is_bare_colour else source.channel_axis
    channel = resolved_axis("channel_axis", given[1], own, ndim, given[0], given[2])
    time = resolved_axis("time_axis", given[2], source.time_axis, ndim, *given[:2])
    layout = with_batch(source, time, channel, 3)
    if len(layout.spatial_axes) == 2 and given[2] == "auto" and time is not None:
        layout, time = with_batch(source, None, channel, 3, [time]), None  # a stack saved as a film
    first = source.geometry.axis_for("z") if "z" in roles else min(layout.spatial_axes, default=0)
    labels = source.geometry.axis_labels
    if len(layout.spatial_axes) == 2 and "z" not in roles and "position" in labels:
        first = labels.index("position")  # without other slices, positions of the focus
    depth = resolved_axis("z_axis", given[0], first, ndim)
    if depth is None or depth in (channel, time):
        raise ValueError("z_axis must be an axis that is neither channel_axis nor time_axis.")
    layout = dataclasses.replace(
        layout, batch_axes=tuple(a for a in layout.batch_axes if a != depth)
    )
    if len(layout.spatial_axes) != 3:
        named = f" Its axes are {', '.join(labels)}; if one of them holds the slices, give z_axis."
        raise ValueError(
            f"The stack has shape {shape}, and {settings.task} needs at least {MIN_SLICES} "
            "slices, as (z, y, x). Name any other axis with channel_axis or time_axis."
            + named
            * (ndim > 2 and any(roles))
        )
    if shape[depth] < MIN_SLICES:
        raise ValueError(
            f"The stack has too few slices: {shape[depth]} along axis {depth}, and {settings.task} "
            f"needs at least {MIN_SLICES}. If they lie along another axis, give z_axis."
        )
    return Stack(source, layout, depth)


def _warn_if_film(stack: Stack, settings: StackSettings) -> None:
    """Warn if the slices are labelled as time points, and no setting says that they are slices."""
    is_stated = settings.z_axis != "auto" or settings.time_axis != "auto" or settings.z is not None
    if stack.source.time_axis == stack.z_axis and not is_stated:
        warn(
            f"Time points are taken as focal slices: the {stack.count} images are labelled as a "
            "time series, and the heights mean nothing unless the focus moved between them. "
            f"Pass z_axis={stack.z_axis} if they are slices."
        )


def map_layout(source: Source, settings: StackSettings) -> Layout:
    """Return the layout of the height map, without reading any pixels."""
    return stack_of(source, settings).map_layout


def slice_measure(geometry: Geometry, axis: int, count: int | None = None) -> Measure:
    """Return the calibration of the slices along `axis`. The times of a film are no heights."""
    if geometry.roles[axis : axis + 1] in (["x"], ["y"], ["z"]):
        return geometry.measure(axis)
    if geometry.roles[axis : axis + 1] in (["t"], ["c"], ["other"]):
        return geometry.slice_distance(axis, count) or (
            UNCALIBRATED if geometry.axis_for("t") == axis else geometry.measure(axis)
        )
    return geometry.unassigned_step("z", count) or geometry.measure(axis)


def _positions_of(stack: Stack, given: tuple[float, ...] | None) -> np.ndarray:
    """Return each slice's position: as `given`, as the stack says, or else its number."""
    if given is None:
        step, _, start, uneven = slice_measure(stack.source.geometry, stack.z_axis, stack.count)
        return np.array(uneven) if uneven else start + step * np.arange(stack.count, dtype=float)
    if len(given) != stack.count:
        raise ValueError(f"z has {len(given)} positions, but the stack has {stack.count} slices.")
    if len(set(given)) < len(given):
        raise ValueError("z must give each slice a position of its own.")
    return np.array(given)


def open_stack[AnySettings: StackSettings](
    images: Any, settings: AnySettings
) -> tuple[Stack, AnySettings]:
    """Return the stack for a run, and the settings with its axes and its slices' positions."""
    stack = stack_of(as_source(images, "stack"), settings)
    _warn_if_film(stack, settings)
    if settings.z_axis == "auto" and stack.source.geometry.roles[stack.z_axis :][:1] == ["other"]:
        warn("The positions are taken to be those of the focus. If they are, give z_axis.")
    return stack, dataclasses.replace(
        settings,
        z=tuple(_positions_of(stack, settings.z).tolist()),
        z_axis=stack.z_axis,
        channel_axis=stack.layout.channel_axis,
        time_axis=stack.layout.time_axis,
    )
