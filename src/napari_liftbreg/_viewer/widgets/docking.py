"""Noticing when a widget is removed from napari's window."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject


class RemovalWatch(QObject):
    """An event filter that calls back when a widget is closed or taken out of its dock.

    napari sends no closeEvent for the latter.
    """

    def __init__(self, widget: Any, on_removed: Callable[[], None]) -> None:
        super().__init__(widget)
        self._on_removed = on_removed
        widget.installEventFilter(self)

    def eventFilter(self, widget: Any, event: Any) -> bool:
        is_orphan = event.type() == QEvent.Type.ParentChange and widget.parent() is None
        if is_orphan or event.type() == QEvent.Type.Close:
            self._on_removed()
        return False
