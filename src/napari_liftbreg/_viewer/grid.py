"""Turning on napari's grid to show a run's layers side by side, and restoring it afterwards."""

import math
import weakref
from typing import Any

import numpy as np
from napari.layers import Image

from .link import Link, link_of, role_of

_STACKS = "iterates", "differences"
_ZOOM_TOLERANCE = 1.15  # a new slider or dock has made the canvas smaller since it was fitted
_OPAQUE = "translucent", "translucent_no_depth", "opaque"


class _SavedGrid:
    """The grid settings that a viewer had before `arrange`, and what has been changed since."""

    def __init__(self, viewer: Any) -> None:
        self.shape, self.stride = viewer.canvas.grid.shape, viewer.canvas.grid.stride
        self.labelled: weakref.WeakSet[Any] = weakref.WeakSet()
        self.camera: tuple[Any, ...] | None = None  # as it was last fitted


_saved_grids: "weakref.WeakKeyDictionary[Any, _SavedGrid]" = weakref.WeakKeyDictionary()


def _camera(viewer: Any) -> tuple[Any, ...]:
    """Return the camera's zoom, and its centre in the image plane."""
    return viewer.scene.camera.zoom, *viewer.scene.camera.center[-2:]


def _extent(viewer: Any) -> np.ndarray:
    """Return the height and width of all layers together, in world coordinates."""
    return np.asarray(
        np.ptp(viewer.layers.extent.world, 0)[list(viewer.dims.displayed)[-2:]] + 1e-9
    )


def _is_zoomed_out(viewer: Any) -> bool:
    """Return whether the user has not zoomed in, and so wants to go on seeing the whole image."""
    if (saved := _saved_grids.get(viewer)) is not None and saved.camera is not None:
        return bool(np.allclose(saved.camera, _camera(viewer)))
    return bool(
        viewer.scene.camera.zoom <= _ZOOM_TOLERANCE * np.min(viewer.canvas.size / _extent(viewer))
    )


def would_split_overlay(viewer: Any) -> bool:
    """Return whether a grid would separate layers that are meant to lie on top of each other.

    Those are the channels of a composite, and any layer that is not an image, such as a drawing.
    Only the user's visible layers count.
    """
    shown = [one for one in viewer.layers if one.visible and link_of(one) is None]
    is_composite = len(shown) > 1 and any(
        one.blending not in _OPAQUE or one.opacity < 1 for one in shown
    )
    return is_composite or not all(isinstance(layer, Image) for layer in shown)


def is_available(viewer: Any) -> bool:
    """Return whether the grid is on already, or can be turned on without splitting an overlay."""
    return bool(viewer.canvas.grid.enabled) or not would_split_overlay(viewer)


def hide_earlier_steps(viewer: Any, link: Link) -> None:
    """Hide the iterates and differences of other runs that have ended.

    Otherwise each run would add two more cells to the grid. Their results stay visible.
    """
    for layer in viewer.layers:
        other = link_of(layer)
        is_earlier = other is not None and other is not link and not other.is_live
        if is_earlier and role_of(layer) in _STACKS:
            layer.visible = False


def arrange(viewer: Any) -> None:
    """Show the visible layers in a grid, with their names, in as large cells as possible.

    A grid that the user has set up is left as it is. The view is refitted unless the user has
    zoomed in.
    """
    grid = viewer.canvas.grid
    if grid.enabled and viewer not in _saved_grids:
        return
    refit, saved = _is_zoomed_out(viewer), _saved_grids.setdefault(viewer, _SavedGrid(viewer))
    shown = [one for one in viewer.layers if one.visible]
    zoom, centre = viewer.scene.camera.zoom, viewer.scene.camera.center
    count, (height, width) = max(len(shown), 1), viewer.canvas.size / _extent(viewer)
    columns = max(range(1, count + 1), key=lambda n: min(width / n, height / math.ceil(count / n)))
    grid.shape, grid.stride, grid.enabled = (-1, max(columns, min(count, 2))), 1, True
    for layer in shown:
        if not layer.name_overlay.visible:
            layer.name_overlay.visible = True
            saved.labelled.add(layer)
    if refit:
        viewer.fit_to_view()
        saved.camera = _camera(viewer)
    else:
        viewer.scene.camera.zoom, viewer.scene.camera.center = zoom, centre


def is_arranged(viewer: Any) -> bool:
    """Return whether the grid was turned on by `arrange`, and has not been restored since."""
    return viewer in _saved_grids


def restore(viewer: Any) -> None:
    """Undo `arrange`: turn the grid off, restore its settings, and hide the names it showed."""
    if viewer not in _saved_grids:
        return
    refit, saved, grid = _is_zoomed_out(viewer), _saved_grids.pop(viewer), viewer.canvas.grid
    grid.enabled, grid.shape, grid.stride = False, saved.shape, saved.stride
    for layer in saved.labelled:
        layer.name_overlay.visible = False
    if refit and saved.camera is not None:
        viewer.fit_to_view()


def restore_if_unsuitable(viewer: Any) -> None:
    """Restore the grid if no run is left, it was turned off, or it now splits an overlay.

    This is called after each change of the layers or of the grid.
    """
    has_runs = any(role_of(layer) not in (None, "input") for layer in viewer.layers)
    if viewer in _saved_grids and (
        not has_runs or not viewer.canvas.grid.enabled or would_split_overlay(viewer)
    ):
        restore(viewer)
