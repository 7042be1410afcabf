"""The Stereo widget."""

import re
from typing import Any

from ..._images.source import Source
from ..._iteration.request import Request
from ..._modes.stereo import MODE
from ..._modes.stereo.options import StereoOptions
from ..link import link_of
from .base import Call, RunWidget
from .extent import Part

_NAME_HINTS = {"left": r"left|im0|(\b|_)l$", "right": r"right|im1|(\b|_)r$"}
_NOT_A_VIEW = r"truth|disp|(\b|_)gt(\b|_)|mask"


def _as_view(part: Part) -> Part:
    """Drop the leading axes that the current slice has cut down to one."""
    source = part.source
    extra = len(source.geometry.scale) - 2
    if extra <= 0 or set(source.shape[:extra]) != {1}:
        return part
    view = Source(source.data[(0,) * extra], source.geometry.without(*range(extra)))
    return Part(view, part.code + ".data" * part.is_whole_layer + "[0]" * extra, False)


class StereoWidget(RunWidget):
    mode = MODE

    def __init__(self, napari_viewer: Any) -> None:
        self._known_views: list[int] = []
        super().__init__(napari_viewer)

    @property
    def _left(self) -> Any:
        return self._fields["left"]

    @property
    def _right(self) -> Any:
        return self._fields["right"]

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

    def _cameras(self, keywords: dict[str, Any], left: Source) -> dict[str, Any]:
        """They are given for the whole image at its full size, and the run may take less."""
        names = ("calibration", "focal_length", "baseline", "offset")
        cameras = StereoOptions(**{name: keywords.pop(name, None) for name in names}).cameras
        if cameras is None:
            return {}
        layer = self._left.value
        cameras.check_width(layer.level_shapes[0][layer.ndim - 1])
        cameras = cameras.scaled(float(layer.scale[-1]) / left.geometry.scale[-1])
        implied = {"disparity": (0, cameras.disparities)} if cameras.disparities else {}
        return implied | dict(zip(names[1:], cameras, strict=False))

    def _make_call(self) -> Call:
        left, right = _as_view(self._part(self._left)), _as_view(self._part(self._right))
        if self._left.value is self._right.value:
            raise ValueError("left and right are the same layer. Choose the two views of a pair.")
        keywords = self._keywords()
        keywords = self._cameras(keywords, left.source) | keywords
        if "truth" in keywords:
            keywords["truth"] = _as_view(self._part(self._fields["truth"])).source
        request = Request.from_call(MODE, [left.source, right.source], keywords)
        return Call(request, [left.code, right.code])
