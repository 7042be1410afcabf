"""The outcome of a surface projection: a scale space of heights, with the layer's picture."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._files.exporting.picture import Picture
from ..._iteration.batch import stack_frames
from ..._iteration.scale_space import ScaleSpace
from ..._runtime.frame_messages import for_each_frame
from ..._runtime.monitor import warn
from ..._stacks.space import HeightSpace
from .area import local_area
from .projection import Band, project_frame
from .settings import SurfaceSettings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurfaceSpace(HeightSpace):
    """A `ScaleSpace` of a layer's heights, with its projection, its area and their confidence.

    It is returned by `surface`, and is not meant to be constructed directly. Its `iterates` and
    `result` are heights: in slices, or in the unit of the slices' positions if those are known.

    Attributes
    ----------
    projected : array or None
        The band around the surface, in the input's range. It has the shape of `result`, with any
        channels last. It is None until the run has finished.
    confidence : array or None
        How clearly the layer is seen at each pixel's height, from 0 to 1. At 0, as in a hole, the
        height is only filled in from the surroundings. It is None until the run has finished.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_liftbreg as lb
    >>> z, y, x = np.indices((20, 64, 64))
    >>> stack = np.exp(-((z - 6 - x / 8) ** 2) / 4) * ((y % 16 < 3) | (x % 16 < 3))
    >>> space = lb.surface(stack)
    >>> space.result.shape, space.projected.shape, space.confidence.shape
    ((64, 64), (64, 64), (64, 64))
    """

    _IMAGES = (*ScaleSpace._IMAGES, "projected", "confidence")
    _CONTENTS = (*ScaleSpace._CONTENTS, "projected", "confidence", "area")
    _IN_INPUT_TYPE = ("projected",)

    projected: Any = None
    confidence: Any = None

    @property
    def _texture(self) -> Any:
        return self.projected

    def _require_end(self, what: str) -> None:
        if self.projected is None:
            raise ValueError(f"This run was cut short, so it has no {what}.")

    def _picture_for_export(self, what: str, dtype: str) -> Picture:
        """Prepare an attribute for export. The projection gets the stack's channels and type."""
        if what in ("projected", "confidence", "area"):
            self._require_end(f"{what} image")
        if what == "projected":
            return self._texture_for_export(dtype)
        return super()._picture_for_export(what, dtype)

    def _with_sharpness(self, amount: float) -> Self:
        if amount:
            raise ValueError(
                "A surface cannot be made smoother or sharper after the run, as its projection "
                "would no longer belong to it. Run it again with another cell_size."
            )
        return self

    def _band(self, offset: float | None, thickness: float | None, method: str | None) -> Band:
        """Check a band's settings, and take those that are None from the run."""
        given = zip(Band._fields, (offset, thickness, method), strict=True)
        values: dict[str, Any] = {
            name: self.settings[name] if one is None else one for name, one in given
        }
        checked = SurfaceSettings(**values)
        return Band(*(getattr(checked, name) for name in Band._fields))

    def _with_band(
        self, stack: Any, offset: float | None, thickness: float | None, method: str | None
    ) -> Self:
        """Return a copy whose `projected` and `settings` are those of another band."""
        band = self._band(offset, thickness, method)
        report = self.settings["report"]
        if band.thickness != self.settings["thickness"]:
            report = [line for line in report if not line.startswith("Band: ")]
        settings = self.settings | band._asdict() | {"report": report}
        return dataclasses.replace(self, projected=self.project(stack, *band), settings=settings)

    @cached_property
    def area(self) -> np.ndarray:
        """Each pixel's true area on the surface over its area in the projection.

        It is √(1 + h_y² + h_x²) for the height h. A cell's true area is the sum of `area` over its
        pixels, times the area of a pixel.

        Returns
        -------
        ndarray of float32, in the shape of `result`
            1 where the surface is level, and more where it is tilted.

        Raises
        ------
        ValueError
            If the run did not finish.

        Warns
        -----
        LiftBregWarning
            If the slice distance or the pixel size is unknown. Voxels are then taken as cubes.

        Examples
        --------
        This sheet rises by one slice in 8 pixels, and the slices are 6 pixels apart:

        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> z, y, x = np.indices((20, 64, 64))
        >>> stack = np.exp(-((z - 6 - x / 8) ** 2) / 4) * ((y % 16 < 3) | (x % 16 < 3))
        >>> space = lb.surface(stack, z=3 * np.arange(20), pixel_size=0.5)
        >>> round(float(np.median(space.area)), 1)
        1.2
        """
        self._require_end("area")
        if not self._details["is_to_scale"]:
            warn(
                "The area is not to scale: the slice distance or the pixel size is unknown, so "
                "voxels are taken as cubes. Run it again with z and pixel_size."
            )
        sides = tuple(self._details["pixel_sides"])
        return local_area(self.result, self._layout.spatial_axes, sides)

    def project(
        self,
        stack: Any,
        offset: float | None = None,
        thickness: float | None = None,
        method: str | None = None,
    ) -> np.ndarray:
        """Project a band around this run's surface, from the same stack or another.

        Parameters
        ----------
        stack : array, lazy array, napari layer, file, folder or list of files
            A stack with the same slices and pixels, such as another stain. It may lack the first
            stack's channel axis, or have one last where that had none. If the run was given `z`,
            listed files are taken in the order of the list.
        offset, thickness, method : optional
            As in `surface`. By default they are those of the run.

        Returns
        -------
        ndarray of float32
            The projection, in the shape of `result`, with any channels last. It is NaN where the
            band lies wholly outside the stack.

        Raises
        ------
        TypeError
            If `offset` or `thickness` is not a number.
        ValueError
            If the number or the shape of the slices differs, the band is thinner than a slice, or
            the run did not finish.

        Warns
        -----
        LiftBregWarning
            If the band leaves the stack.

        Examples
        --------
        A stack of the slices' numbers shows where the band lies:

        >>> import numpy as np
        >>> import napari_liftbreg as lb
        >>> z, y, x = np.indices((20, 64, 64))
        >>> stack = np.exp(-((z - 6 - x / 8) ** 2) / 4) * ((y % 16 < 3) | (x % 16 < 3))
        >>> space = lb.surface(stack)
        >>> below = space.project(z, offset=2, thickness=1, method="mean")
        >>> np.allclose(below, space.result + 2)
        True
        """
        self._require_end("surface to project along")
        band = self._band(offset, thickness, method)
        own, z = self._matching_stack(stack, "stack"), np.array(self.settings["z"])
        layout = own.map_layout

        def of_frame(frame: int) -> np.ndarray:
            heights = np.asarray(self.result[layout.frame_index(frame)])
            return project_frame(own, frame, heights, z, band)

        return stack_frames(for_each_frame(of_frame, layout.frames), layout)
