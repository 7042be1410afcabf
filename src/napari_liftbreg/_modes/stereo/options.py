"""The options of `stereo`: what the user may know of the true disparity and of the cameras."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._files.writing import as_path
from ..._iteration.mode import IMAGE, Extra, Options
from ..._iteration.scale_space import ScaleSpace
from ..._settings.declared import setting
from ..._settings.kinds import FILE, NUMBER, POSITIVE, SWITCH, choice
from .accuracy import accuracy, true_disparity
from .calibration import Calibration, read_calibration
from .views import pair_layout

# The error layer's colours saturate at this many pixels, twice the error that counts as bad.
_ERROR_LIMIT = 4.0
_CAMERAS = "focal_length", "baseline", "offset"


@dataclass(frozen=True)
class StereoOptions(Options):
    """A ground truth, which adds an error image, and a calibration, which adds a depth image."""

    truth: Any = setting(IMAGE, "The left view's true disparity, if known. It gives the error.")
    truth_scale: float | None = setting(
        POSITIVE,
        "The truth's value for one pixel of disparity. By default 1, or 256 in KITTI's form.",
    )
    calibration: Any = setting(FILE, "A Middlebury calib.txt. It gives depth, and the range.")
    focal_length: float | None = setting(
        POSITIVE, "For depth: the focal length, in pixels.", placeholder="none"
    )
    baseline: float | None = setting(
        POSITIVE, "For depth: the distance between the cameras, in its unit.", placeholder="none"
    )
    baseline_unit: str | None = setting(
        choice("um", "mm", "cm", "m"),
        "The unit of the baseline, and so of the depth. That of a calib.txt is mm.",
        on_command_line=False,
    )
    offset: float | None = setting(
        NUMBER, "The distance between the two principal points, in pixels.", placeholder="0"
    )
    depth: bool | None = setting(SWITCH, "Write depth in place of disparity.", in_form=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        numbers = self.focal_length, self.baseline, self.offset
        if self.calibration is None and numbers != (None,) * 3 and None in numbers[:2]:
            raise ValueError("Depth needs both focal_length and baseline.")
        if self.depth and self.calibration is None and self.baseline is None:
            raise ValueError("--depth needs --calibration, or --focal-length and --baseline.")

    @cached_property
    def cameras(self) -> Calibration | None:
        """The calibration, if there is one. Numbers that were given override those of the file."""
        given = {name: value for name in _CAMERAS if (value := getattr(self, name)) is not None}
        if self.calibration is not None:
            return read_calibration(as_path(self.calibration))._replace(**given)
        return Calibration(**given) if given else None

    @property
    def depth_unit(self) -> str | None:
        """The unit of the baseline, if it is known."""
        is_from_file = self.calibration is not None and self.baseline is None
        return self.baseline_unit or ("mm" if is_from_file else None)

    def recorded_in(self, space: ScaleSpace) -> ScaleSpace:
        """Return `space` with the truth and the cameras, from which error and depth are made."""
        changes: dict[str, Any] = {}
        if self.truth is not None and self.truth.data is not getattr(space, "_truth", None):
            changes["_truth"] = self.reference()
        if self.cameras is not None:
            cameras = dict(zip(_CAMERAS, self.cameras, strict=False))
            details = space._details | {"cameras": cameras | {"baseline_unit": self.depth_unit}}
            changes |= {} if details == space._details else {"_details": details}
        return replace(space, **changes) if changes else space

    def completed_from(self, space: ScaleSpace) -> Self:
        recorded = {} if self.cameras else dict(space._details.get("cameras", {}))
        if self.truth is None and (truth := getattr(space, "_truth", None)) is not None:
            recorded |= {"truth": truth, "truth_scale": 1.0}
        return replace(self, **recorded) if recorded else self

    def implied_settings(self, inputs: Sequence[Any]) -> dict[str, Any]:
        """Check the truth and the calibration against the pair, and take the range from `ndisp`."""
        layout = pair_layout(*inputs)
        shape = layout.shape
        if (truth := self.reference()) is not None and truth.shape != shape:
            raise ValueError(
                f"The ground truth has shape {truth.shape}, and the left view {shape}. "
                "Choose the left view's disparity map, or none."
            )
        if self.cameras is None:
            return {}
        self.cameras.check_width(layout.spatial_shape[-1])
        return {"disparity": (0, self.cameras.disparities)} if self.cameras.disparities else {}

    @cached_property
    def _disparity(self) -> np.ndarray | None:
        return None if self.truth is None else true_disparity(self.truth.data, self.truth_scale)

    def reference(self) -> np.ndarray | None:
        return self._disparity

    def instead_of_result(self) -> str | None:
        return "depth" if self.depth else None

    def extras(self, space: ScaleSpace) -> list[Extra]:
        """Return the occlusion and the confidence, and any depth and error that can be computed."""
        extras = [] if space.occlusion is None else [Extra("occlusion", space.occlusion, "mask")]
        if space.confidence is not None:
            extras.append(Extra("confidence", space.confidence, "share"))
        if self.cameras is not None:
            unit = self.depth_unit or "the baseline's unit"
            extras.append(Extra("depth", space.depth(*self.cameras[:3]), "distance", unit=unit))
        if (truth := self.reference()) is not None:
            extras.append(
                Extra("error", space.result - truth, "signed", _ERROR_LIMIT, unit="pixels")
            )
            if (found := accuracy(np.asarray(space.result), truth)) is not None:
                summary = f"Against the ground truth, {found}."
                extras[-1] = extras[-1]._replace(figures=found._asdict(), summary=summary)
        return extras
