"""All that needs napari's private window. Should that change, these do nothing."""

from contextlib import suppress
from typing import Any


def has_window(viewer: Any) -> bool:
    """napari has no event for closing, but this attribute goes when the window does."""
    return hasattr(getattr(viewer, "window", None), "_qt_window")


def make_current(viewer: Any) -> None:
    """On removing a layer, napari 0.9 runs queued OpenGL commands in any current context.

    Just after a run that may not be the canvas's, and the next draw crashes the process.
    """
    with suppress(AttributeError, RuntimeError):
        viewer.window._qt_viewer.canvas.native.makeCurrent()
