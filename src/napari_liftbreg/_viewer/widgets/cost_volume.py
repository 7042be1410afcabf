"""The Cost volume widget."""

from typing import Any

import numpy as np

from ..._images.layout import Layout, spacing_of
from ..._iteration.request import Request
from ..._modes.cost_volume import MODE
from ..._settings.kinds import NUMBERS, parsed
from .base import Call, RunWidget


class CostVolumeWidget(RunWidget):
    mode = MODE

    def _images(self) -> list[Any]:
        return [layer for layer in super()._images() if layer.ndim > 2 and not layer.rgb]

    def _make_call(self) -> Call:
        part, keywords = self._part(self._fields["cost"], whole_first_axis=True), self._keywords()
        count, geometry = part.source.shape[0], part.source.geometry
        ends = (geometry.translate[0], geometry.translate[0] + (count - 1) * geometry.scale[0])
        text = self._fields["values"].value.strip()
        values = ends if text in ("", "auto") else parsed("values", NUMBERS, text)
        code = repr(list(values))
        if len(values) == 2:
            code = f"np.linspace({values[0]!r}, {values[1]!r}, {count})"
            values = np.linspace(values[0], values[1], count)
        if not part.is_whole_layer:
            keywords.setdefault(
                "spacing", spacing_of(part.source.geometry, Layout(part.source.shape, 0, None))
            )
        return Call(Request.from_call(MODE, [part.source, values], keywords), [part.code, code])
