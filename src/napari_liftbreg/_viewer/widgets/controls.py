"""The buttons, the progress bar and the status line of a widget that starts runs."""

from typing import Any

from magicgui.widgets import Container, Label, ProgressBar, PushButton, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ..handle import RunHandle
from .fields import tooltip
from .status import status_text


def button(name: str, text: str, help_text: str) -> Any:
    return PushButton(name=name, text=text, tooltip=tooltip(help_text))


def row(*widgets: Any) -> Any:
    container = Container(widgets=widgets, layout="horizontal", labels=False)
    container.margins = (0, 0, 0, 0)
    return container


def status_label() -> Any:
    label = Label(name="status", tooltip=tooltip("What is going on, and any warnings."))
    label.native.setWordWrap(True)
    label.native.setTextFormat(Qt.TextFormat.RichText)
    label.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    return label


class RunControls(Container):
    def __init__(self) -> None:
        self.run = button("run", "Run", "Start. Each step appears as soon as it is solved.")
        self.pause = button("pause", "Pause", "Hold the run, or let it go on.")
        self.cancel = button("cancel", "Cancel", "End the run. The finished steps are kept.")
        self.more = button("more", "More steps", "Go on from the last step, to finer detail.")
        self.copy = button(
            "copy", "Copy as Python", "Copy code for the console that repeats the run."
        )
        self.count = SpinBox(
            name="count", value=3, min=1, max=1000, tooltip=tooltip("How many more steps to take.")
        )
        self.bar = ProgressBar(name="bar", min=0, max=1, tooltip=tooltip("The share that is done."))
        self.status = status_label()
        rows = [row(self.run, self.pause, self.cancel), row(self.more, self.count, self.copy)]
        super().__init__(widgets=[*rows, self.bar, self.status], labels=False, name="controls")
        self.margins = (0, 0, 0, 0)
        self.reflect(None)

    def reflect(self, handle: RunHandle | None) -> None:
        is_active = handle is not None and handle.status.is_active
        self.run.enabled = not is_active
        self.pause.enabled = self.cancel.enabled = is_active
        self.pause.text = "Resume" if handle and handle.state == "paused" else "Pause"
        self.more.enabled = bool(handle and not is_active and handle.status.can_continue)
        self.count.enabled = self.more.enabled
        progress = handle.status.progress if handle else None
        self.bar.max = max(progress.total, 1) if progress else 1
        self.bar.value = progress.done if progress else 0
        if handle is not None:
            self.status.value = status_text(handle)
