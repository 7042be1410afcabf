"""The Denoise widget."""

from typing import Any

from ..._files.layer_files import layer_source
from ..._modes.denoise import MODE
from ..link import channels_of, is_input, link_of
from .axes import has_open_axis
from .base import RunWidget
from .calls import Call


class DenoiseWidget(RunWidget):
    """The widget for `denoise`, which can run on several selected layers in turn."""

    mode = MODE
    page = "tutorial-microscopy.md"
    asks_about_axes = True

    def _layers_to_run(self) -> list[Any]:
        """Return the selected images if the field's image is among them, and else that alone.

        A selected output stands for the inputs of all channels that were run with it, so that a
        second press of Run does what the first did.
        """
        viewer, chosen = self._viewer, self._inputs[0].value
        selected = set(viewer.layers.selection)
        for link in filter(None, map(link_of, [one for one in selected if not is_input(one)])):
            selected |= {member.before_layer(viewer) for member in channels_of(viewer, link)}
        layers = [one for one in self._images()[::-1] if one in selected and is_input(one)]
        return layers if len(layers) > 1 and chosen in layers else [chosen]

    def _follow_selection(self) -> None:
        """Follow the selection, and say in the field's label how many images Run will take."""
        super()._follow_selection()
        selected = [one for one in self._images() if one in self._viewer.layers.selection]
        selected = list(filter(is_input, selected))
        # Of several layers, the form shows one whose axes it has to ask about.
        selected = [one for one in selected if has_open_axis(layer_source(one))] or selected
        if selected and self._inputs[0].value not in selected:
            self._inputs[0].value = selected[0]
        self._show_relevant()

    def _show_relevant(self) -> None:
        """Show the axis fields for an image of over two axes, and otherwise reset them."""
        super()._show_relevant()
        field, count = self._inputs[0], len(self._layers_to_run())
        field.label = "image" if count == 1 else f"{count} images, with"
        if getattr(field.value, "ndim", 0) <= 2:
            self._fields["channel_axis"].value = self._fields["time_axis"].value = "auto"

    def _make_calls(self) -> list[Call]:
        layers = self._layers_to_run()
        if len(layers) > 1 and "store" in self._keywords():
            raise ValueError("A store holds one run. Select one layer, or leave store empty.")
        return [self._make_call(layer) for layer in layers]
