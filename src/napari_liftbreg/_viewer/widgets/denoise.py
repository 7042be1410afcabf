"""The Denoise widget."""

from typing import Any

from ..._images.layout import layout_of, spacing_of
from ..._images.source import Source
from ..._runtime.monitor import Listener, listening
from ..._settings.common import DenoiseSettings
from ..request import Request
from .base import Call, RunWidget


class _Deaf(Listener):
    def warning(self, message: str) -> None:
        """The run itself will say it."""


def _axes_spelled_out(source: Source, keywords: dict[str, Any]) -> dict[str, Any]:
    """What the layer says of its axes, for code that passes a bare array."""
    named = {
        name: keywords[name]
        for name in ("channel_axis", "time_axis", "spacing")
        if name in keywords
    }
    with listening(_Deaf()):
        layout = layout_of(source, DenoiseSettings(**named))
    spacing = spacing_of(source, layout)
    found: dict[str, Any] = {"spacing": spacing} if spacing and set(spacing) != {1.0} else {}
    if len(source.shape) > 2:
        found |= {"channel_axis": layout.channel_axis, "time_axis": layout.time_axis}
    return found | keywords


class DenoiseWidget(RunWidget):
    kind = DenoiseSettings

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._image = self._input("image", "The image, volume or series to denoise.")
        main = self._settings("data_term", "channel_axis", "time_axis", "noise", "weight", "steps")
        self._lay_out([self._image, *main], self._settings("store", "scheduler"))

    def _show_relevant(self) -> None:
        super()._show_relevant()
        has_more_axes = self._image.value is not None and self._image.value.ndim > 2
        for name in ("channel_axis", "time_axis"):
            self._fields[name].visible = has_more_axes
            if not has_more_axes:
                self._fields[name].value = "auto"

    def _make_call(self) -> Call:
        part, keywords = self._part(self._image), self._keywords()
        if not part.is_whole_layer:
            keywords = _axes_spelled_out(part.source, keywords)
        return Call(Request.from_call("denoise", [part.source], keywords), [part.code])
