"""The Cost volume widget."""

from typing import Any

import numpy as np

from ..._images.layout import Layout, spacing_of
from ..._settings.common import SolveSettings
from ..._settings.texts import parse_settings
from ..request import Request
from .base import Call, RunWidget
from .fields import text_field


class CostVolumeWidget(RunWidget):
    kind = SolveSettings

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        about_cost = "A stack with one image for each value: what that value costs at each pixel."
        about_values = (
            "The values that the stack's slices stand for: the first and the last, such as 0,64, "
            "or all of them. By default, their positions along the layer's first axis."
        )
        self._cost, self._values = (
            self._input("cost", about_cost),
            text_field("values", about_values),
        )
        self._lay_out([self._cost, self._values, *self._settings("weight", "steps", "labels")], [])

    def _images(self) -> list[Any]:
        return [layer for layer in super()._images() if layer.ndim > 2 and not layer.rgb]

    def _make_call(self) -> Call:
        part, keywords = self._part(self._cost, whole_first_axis=True), self._keywords()
        count, geometry = part.source.shape[0], part.source.geometry
        ends = (geometry.translate[0], geometry.translate[0] + (count - 1) * geometry.scale[0])
        values = parse_settings({"values": self._values.value}).get("values", ends)
        code = repr(list(values))
        if len(values) == 2:
            code = f"np.linspace({values[0]!r}, {values[1]!r}, {count})"
            values = np.linspace(values[0], values[1], count)
        if not part.is_whole_layer:
            keywords.setdefault(
                "spacing", spacing_of(part.source, Layout(part.source.shape, 0, None))
            )
        return Call(Request.from_call("solve", [part.source, values], keywords), [part.code, code])
