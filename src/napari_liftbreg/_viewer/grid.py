"""Turning on napari's grid to show a run's layers side by side, and restoring it afterwards."""

import weakref
from typing import Any

from napari.layers import Image

from .link import is_input, links_in

_OPAQUE = "translucent", "translucent_no_depth", "opaque"


class _SavedGrid:
    """The grid settings that a viewer had before `arrange`, and the layers captioned since."""

    def __init__(self, viewer: Any) -> None:
        self.shape, self.stride = viewer.canvas.grid.shape, viewer.canvas.grid.stride
        self.captioned: weakref.WeakSet[Any] = weakref.WeakSet()


_saved_grids: weakref.WeakKeyDictionary[Any, _SavedGrid] = weakref.WeakKeyDictionary()


def is_opaque(layer: Any) -> bool:
    """Return whether the layer covers those below it, and is not blended with them."""
    return bool(layer.blending in _OPAQUE and layer.opacity == 1)


def would_split_overlay(viewer: Any) -> bool:
    """Return whether a grid would separate layers that are meant to lie on top of each other.

    Those are the channels of a composite, and any layer that is not an image, such as a drawing.
    Only inputs count that are visible, or that a run has hidden in favour of its result.
    """
    hidden = {layer for link in links_in(viewer) for layer in link.hidden}
    shown = [one for one in viewer.layers if is_input(one) and (one.visible or one in hidden)]
    is_composite = len(shown) > 1 and not all(map(is_opaque, shown))
    return is_composite or not all(isinstance(layer, Image) for layer in shown)


def is_available(viewer: Any) -> bool:
    """Return whether the grid is on already, or can be turned on without splitting an overlay."""
    return bool(viewer.canvas.grid.enabled) or not would_split_overlay(viewer)


def is_arranged(viewer: Any) -> bool:
    """Return whether the grid was turned on by `arrange`, and has not been restored since."""
    return viewer in _saved_grids


def add_captions(viewer: Any) -> None:
    """Show the name of each visible layer in its cell, while the grid is arranged."""
    if (saved := _saved_grids.get(viewer)) is not None:
        for layer in viewer.layers:
            if layer.visible and not layer.name_overlay.visible and layer not in saved.captioned:
                saved.captioned.add(layer)
                layer.name_overlay.visible = True


def _begin_a_row(viewer: Any, own: list[Any], columns: int) -> None:
    """Make the first of the `own` layers begin a row, by moving cells from before them behind."""
    layers = viewer.layers
    places = sorted(map(layers.index, own))
    earlier = [k for k in range(places[0]) if layers[k].visible]
    if surplus := len(earlier) % columns:
        layers.move_multiple(earlier[-surplus:], places[-1] + 1)


def arrange(viewer: Any, own: list[Any], columns: int) -> None:
    """Show the visible layers in a grid with their names, and the `own` ones from a new row on.

    A grid that the user has set up is left as it is.
    """
    grid = viewer.canvas.grid
    if grid.enabled and viewer not in _saved_grids:
        return
    _saved_grids.setdefault(viewer, _SavedGrid(viewer))
    if own:
        _begin_a_row(viewer, own, columns)
    grid.shape, grid.stride, grid.enabled = (-1, columns), 1, True
    add_captions(viewer)


def restore(viewer: Any) -> None:
    """Undo `arrange`: turn the grid off, restore its settings, and hide the names it showed."""
    if (saved := _saved_grids.pop(viewer, None)) is not None:
        grid = viewer.canvas.grid
        grid.enabled, grid.shape, grid.stride = False, saved.shape, saved.stride
        for layer in saved.captioned:
            layer.name_overlay.visible = False


def is_unsuitable(viewer: Any) -> bool:
    """Return whether the arranged grid has no run left, was turned off, or splits an overlay."""
    return viewer in _saved_grids and (
        not links_in(viewer) or not viewer.canvas.grid.enabled or would_split_overlay(viewer)
    )
