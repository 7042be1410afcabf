"""Laying out a form of magicgui fields."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QFrame, QLabel, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

from .fields import tooltip

_MIN_WIDTH = 380  # for a row of three buttons, and a scroll bar
_MIN_HEIGHT = 270  # two docks then fit a laptop's screen


def align_labels(form: Any) -> None:
    """Give all labels of a form the width of the widest.

    magicgui does this only for visible fields, and measures in a smaller font than napari's.
    """
    labels = form.native.findChildren(QLabel)
    width = round(1.15 * max(label.sizeHint().width() for label in labels))
    for label in labels:
        label.setMinimumWidth(width)


def make_scrollable(widget: QWidget) -> None:
    """Move the widget's contents into a scroll area, so that they never enlarge the window."""
    content, scroll = QWidget(), QScrollArea()
    content.setLayout(widget.layout())
    scroll.setWidget(content)
    scroll.setWidgetResizable(True)
    scroll.setFrameShape(QFrame.Shape.NoFrame)
    scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    scroll.setMinimumSize(_MIN_WIDTH, _MIN_HEIGHT)
    layout = QVBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.addWidget(scroll)


def advanced_section(form: Any) -> QCollapsible:
    """Return a collapsed section titled "Advanced" that holds the form."""
    align_labels(form)
    fold = QCollapsible("▸ Advanced")
    fold.addWidget(form.native)
    fold.setDuration(0)
    # superqt's own arrows are black on a dark theme.
    fold.setCollapsedIcon(QIcon())
    fold.setExpandedIcon(QIcon())
    fold.toggled.connect(lambda is_open: fold.setText(f"{'▾' if is_open else '▸'} Advanced"))
    fold.layout().setContentsMargins(0, 0, 0, 0)
    fold.content().layout().setContentsMargins(0, 0, 0, 0)
    fold.toggleButton().setToolTip(tooltip("Show or hide the settings that are rarely needed."))
    fold.collapse(animate=False)
    return fold
