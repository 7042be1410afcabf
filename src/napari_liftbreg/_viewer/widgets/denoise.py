"""The Denoise widget."""

from typing import Any

from ..._images.layout import layout_of, spacing_of
from ..._images.source import Source
from ..._iteration.request import Request
from ..._modes.denoise import MODE
from ..._modes.denoise.settings import DenoiseSettings
from ..._runtime.monitor import Deaf, listening
from .base import Call, RunWidget


def _axes_spelled_out(source: Source, keywords: dict[str, Any]) -> dict[str, Any]:
    """What the layer says of its axes, for code that passes a bare array."""
    named = {
        name: keywords[name]
        for name in ("channel_axis", "time_axis", "spacing")
        if name in keywords
    }
    with listening(Deaf()):
        layout = layout_of(source, DenoiseSettings(**named))
    spacing = spacing_of(source.geometry, layout)
    found: dict[str, Any] = {"spacing": spacing} if spacing and set(spacing) != {1.0} else {}
    if len(source.shape) > 2:
        found |= {"channel_axis": layout.channel_axis, "time_axis": layout.time_axis}
    return found | keywords


class DenoiseWidget(RunWidget):
    mode = MODE

    def _show_relevant(self) -> None:
        super()._show_relevant()
        has_more_axes = getattr(self._fields["image"].value, "ndim", 0) > 2
        for name in ("channel_axis", "time_axis"):
            self._fields[name].visible = has_more_axes
            if not has_more_axes:
                self._fields[name].value = "auto"

    def _make_call(self) -> Call:
        part, keywords = self._part(self._fields["image"]), self._keywords()
        if not part.is_whole_layer:
            keywords = _axes_spelled_out(part.source, keywords)
        return Call(Request.from_call(MODE, [part.source], keywords), [part.code])
