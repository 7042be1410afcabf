"""Keeping whole images in view when the canvas or its cells shrink, unless the user has zoomed in.

napari keeps the zoom when a dock or a slider takes room from the canvas.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_FILLED = 0.95  # the share of a cell that a fitted image takes, as in napari
_TOLERANCE = 1.02  # for rounding to whole pixels of the screen

# The size of a cell of each viewer's canvas when it was last looked at. None while it is changed.
_cell_sizes: weakref.WeakKeyDictionary[Any, np.ndarray | None] = weakref.WeakKeyDictionary()


def _cell_size(viewer: Any) -> np.ndarray:
    return np.array(viewer.canvas.viewbox_size(viewer.layers), float)


def _visible(viewer: Any) -> list[Any]:
    return [layer for layer in viewer.layers if layer.visible] or list(viewer.layers)


def _corners(viewer: Any, layers: list[Any], count: int = 2) -> np.ndarray:
    """Return the least and greatest world coordinates of the layers along the last shown axes."""
    extent, dims = viewer.layers.get_extent(layers), viewer.dims
    edges = extent.world + np.outer([-0.5, 0.5], extent.step)
    edges = np.pad(edges, [(0, 0), (max(dims.ndim - edges.shape[1], 0), 0)])
    return np.asarray(edges[:, [axis - dims.ndim for axis in dims.displayed[-count:]]])


def _fills(viewer: Any, cell: np.ndarray) -> np.ndarray:
    """Return the share of a cell's height and width that the visible layers take at this zoom."""
    extent = np.ptp(_corners(viewer, _visible(viewer)), axis=0)
    return np.asarray(viewer.scene.camera.zoom * extent / np.maximum(cell, 1))


def _is_whole(viewer: Any, cell: np.ndarray) -> bool:
    return bool(len(viewer.layers) and np.all(_fills(viewer, cell) <= _TOLERANCE))


def fit(viewer: Any) -> None:
    """Fit the visible layers into the canvas, or into its cells.

    napari's `fit_to_view` takes a choice of layers only if they have all of the viewer's axes.
    """
    camera, corners = viewer.scene.camera, _corners(viewer, _visible(viewer), viewer.dims.ndisplay)
    extent = np.maximum(np.ptp(corners, axis=0), 1e-12)
    # In 3-D the scene must fit however it is turned.
    extent = extent if len(extent) == 2 else np.linalg.norm(extent, keepdims=True)
    camera.center = (*camera.center[: 3 - corners.shape[1]], *corners.mean(axis=0))
    camera.zoom = _FILLED * float(np.min(np.maximum(_cell_size(viewer), 1) / extent))


def begin(viewer: Any) -> None:
    """Start to watch a viewer, and fit a view that an earlier dock seems to have cut off.

    Such a view is still centred, and still fits in one direction.
    """
    cell = _cell_sizes[viewer] = _cell_size(viewer)
    if len(viewer.layers) and not _is_whole(viewer, cell):
        middle = _corners(viewer, list(viewer.layers)).mean(axis=0)
        is_centred = np.allclose(middle, viewer.scene.camera.center[-2:])
        if is_centred and _fills(viewer, cell).min() <= _TOLERANCE:
            fit(viewer)


def follow_cell_size(viewer: Any) -> None:
    """Fit the view anew if the cells have changed their size, and it showed whole images before."""
    before = _cell_sizes.get(viewer)
    if before is None or np.array_equal(before, now := _cell_size(viewer)):
        return
    _cell_sizes[viewer] = now
    if _is_whole(viewer, before):
        fit(viewer)


@contextmanager
def keeping_the_view(viewer: Any) -> Iterator[None]:
    """Undo what napari does to the camera within. A view of whole images stays one."""
    before, camera = _cell_sizes.get(viewer), viewer.scene.camera
    if before is None:  # within another such block
        yield
        return
    was_empty, was_whole = not len(viewer.layers), _is_whole(viewer, before)
    zoom, centre = camera.zoom, camera.center
    _cell_sizes[viewer] = None
    try:
        yield
    finally:
        now = _cell_sizes[viewer] = _cell_size(viewer)
        if len(viewer.layers) and (was_empty or (was_whole and not np.array_equal(before, now))):
            fit(viewer)
        else:
            camera.zoom, camera.center = zoom, centre
