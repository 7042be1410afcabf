"""The two things that need napari's private window. Both do nothing should it change."""

import weakref
from contextlib import suppress
from typing import Any

_guarded: "weakref.WeakSet[Any]" = weakref.WeakSet()


def has_window(viewer: Any) -> bool:
    """napari has no event for closing, but this attribute goes when the window does."""
    return hasattr(getattr(viewer, "window", None), "_qt_window")


def guard_layer_removal(viewer: Any) -> None:
    """Make the canvas's OpenGL context current before a layer is removed.

    napari 0.9 then runs its queued commands in whichever context is current. Just after a
    run that may not be the canvas's, and the next draw crashes the process.
    """
    if viewer in _guarded:
        return
    _guarded.add(viewer)
    reference = weakref.ref(viewer)

    def make_current(_: Any) -> None:
        with suppress(AttributeError, RuntimeError):
            reference().window._qt_viewer.canvas.native.makeCurrent()  # type: ignore[union-attr]

    viewer.layers.events.removing.connect(make_current)
