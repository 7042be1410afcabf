"""All that needs napari's private window. Should that change, the guards do nothing."""

import weakref
from contextlib import suppress
from typing import Any

_guarded: "weakref.WeakSet[Any]" = weakref.WeakSet()


def has_window(viewer: Any) -> bool:
    """napari has no event for closing, but this attribute goes when the window does."""
    return hasattr(getattr(viewer, "window", None), "_qt_window")


def _make_current(canvas: Any) -> None:
    """On removing a layer, napari 0.9 runs queued OpenGL commands in any current context.

    Just after a run that may not be the canvas's, and the next draw crashes the process.
    """
    canvas.native.makeCurrent()


def _drop_old_grids(canvas: Any) -> None:
    """napari 0.9 keeps each grid that it replaces, which costs memory and time in every run."""
    widgets = canvas.central_widget._widgets
    widgets[:] = [widget for widget in widgets if widget.parent is not None]


def guard_layer_removal(viewer: Any) -> None:
    if viewer in _guarded:
        return
    _guarded.add(viewer)
    reference: Any = weakref.ref(viewer)

    def before_removal(_: Any) -> None:
        for guard in (_make_current, _drop_old_grids):
            with suppress(AttributeError, RuntimeError):
                guard(reference().window._qt_viewer.canvas)

    viewer.layers.events.removing.connect(before_removal)
