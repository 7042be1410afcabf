"""The functions that rely on napari's private window. Should that change, they do nothing."""

from contextlib import suppress
from typing import Any


def has_window(viewer: Any) -> bool:
    """Return whether the viewer has an open window.

    napari has no event for closing, but the attribute tested here goes when the window does.
    """
    return hasattr(getattr(viewer, "window", None), "_qt_window")


def make_current(viewer: Any) -> None:
    """Make the canvas's OpenGL context the current one, before a layer is removed.

    On removing a layer, napari 0.9 runs queued OpenGL commands in whichever context is current.
    Just after a run that may not be the canvas's, and the next draw then crashes the process.
    """
    with suppress(AttributeError, RuntimeError):
        viewer.window._qt_viewer.canvas.native.makeCurrent()
