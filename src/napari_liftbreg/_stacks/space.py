"""What the scale spaces of heights share: their axes, their unit and their stack's picture."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from .._files.exporting.picture import Picture
from .._files.reading import open_image
from .._images.geometry import UNCALIBRATED, Geometry
from .._images.layout import Layout, layout_of_outputs, relabel_axes
from .._images.units import is_length, symbol
from .._iteration.scale_space import ScaleSpace
from .settings import StackSettings
from .stack import Stack, slice_measure, stack_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HeightSpace(ScaleSpace):
    """A `ScaleSpace` of height maps in a stack. Its details hold that stack's geometry."""

    @property
    def _texture(self) -> Any:
        """The picture that the heights lift out of the stack, or None until the run has ended."""
        raise NotImplementedError

    @property
    def _layout(self) -> Layout:
        """The roles of the height map's axes.

        The settings number the axes of the stack, so the time axis is renumbered for a map that
        lacks the z and channel axes.
        """
        removed_axes = [self.settings[name] for name in ("z_axis", "channel_axis")]
        time = self.settings["time_axis"]
        if time is not None:
            time -= sum(axis is not None and axis < time for axis in removed_axes)
        return layout_of_outputs(self.result.shape, self._geometry, {"time_axis": time})

    @property
    def _stack_geometry(self) -> Geometry:
        return Geometry.from_dict(self._details["stack"])

    @property
    def _quantity(self) -> tuple[str, str]:
        """The heights' name and unit. The unit is empty until the run has finished."""
        if "stack" not in self._details:
            return "height", ""
        measure = slice_measure(self._stack_geometry, self.settings["z_axis"])
        if is_length(measure.unit):
            return "height", symbol(measure.unit)
        if self._details.get("has_given_z"):
            return "height", "the unit of z"
        return "height", "slices" if measure[:2] == UNCALIBRATED[:2] else "the layer's unit"

    @property
    def _axes_before_plane(self) -> int:
        """The number of the z and channel axes that lie between a batch's frames and its plane."""
        removed = [a for a in map(self.settings.get, ("z_axis", "channel_axis")) if a is not None]
        kept = [axis for axis in range(self._ndim + len(removed)) if axis not in removed]
        return sum(kept[-3] < axis < kept[-2] for axis in removed) if self._ndim > 2 else 0

    def _texture_for_export(self, dtype: str) -> Picture:
        """Prepare the picture for export, with the stack's channels and appearance."""
        layout, own, picture = self._layout, self._stack_geometry, self._texture
        if picture.ndim > self.result.ndim:
            layout = dataclasses.replace(layout, shape=picture.shape, channel_axis=self.result.ndim)
        is_rgb = own.rgb or (not own.scale and layout.channels == 3)
        geometry = relabel_axes(dataclasses.replace(self._geometry, rgb=is_rgb), layout)
        geometry = dataclasses.replace(geometry, appearance=own.appearance)
        return Picture(picture, layout, geometry).with_dtype(dtype)

    def _matching_stack(self, other: Any, name: str) -> Stack:
        """Interpret the axes of `other` like those of the run's own stack, or raise a ValueError.

        It may lack the channel axis, or have one last where the run's stack had none.
        """
        positions = self.settings["z"]
        source = open_image(other, name, positions if self._details.get("has_given_z") else None)
        depth, channel, time = map(self.settings.get, ("z_axis", "channel_axis", "time_axis"))
        has_channels = len(source.shape) > self.result.ndim + 1
        if has_channels != (channel is not None):
            depth, time = (a if None in (a, channel) else a - (a > channel) for a in (depth, time))  # type: ignore[operator]
            channel = -1 if has_channels else None
        stack = stack_of(source, StackSettings(z_axis=depth, channel_axis=channel, time_axis=time))
        shape = stack.map_layout.shape
        if (shape, stack.count) != (tuple(self.result.shape), len(positions)):
            raise ValueError(
                f"{name} has {stack.count} slices of shape {shape}, and the heights are "
                f"for {len(positions)} of shape {tuple(self.result.shape)}."
            )
        return stack
