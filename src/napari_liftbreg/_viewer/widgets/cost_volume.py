"""The Cost volume widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._files.layer_files import layer_source
from ..._images.source import Doubt, Source
from ..._iteration.request import Request
from ..._modes.cost_volume import MODE
from ..._settings.kinds import NUMBERS, parse_setting
from ..link import holds_measurements
from .base import RunWidget
from .calls import Call
from .form import RequestMaker

_TIME_FIRST = Doubt(
    "The first axis is labelled as time, but its images are taken as those of the values. If the "
    "values lie along another axis, move that to the front."
)


class CostVolumeWidget(RunWidget):
    """The widget for `solve`, which takes a layer with one cost image for each value."""

    mode = MODE
    page = "data-terms.md"

    def _images(self) -> list[Any]:
        images = filter(holds_measurements, super()._images())
        return [layer for layer in images if layer.ndim > 2 and not layer.rgb]

    def _values_for(self) -> Callable[[int], tuple[float, ...]]:
        """Return the function that gives the values of so many images, or their even range's ends.

        Without any in the field, they follow the chosen layer's scale, also for a folder's files.
        """
        text, layer = self._fields["values"].value.strip(), self._fields["cost"].value
        given = None if text in ("", "auto") else parse_setting("values", NUMBERS, text)
        size, origin, _ = (1.0, 0.0, "") if layer is None else self._placement(layer)
        return lambda count: given or (origin, origin + (count - 1) * size)

    def _placement(self, layer: Any) -> tuple[Any, ...]:
        """Return the scale, translation and unit of the layer's first axis, at the chosen level."""
        level = self._level.value if layer.multiscale else 0
        return layer_source(layer, level).geometry.placement[0]

    def _described(self, keywords: dict[str, Any]) -> list[str]:
        values = self._values_for()(2)
        if self._fields["values"].value.strip() in ("", "auto"):
            text = f"from {values[0]:g} in steps of {values[1] - values[0]:g}"
        else:
            text = ", ".join(f"{one:g}" for one in values)
        return [f"“values” as {text}", *super()._described(keywords)]

    def _request_maker(self, keywords: dict[str, Any]) -> RequestMaker:
        values_for = self._values_for()

        def make_request(sources: list[Source]) -> Request:
            cost = sources[0]
            values, count = values_for(cost.shape[0]), cost.shape[0]
            if cost.time_axis == 0 and len(cost.shape) > 3:
                cost = replace(cost, notes=(*cost.notes, _TIME_FIRST))
            spread = np.linspace(values[0], values[1], count) if len(values) == 2 else values
            return Request.from_call(MODE, [cost, spread], keywords)

        return make_request

    def _make_call(self, layer: Any = None) -> Call:
        part = self._part(self._fields["cost"], whole_axis=0)
        count = part.source.shape[0]
        values = self._values_for()(count)
        is_range = len(values) == 2
        code = (
            f"np.linspace({values[0]!r}, {values[1]!r}, {count})"
            if is_range
            else repr(list(values))
        )
        return Call(self._request_maker(self._keywords())([part.source]), [part], arguments=(code,))
