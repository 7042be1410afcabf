"""Laying out a form of magicgui fields."""

from typing import Any

from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QLabel, QScrollArea
from superqt import QCollapsible

from .fields import tooltip

_FOLD_HEIGHT = 260


def align_labels(form: Any) -> None:
    """magicgui does this only for visible fields, and in a smaller font than napari's."""
    labels = form.native.findChildren(QLabel)
    width = round(1.15 * max(label.sizeHint().width() for label in labels))
    for label in labels:
        label.setMinimumWidth(width)


def folded_away(form: Any) -> QCollapsible:
    align_labels(form)
    scroll, fold = QScrollArea(), QCollapsible("▸ Advanced")
    scroll.setWidgetResizable(True)
    scroll.setWidget(form.native)
    scroll.setMinimumHeight(_FOLD_HEIGHT)
    fold.addWidget(scroll)
    # superqt's own arrows are black on a dark theme.
    fold.setCollapsedIcon(QIcon())
    fold.setExpandedIcon(QIcon())
    fold.toggled.connect(lambda is_open: fold.setText(f"{'▾' if is_open else '▸'} Advanced"))
    fold.layout().setContentsMargins(0, 0, 0, 0)
    fold.content().layout().setContentsMargins(0, 0, 0, 0)
    fold.toggleButton().setToolTip(tooltip("Show or hide the settings that are rarely needed."))
    fold.collapse(animate=False)
    return fold
