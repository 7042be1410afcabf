"""The outcome of depth from focus: a scale space of heights, with the all-in-focus image."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._files.exporting.picture import Picture
from ..._files.reading import open_image
from ..._images.geometry import UNCALIBRATED, Geometry
from ..._images.layout import Layout, layout_of_outputs, relabel_axes
from ..._images.units import is_length, symbol
from ..._iteration.batch import stack_frames
from ..._iteration.scale_space import ScaleSpace
from .blanks import Coverage
from .fusion import fuse_stack
from .preparation import coverage_of
from .registration import Registration
from .settings import FocusSettings
from .sharpness import grid_factor
from .stack import Stack, slice_measure, stack_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FocusSpace(ScaleSpace):
    """A `ScaleSpace` of height maps, with the all-in-focus image and the heights' confidence.

    It is returned by `focus`, and is not meant to be constructed directly. Its `iterates` and
    `result` are heights, in the units of the slices' positions.

    Attributes
    ----------
    fused : array or None
        The all-in-focus image, in the input's range. It has the shape of `result`, with any
        channels last. It is None until the run has finished.
    confidence : array or None
        How far each pixel's height can be trusted, from 0 to 1. At 0 the height is only filled
        in from the surroundings. It is None until the run has finished.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> from scipy.ndimage import gaussian_filter
    >>> sharp = np.random.default_rng(0).random((48, 48))
    >>> stack = np.stack([gaussian_filter(sharp, abs(k - 2)) for k in range(5)])
    >>> space = lb.focus(stack)
    >>> space.result.shape, space.fused.shape, space.confidence.shape
    ((48, 48), (48, 48), (48, 48))
    >>> print(abs(space.fused - sharp).mean() < 0.05)
    True
    """

    _IMAGES = (*ScaleSpace._IMAGES, "fused", "confidence")
    _CONTENTS = (*ScaleSpace._CONTENTS, "fused", "confidence")

    fused: Any = None
    confidence: Any = None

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

    def _picture_for_export(self, what: str, dtype: str) -> Picture:
        """Prepare an attribute for export. The fused image gets the stack's channels and type."""
        if what in ("fused", "confidence") and self.fused is None:
            raise ValueError(f"This run was cut short, so it has no {what} image.")
        if what != "fused":
            return super()._picture_for_export(what, dtype)
        layout, own = self._layout, self._stack_geometry
        if self.fused.ndim > self.result.ndim:
            layout = dataclasses.replace(
                layout, shape=self.fused.shape, channel_axis=self.result.ndim
            )
        is_rgb = own.rgb or (not own.scale and layout.channels == 3)
        geometry = relabel_axes(dataclasses.replace(self._geometry, rgb=is_rgb), layout)
        geometry = dataclasses.replace(geometry, appearance=own.appearance)
        return Picture(self.fused, layout, geometry).with_dtype(dtype)

    def _as_matching_stack(self, other: Any) -> Stack:
        """Interpret the axes of `other` like those of the run's own stack.

        It may lack the channel axis, or have one last where the run's stack had none.
        """
        given_z = self.settings["z"] if self._details.get("has_given_z") else None
        source = open_image(other, "other", given_z)
        depth, channel, time = map(self.settings.get, ("z_axis", "channel_axis", "time_axis"))
        has_channels = len(source.shape) > self.result.ndim + 1
        if has_channels == (channel is not None):
            return stack_of(
                source, FocusSettings(z_axis=depth, channel_axis=channel, time_axis=time)
            )
        depth, time = (a if None in (a, channel) else a - (a > channel) for a in (depth, time))  # type: ignore[operator]
        channel = -1 if has_channels else None
        return stack_of(source, FocusSettings(z_axis=depth, channel_axis=channel, time_axis=time))

    def fuse(self, other: Any) -> np.ndarray:
        """Bring another stack of the same slices into focus, using this run's heights.

        The stack is aligned as the first one was, but its exposure is left as it is. Its own
        blank slices and borders are left out.

        Parameters
        ----------
        other : array, lazy array, napari layer, file, folder or list of files
            A stack with the same slices and pixels, such as another stain. It may lack the first
            stack's channel axis, or have one last where that had none. If the run was given `z`,
            listed files are taken in the order of the list.

        Returns
        -------
        ndarray of float32
            The all-in-focus image, in the shape of `result`, with any channels last.

        Raises
        ------
        ValueError
            If the number or the shape of the slices differs, or the run did not finish.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> from scipy.ndimage import gaussian_filter
        >>> sharp = np.random.default_rng(0).random((48, 48))
        >>> stack = np.stack([gaussian_filter(sharp, abs(k - 2)) for k in range(5)])
        >>> space = lb.focus(stack)
        >>> inverted = space.fuse(1 - stack)
        >>> print(abs(inverted - (1 - sharp)).mean() < 0.05)
        True
        """
        if self.fused is None:
            raise ValueError("This run was cut short, so it has no heights to fuse by.")
        stack, positions = self._as_matching_stack(other), np.array(self.settings["z"])
        layout = stack.map_layout
        if (layout.shape, stack.count) != (tuple(self.result.shape), len(positions)):
            raise ValueError(
                f"other has {stack.count} slices of shape {layout.shape}, and the heights are "
                f"for {len(positions)} of shape {tuple(self.result.shape)}."
            )
        frames, skip_blanks = [], self.settings.get("skip_blanks")
        hot_pixels = self.settings.get("hot_pixels", True)
        for frame, rows in enumerate(np.array(self._details["registrations"]).view(complex)):
            heights = np.asarray(self.result[layout.frame_index(frame)])
            registration = Registration(rows[:, 0], rows[:, 1], np.ones(len(rows)))
            factor = grid_factor(heights.shape, len(positions))
            if skip_blanks is None:  # a run saved before that setting existed leaves nothing out
                grid = (len(positions), *(size // factor for size in heights.shape))
                own, coverage = stack, Coverage(np.argsort(positions), np.zeros(grid, bool))
            else:
                own = stack.with_alpha(frame)
                coverage = coverage_of(
                    own, frame, positions, factor, registration, skip_blanks, hot_pixels
                )
            frames.append(fuse_stack(own, frame, heights, positions, registration, coverage))
        images = stack_frames(frames, layout)
        return images if stack.layout.channel_axis is not None else images[..., 0]
