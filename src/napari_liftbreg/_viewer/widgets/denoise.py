"""The Denoise widget."""

from ..._modes.denoise import MODE
from .base import RunWidget
from .calls import Call


class DenoiseWidget(RunWidget):
    """The widget for `denoise`, which can run on several selected layers in turn."""

    mode = MODE

    def _show_relevant(self) -> None:
        """Show the axis fields for an image of over two axes, and otherwise reset them."""
        super()._show_relevant()
        has_more_axes = getattr(self._fields["image"].value, "ndim", 0) > 2
        for name in ("channel_axis", "time_axis"):
            self._fields[name].visible = has_more_axes
            if not has_more_axes:
                self._fields[name].value = "auto"

    def _make_calls(self) -> list[Call]:
        """Return a call for each selected image, if the field's image is among them.

        Otherwise there is one call, for the field's image.
        """
        selection = self._viewer.layers.selection
        layers = [one for one in self._images()[::-1] if one in selection and self._is_input(one)]
        if len(layers) < 2 or self._fields["image"].value not in layers:
            return [self._make_call()]
        if "store" in self._keywords():
            raise ValueError("A store holds one run. Select one layer, or leave store empty.")
        return [self._make_call(layer) for layer in layers]
