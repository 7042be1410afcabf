"""The outcome of depth from focus: a scale space of heights, with the all-in-focus image."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._files.exporting.picture import Picture
from ..._iteration.batch import stack_frames
from ..._iteration.scale_space import ScaleSpace
from ..._stacks.space import HeightSpace
from .blanks import Coverage
from .fusion import fuse_stack
from .preparation import coverage_of
from .registration import Registration
from .sharpness import grid_factor


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FocusSpace(HeightSpace):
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
    def _texture(self) -> Any:
        return self.fused

    def _picture_for_export(self, what: str, dtype: str) -> Picture:
        """Prepare an attribute for export. The fused image gets the stack's channels and type."""
        if what in ("fused", "confidence") and self.fused is None:
            raise ValueError(f"This run was cut short, so it has no {what} image.")
        if what == "fused":
            return self._texture_for_export(dtype)
        return super()._picture_for_export(what, dtype)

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
        stack, positions = self._matching_stack(other, "other"), np.array(self.settings["z"])
        layout = stack.map_layout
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
