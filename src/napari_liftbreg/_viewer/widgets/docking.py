"""Noticing when a widget is docked or removed, and sharing the height among the plugin's docks."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow

_watches: weakref.WeakSet[DockWatch] = weakref.WeakSet()


class DockWatch(QObject):
    """An event filter that calls back when a widget is closed or taken out of its dock.

    napari sends no closeEvent for the latter. `heights` gives the height that the widget needs for
    its main task, and the height that it would like.
    """

    def __init__(
        self, widget: Any, on_removed: Callable[[], None], heights: Callable[[], tuple[int, int]]
    ) -> None:
        super().__init__(widget)
        self._on_removed, self.heights = on_removed, heights
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._share_height)
        widget.installEventFilter(self)

    def eventFilter(self, widget: Any, event: Any) -> bool:
        is_moved = event.type() == QEvent.Type.ParentChange
        if (is_moved and widget.parent() is None) or event.type() == QEvent.Type.Close:
            _watches.discard(self)
            self._on_removed()
        elif is_moved:
            _watches.add(self)
        elif event.type() == QEvent.Type.Show and not event.spontaneous():
            self.ask_for_height()
        return False

    def ask_for_height(self) -> None:
        """Have the height shared anew, once the layout has settled."""
        self._timer.start(20)

    def _share_height(self) -> None:
        """Give each of the plugin's docks in this column what it needs, then what it would like."""
        own = self.parent().parent()
        window = own.parent() if isinstance(own, QDockWidget) else None
        if not isinstance(window, QMainWindow):
            return
        docks = {
            dock: watch.heights()
            for dock in window.findChildren(QDockWidget)
            if dock.isVisible() and not dock.isFloating() and not window.tabifiedDockWidgets(dock)
            if window.dockWidgetArea(dock) == window.dockWidgetArea(own) and dock.x() == own.x()
            for watch in dock.findChildren(DockWatch)
            if watch in _watches
        }
        if len(docks) < 2:
            return
        titles = np.array([dock.height() - dock.widget().height() for dock in docks])
        needed, liked = np.transpose(list(docks.values())) + titles
        total = sum(dock.height() for dock in docks)
        heights = needed * min(total / needed.sum(), 1)
        for k in np.argsort(liked - needed):
            heights[k] += np.clip(total - heights.sum(), 0, liked[k] - needed[k])
        window.resizeDocks(list(docks), heights.astype(int).tolist(), Qt.Orientation.Vertical)
