"""Colour bars for the layers of maps, and the text on the canvas that gives their units.

napari's colour bar has no title, so one text overlay names the units of all that are visible.
"""

from typing import Any

from napari.components.overlays import TextOverlay

from .._images.units import spelled_unit
from .link import QUANTITY_KEY, link_of

OVERLAY = "liftbreg_units"
_BAR_SIZE = 10, 120  # small enough for a cell of the grid on a laptop


def add_colour_bar(layer: Any) -> None:
    """Show the layer's colour bar, if its values are a quantity such as a height."""
    if QUANTITY_KEY in layer.metadata:
        layer.colorbar.size, layer.colorbar.font_size = _BAR_SIZE, 8
        layer.colorbar.visible = True


def update(viewer: Any) -> None:
    """Name the quantities and the units of the colour bars that can be seen."""
    names: dict[str, list[str]] = {}
    for layer in viewer.layers:
        if link_of(layer) is not None and layer.visible and QUANTITY_KEY in layer.metadata:
            name, unit = layer.metadata[QUANTITY_KEY]
            if unit and layer.colorbar.visible and name not in names.setdefault(unit, []):
                names[unit].append(name)
    lines = [f"{' and '.join(one)} in {spelled_unit(unit)}" for unit, one in names.items()]
    # A line for each unit keeps the text as narrow as a cell of the grid.
    text = ("\n" if len(lines) > 1 else " ").join(["Colour bars:", *lines]) if lines else ""
    overlays = viewer.canvas.overlays
    if text and OVERLAY not in overlays:
        overlays[OVERLAY] = TextOverlay(position="bottom_right", font_size=8)
    if OVERLAY in overlays:
        overlays[OVERLAY].text = text
        overlays[OVERLAY].visible = bool(text)
