"""The Cost volume widget."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._images.source import Source
from ..._iteration.request import Request
from ..._modes.cost_volume import MODE
from ..._settings.kinds import NUMBERS, parse_setting
from .base import RunWidget
from .calls import Call
from .form import RequestMaker


class CostVolumeWidget(RunWidget):
    """The widget for `solve`, which takes a layer with one cost image for each value."""

    mode = MODE
    page = "data-terms.md"

    def _images(self) -> list[Any]:
        return [layer for layer in super()._images() if layer.ndim > 2 and not layer.rgb]

    def _values_for(self) -> Callable[[Source], tuple[float, ...]]:
        """Return the function that gives a stack's values, or the ends of their even range.

        Without any in the field, the range is that of the first axis in world coordinates.
        """
        text = self._fields["values"].value.strip()
        given = None if text in ("", "auto") else parse_setting("values", NUMBERS, text)

        def values(source: Source) -> tuple[float, ...]:
            size, origin, _ = (source.geometry.placement or [(1.0, 0.0, "")])[0]
            return given or (origin, origin + (source.shape[0] - 1) * size)

        return values

    def _request_maker(self, keywords: dict[str, Any]) -> RequestMaker:
        values_for = self._values_for()

        def make_request(sources: list[Source]) -> Request:
            values, count = values_for(sources[0]), sources[0].shape[0]
            spread = np.linspace(values[0], values[1], count) if len(values) == 2 else values
            return Request.from_call(MODE, [sources[0], spread], keywords)

        return make_request

    def _make_call(self, layer: Any = None) -> Call:
        part = self._part(self._fields["cost"], whole_axis=0)
        values, count = self._values_for()(part.source), part.source.shape[0]
        is_range = len(values) == 2
        code = (
            f"np.linspace({values[0]!r}, {values[1]!r}, {count})"
            if is_range
            else repr(list(values))
        )
        return Call(self._request_maker(self._keywords())([part.source]), [part], arguments=(code,))
