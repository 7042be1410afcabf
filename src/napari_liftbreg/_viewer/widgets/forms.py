"""Laying out a form of magicgui fields, compactly enough for a laptop's screen."""

import itertools
from collections.abc import Iterator
from typing import Any

from magicgui.widgets import Container
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QScrollBar,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from .fields import tooltip

SPACING = 3
_LABEL_WIDTH = 146  # for about 22 letters in napari's font
_MIN_WIDTH = 400  # for a row of four buttons, and a scroll bar
_MIN_HEIGHT = 110
_TAKES_TAB = Qt.FocusPolicy.TabFocus, Qt.FocusPolicy.StrongFocus, Qt.FocusPolicy.WheelFocus


def compact(form: Any) -> None:
    """Draw a form's rows close together, and give all its labels one width.

    magicgui aligns only the labels of visible fields, and measures in a smaller font than napari's.
    """
    form.native.layout().setSpacing(SPACING)
    for label in form.native.findChildren(QLabel):
        label.setMaximumWidth(_LABEL_WIDTH)
        label.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        label.parent().layout().setStretchFactor(label, 1)


class _WheelPasser(QObject):
    """An event filter that hands the wheel on to the scroll area, which would else not get it."""

    def eventFilter(self, widget: Any, event: Any) -> bool:
        if is_wheel := event.type() == QEvent.Type.Wheel:
            event.ignore()
        return bool(is_wheel)


def make_scrollable(widget: QWidget) -> QScrollArea:
    """Move the widget's contents into a scroll area, so that they never enlarge the window.

    The wheel scrolls them, and never changes a setting that passes under the pointer.
    """
    passer = _WheelPasser(widget)
    for control in widget.findChildren(QWidget):  # PySide6 takes no tuple of types
        takes_wheel = isinstance(control, QComboBox | QAbstractSpinBox | QAbstractSlider)
        if takes_wheel and not isinstance(control, QScrollBar):
            control.installEventFilter(passer)
    content, scroll = QWidget(), QScrollArea()
    widget.layout().setContentsMargins(6, 3, 6, 3)
    content.setLayout(widget.layout())
    scroll.setWidget(content)
    scroll.setWidgetResizable(True)
    scroll.setFrameShape(QFrame.Shape.NoFrame)
    scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    scroll.setMinimumSize(_MIN_WIDTH, _MIN_HEIGHT)
    # The dock opens at its least width, whatever the contents would like.
    scroll.setSizePolicy(QSizePolicy.Policy.Ignored, scroll.sizePolicy().verticalPolicy())
    layout = QVBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.addWidget(scroll)
    return scroll


def _in_layout_order(item: Any) -> Iterator[QWidget]:
    """Yield the widgets within a widget or a layout that take the focus, as they are laid out."""
    if isinstance(item, QWidget) and item.focusPolicy() in _TAKES_TAB:
        yield item
    elif (layout := item.layout()) is not None:
        for child in map(layout.itemAt, range(layout.count())):
            if (inner := child.widget() or child.layout()) is not None:
                yield from _in_layout_order(inner)


def order_tabs(widget: QWidget) -> None:
    """Make Tab go through the controls as they are laid out, and not as they were created."""
    for first, second in itertools.pairwise(_in_layout_order(widget)):
        QWidget.setTabOrder(first, second)


class AdvancedSection(QWidget):
    """A folded section with a heading for each group of fields, and a button beside its own.

    While it is folded its fields are hidden, so that Tab skips them.
    """

    def __init__(self, groups: dict[str, list[Any]], beside: QWidget) -> None:
        super().__init__()
        self.toggle, self.content = QPushButton("▸ Advanced"), QWidget()
        self.toggle.setToolTip(tooltip("Show or hide the settings that are rarely needed."))
        self.toggle.setStyleSheet("text-align: left; background: transparent;")
        self.toggle.clicked.connect(self._switch)
        heading, column, layout = QHBoxLayout(), QVBoxLayout(self.content), QVBoxLayout(self)
        heading.addWidget(self.toggle, 1)
        heading.addWidget(beside)
        layout.addLayout(heading)
        layout.addWidget(self.content)
        self.forms = {title: Container(widgets=one) for title, one in groups.items() if one}
        for title, form in self.forms.items():
            form.margins = (0, 0, 0, 6)
            compact(form)
            column.addWidget(QLabel(f"<b>{title}</b>"))
            column.addWidget(form.native)
        for one in (column, layout):
            one.setContentsMargins(0, 0, 0, 0)
            one.setSpacing(SPACING)
        self.content.hide()

    def _switch(self) -> None:
        """Fold or unfold the section. Unfolded, it is scrolled into view."""
        self.content.setHidden(not self.content.isHidden())
        self.toggle.setText(f"{'▸' if self.content.isHidden() else '▾'} Advanced")
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.timeout.connect(self._scroll_into_view)
        timer.timeout.connect(timer.deleteLater)
        timer.start(50)  # once the layout has its new height

    def _scroll_into_view(self) -> None:
        scroll = self.parent()
        while scroll is not None and not isinstance(scroll, QScrollArea):
            scroll = scroll.parent()
        if scroll is not None and not self.content.isHidden():
            scroll.ensureVisible(0, self.y() + _MIN_HEIGHT, 0, 0)
