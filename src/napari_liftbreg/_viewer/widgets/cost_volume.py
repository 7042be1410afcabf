"""The Cost volume widget."""

from typing import Any

import numpy as np

from ..._iteration.request import Request
from ..._modes.cost_volume import MODE
from ..._settings.kinds import NUMBERS, parse_setting
from .base import RunWidget
from .calls import Call


class CostVolumeWidget(RunWidget):
    """The widget for `solve`, which takes a layer with one cost image for each value."""

    mode = MODE

    def _images(self) -> list[Any]:
        return [layer for layer in super()._images() if layer.ndim > 2 and not layer.rgb]

    def _make_call(self, layer: Any = None) -> Call:
        """Build the call.

        Two values are the ends of an evenly spaced range. Without any values, the range is that of
        the layer's first axis in world coordinates.
        """
        part, keywords = self._part(self._fields["cost"], whole_axis=0), self._keywords()
        count, geometry = part.source.shape[0], part.source.geometry
        ends = (geometry.translate[0], geometry.translate[0] + (count - 1) * geometry.scale[0])
        text = self._fields["values"].value.strip()
        values = ends if text in ("", "auto") else parse_setting("values", NUMBERS, text)
        code = repr(list(values))
        if len(values) == 2:
            code = f"np.linspace({values[0]!r}, {values[1]!r}, {count})"
            values = np.linspace(values[0], values[1], count)
        return Call(Request.from_call(MODE, [part.source, values], keywords), [part.code, code])
