"""Buttons and rows, and the controls that start a run and tell how it is going."""

from typing import Any

from magicgui.widgets import Container, Label, PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QSizePolicy

from .fields import tooltip
from .forms import SPACING
from .status import Status


def button(name: str, text: str, help_text: str, keyword: str = "") -> Any:
    return PushButton(name=name, text=text, tooltip=tooltip(help_text, keyword))


def row(*widgets: Any, layout: str = "horizontal") -> Any:
    """Return a container that shows the widgets side by side, without labels or margins."""
    container = Container(widgets=widgets, layout=layout, labels=False)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(SPACING)
    return container


def keep_narrow(*widgets: Any) -> None:
    """Let the widgets take no more of their row than their text needs."""
    for widget in widgets:
        widget.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)


def set_visible(widget: Any, visible: bool) -> None:
    """Show or hide a widget. magicgui would do the work even if nothing changes."""
    if widget.native.isHidden() == visible:
        widget.native.setVisible(visible)


def status_label(name: str = "status") -> Any:
    """Return a label for rich text that wraps its lines."""
    label = Label(name=name, tooltip=tooltip("What is going on, and any warnings."))
    label.native.setWordWrap(True)
    label.native.setTextFormat(Qt.TextFormat.RichText)
    label.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    return label


class StartControls(Container):
    """The buttons that start, hold and end work, with its progress bar and its status."""

    def __init__(self, further_buttons: list[Any]) -> None:
        self.run = button("run", "Run", "Start. Each step appears as soon as it is solved.")
        about = (
            "Run these settings on each whole image in a folder, and write the results to another."
        )
        self.folder = button("folder", "Folder…", about)
        self.pause = button("pause", "Pause", "Hold the run, or let it go on.")
        self.cancel = button("cancel", "Cancel", "End the run. What is finished is kept.")
        self.bar = QProgressBar()  # magicgui's would process all of Qt's events whenever it is set
        self.bar.setMaximumHeight(14)
        self.status, self.details = status_label(), status_label("details")
        self.details.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        about = "Show all warnings, and what was chosen from the data and why."
        self.details_button = button("details_button", "Details", about)
        self.details_button.native.setCheckable(True)
        self.details_button.clicked.connect(self._show_details)
        keep_narrow(self.details_button)
        self._when_idle = [*further_buttons, self.folder]
        self._status_row = row(self.status, self.details_button)
        buttons = row(self.run, *self._when_idle, self.pause, self.cancel)
        widgets = [buttons, self._status_row, self.details]
        super().__init__(widgets=widgets, labels=False, name="controls")
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self.native.layout().insertWidget(1, self.bar)
        self.show_state(Status(), is_busy=False, is_paused=False)

    def _show_details(self) -> None:
        is_wanted = self.details_button.native.isChecked()
        set_visible(self.details, is_wanted and bool(self.details.value))

    def show_state(self, status: Status, is_busy: bool, is_paused: bool) -> None:
        """Offer the buttons that apply, and show the status and the progress."""
        self.run.enabled = not is_busy
        self.pause.text = "Resume" if is_paused else "Pause"
        for control in self._when_idle:
            control.enabled = not is_busy
            set_visible(control, not is_busy)
        for control in (self.pause, self.cancel):
            control.enabled = is_busy
            set_visible(control, is_busy)
        self.bar.setVisible(is_busy)
        self.bar.setValue(round(100 * min(status.share_done, 1)))
        self.status.value, self.details.value = (
            "<br>".join(status.lines),
            "<br>".join(status.details),
        )
        set_visible(self._status_row, bool(status.lines))
        set_visible(self.details_button, bool(status.details))
        self._show_details()
