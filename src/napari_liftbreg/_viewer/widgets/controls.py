"""The buttons, the progress bar and the status line of a widget that starts runs."""

from typing import Any

from magicgui.widgets import Container, Label, ProgressBar, PushButton, Slider, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ..handle import RunHandle
from .fields import tooltip


def button(name: str, text: str, help_text: str) -> Any:
    return PushButton(name=name, text=text, tooltip=tooltip(help_text))


def row(*widgets: Any) -> Any:
    """Return a container that shows the widgets side by side, without labels or margins."""
    container = Container(widgets=widgets, layout="horizontal", labels=False)
    container.margins = (0, 0, 0, 0)
    return container


def status_label() -> Any:
    """Return a label for rich text that wraps its lines."""
    label = Label(name="status", tooltip=tooltip("What is going on, and any warnings."))
    label.native.setWordWrap(True)
    label.native.setTextFormat(Qt.TextFormat.RichText)
    label.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    return label


class RunControls(Container):
    """The buttons, progress bar, status line and sharpness slider of a `RunWidget`."""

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
        self.save = button("save", "Save run…", "Save all steps, to open them again later.")
        self.export = button("export", "Export result…", "Write an image for other programs.")
        about = "Change the result at once, towards earlier steps or later ones."
        self.sharpness = Slider(
            name="sharpness", min=-10, max=10, value=0, readout=False, tooltip=tooltip(about)
        )
        afterwards = [
            row(Label(value="smoother"), self.sharpness, Label(value="sharper")),
            row(self.save, self.export),
        ]
        first, last = row(self.run, self.pause, self.cancel), row(self.more, self.count, self.copy)
        widgets = [first, self.bar, self.status, *afterwards, last]
        super().__init__(widgets=widgets, labels=False, name="controls")
        self.margins = (0, 0, 0, 0)
        self.show_state(None)

    def centre_sharpness(self) -> None:
        """Reset the sharpness slider to 0, without changing any result."""
        with self.sharpness.changed.blocked():
            self.sharpness.value = 0

    def show_state(self, handle: RunHandle | None) -> None:
        """Enable the controls that apply to the run's state, and show its progress."""
        is_active = handle is not None and handle.status.is_active
        self.run.enabled = not is_active
        self.pause.enabled = self.cancel.enabled = is_active
        self.pause.text = "Resume" if handle and handle.state == "paused" else "Pause"
        self.more.enabled = bool(handle and not is_active and handle.status.can_continue)
        self.count.enabled = self.more.enabled
        progress = handle.status.progress if handle else None
        self.bar.max = max(progress.total, 1) if progress else 1
        self.bar.value = progress.done if progress else 0
        self.bar.visible = is_active
        space = handle.space if handle and not is_active and handle.status.has_layers else None
        self.save.enabled = self.export.enabled = space is not None
        self.sharpness.enabled = bool(handle and space and handle.state == "finished")
