"""The Focus widget."""

from typing import Any

from ..._images.source import from_layer
from ..._iteration.request import Request
from ..._modes.focus import MODE
from ..._modes.focus.settings import FocusSettings
from ..._modes.focus.stack import stack_of
from .base import RunWidget
from .calls import Call


class FocusWidget(RunWidget):
    """The widget for `focus`. A region crops the stack's pixels, but keeps all of its slices."""

    mode = MODE

    def _images(self) -> list[Any]:
        return [layer for layer in super()._images() if layer.ndim > 2]

    def _make_call(self, layer: Any = None) -> Call:
        """Build the call, first finding the z axis so that the region does not crop it."""
        field, keywords = self._fields["stack"], self._keywords()
        axes = FocusSettings(**{name: one for name, one in keywords.items() if "axis" in name})
        depth = None if field.value is None else stack_of(from_layer(field.value), axes).z_axis
        part = self._part(field, whole_axis=depth)
        return Call(Request.from_call(MODE, [part.source], keywords), [part.code])
