"""Finding the viewer, and connecting the callbacks that it needs while it holds runs."""

import sys
import weakref
from typing import Any

from . import framing, slider, views
from .link import unwrapped
from .window import make_current

_connected_viewers: weakref.WeakSet[Any] = weakref.WeakSet()


def current_viewer() -> Any:
    """Return napari's current viewer or None, without importing napari."""
    return sys.modules["napari"].current_viewer() if "napari" in sys.modules else None


def _connect_callbacks(viewer: Any) -> None:
    """Connect the callbacks that maintain the views, the step slider and the OpenGL context.

    They hold the viewer weakly, so that it can still be freed.
    """
    reference = weakref.ref(viewer)

    def weak_callback(action: Any) -> Any:
        return lambda _: None if reference() is None else action(reference())

    def on_layers_changed(event: Any) -> None:
        if reference() is not None:
            views.on_layers_changed(reference(), event)

    dims = viewer.dims.events
    viewer.layers.events.removing.connect(weak_callback(make_current))
    viewer.layers.events.connect(on_layers_changed, position="last")
    viewer.canvas.grid.events.enabled.connect(
        weak_callback(views.on_grid_switched), position="last"
    )
    viewer.canvas.events.size.connect(weak_callback(framing.follow_cell_size), position="last")
    for event in (dims.range, dims.point, dims.axis_labels):
        event.connect(weak_callback(slider.count_from_one))
    dims.point.connect(weak_callback(views.on_slider_moved), position="last")
    dims.ndisplay.connect(weak_callback(views.on_display_changed), position="last")
    framing.begin(viewer)


def require_viewer(viewer: Any) -> Any:
    """Return the given or the current viewer without its proxy, or raise if there is none.

    The first time that a viewer is seen, the plugin's callbacks are connected to it.
    """
    viewer = unwrapped(current_viewer() if viewer is None else viewer)
    if viewer is None:
        raise ValueError("There is no open viewer. Make one with napari.Viewer(), and pass it.")
    if not hasattr(viewer, "layers"):
        raise TypeError(f"viewer must be a napari viewer, not {type(viewer).__name__}.")
    if viewer not in _connected_viewers:
        _connected_viewers.add(viewer)
        _connect_callbacks(viewer)
    return viewer
