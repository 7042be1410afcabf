"""The Stereo widget."""

import dataclasses
import re
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit

from ..._images.source import Source
from ..._modes.stereo.calibration import Calibration, read_calibration
from ..._settings.common import StereoSettings, finite_numbers, positive_number
from ..link import link_of
from ..request import Request
from .base import Call, RunWidget
from .extent import Part
from .fields import text_field, tooltip

_NAME_HINTS = {"left": r"left|im0|(\b|_)l$", "right": r"right|im1|(\b|_)r$"}
_NOT_A_VIEW = r"truth|disp|(\b|_)gt(\b|_)|mask"
_CAMERA_HELP = {
    "focal_length": "For a depth layer: the focal length, in pixels.",
    "baseline": "For a depth layer: the distance between the cameras. Depth gets its unit.",
    "offset": "The distance between the two principal points, in pixels. It is usually 0.",
}


def _as_view(part: Part) -> Part:
    """Drop the leading axes that the current slice has cut down to one."""
    source = part.source
    extra = len(source.geometry.scale) - 2
    if extra <= 0 or set(source.shape[:extra]) != {1}:
        return part
    view = Source(source.data[(0,) * extra], source.geometry.without_axes(extra))
    return Part(view, part.code + ".data" * part.is_whole_layer + "[0]" * extra, False)


class StereoWidget(RunWidget):
    kind = StereoSettings

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._left = self._input("left", "The left view of a rectified pair. The result is its.")
        self._right = self._input("right", "The right view of the pair.")
        about_truth = "The left view's ground truth, if known. It gives an error layer."
        self._truth = self._input("truth", about_truth, nothing="none")
        about_file = "A Middlebury calib.txt. It gives a depth layer, and the disparity range."
        self._file = FileEdit(name="calibration", filter="*.txt", tooltip=tooltip(about_file))
        self._file.line_edit.tooltip = self._file.choose_btn.tooltip = tooltip(about_file)
        self._file.choose_btn.text = "…"
        self._camera = {name: text_field(name, text, "none") for name, text in _CAMERA_HELP.items()}
        self._known_views: list[int] = []
        main = [*self._inputs, *self._settings("disparity", "preset", "steps")]
        self._lay_out(main, [self._file, *self._camera.values()])

    def _suggest_inputs(self) -> None:
        views = [
            layer
            for layer in reversed(self._images())
            if link_of(layer) is None and not re.search(_NOT_A_VIEW, layer.name, re.IGNORECASE)
        ]
        had_pair = all(id(field.value) in self._known_views for field in (self._left, self._right))
        had_pair = had_pair and self._left.value is not self._right.value
        self._known_views = list(map(id, views)) if len(views) > 1 else []
        if had_pair or len(views) < 2:
            return
        for field in (self._left, self._right):
            hint = re.compile(_NAME_HINTS[field.name], re.IGNORECASE)
            field.value = next((view for view in views if hint.search(view.name)), views[0])
            views.remove(field.value)

    def _calibration(self) -> Calibration | None:
        """For the images at their full size."""
        if self._file.line_edit.value.strip():
            calibration = read_calibration(Path(self._file.value))
            calibration.check_width(self._left.value.level_shapes[0][self._left.value.ndim - 1])
            return calibration
        texts = {name: field.value.strip() for name, field in self._camera.items()}
        if not any(texts.values()):
            return None
        try:
            focal_length, baseline = float(texts["focal_length"]), float(texts["baseline"])
            offset = float(texts["offset"] or 0)
        except ValueError:
            raise ValueError("Depth needs both focal length and baseline, as numbers.") from None
        return Calibration(
            positive_number("focal length", focal_length),
            positive_number("baseline", baseline),
            *finite_numbers("offset", [offset]),
        )

    def _make_call(self) -> Call:
        left, right = _as_view(self._part(self._left)), _as_view(self._part(self._right))
        if self._left.value is self._right.value:
            raise ValueError("left and right are the same layer. Choose the two views of a pair.")
        keywords, calibration = self._keywords(), self._calibration()
        if calibration is not None:
            calibration = calibration.scaled(
                self._left.value.scale[-1] / left.source.geometry.scale[-1]
            )
            if calibration.disparities:
                keywords.setdefault("disparity", (0, calibration.disparities))
        truth = None if self._truth.value is None else _as_view(self._part(self._truth)).source
        if truth is not None and truth.shape != left.source.shape[:2]:
            raise ValueError(
                f"The ground truth has shape {truth.shape}, and the left view "
                f"{left.source.shape[:2]}. Choose the left view's disparity map, or none."
            )
        request = Request.from_call("stereo", [left.source, right.source], keywords)
        request = dataclasses.replace(request, truth=truth, calibration=calibration)
        return Call(request, [left.code, right.code])
