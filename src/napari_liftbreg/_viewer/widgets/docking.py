"""What a widget must know of napari's docks."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject


class RemovalWatch(QObject):
    """Calls back when a widget is taken out of its dock, for which napari sends no closeEvent."""

    def __init__(self, widget: Any, on_removed: Callable[[], None]) -> None:
        super().__init__(widget)
        self._on_removed = on_removed
        widget.installEventFilter(self)

    def eventFilter(self, widget: Any, event: Any) -> bool:
        is_orphan = event.type() == QEvent.Type.ParentChange and widget.parent() is None
        if is_orphan or event.type() == QEvent.Type.Close:
            self._on_removed()
        return False
