"""The base class of the widgets that start and control a mode's runs."""

from collections.abc import Callable
from typing import Any

from napari.layers import Shapes
from napari.utils import notifications
from qtpy.QtWidgets import QApplication

from ..._runtime.errors import one_line
from ..handle import RunHandle
from ..warm_up import compile_in_background
from .calls import Call
from .controls import RunControls
from .docking import RemovalWatch
from .form import ModeForm
from .forms import advanced_section, align_labels, make_scrollable
from .saving import save_run
from .status import problem_text, status_text


class RunWidget(ModeForm):
    """A mode's form with the buttons that start and control its runs.

    It shows the inputs and main settings, then the buttons, and then the other settings in a
    collapsed section. One press of Run may queue several runs, which take place in turn.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._handle: RunHandle | None = None
        self._call: Call | None = None
        self._queued_calls: list[Call] = []
        self._earlier: list[RunHandle] = []  # the finished runs of the same press of Run
        self._controls = controls = RunControls()
        align_labels(self)
        self.native.layout().addWidget(controls.native)
        self.native.layout().addWidget(advanced_section(self._advanced))
        self.native.layout().addStretch()
        make_scrollable(self.native)

        controls.run.clicked.connect(self.run)
        controls.pause.clicked.connect(self._toggle_pause)
        controls.cancel.clicked.connect(self._cancel)
        controls.more.clicked.connect(self._more)
        controls.copy.clicked.connect(self._copy)
        controls.save.clicked.connect(lambda: self._save(whole=True))
        controls.export.clicked.connect(lambda: self._save(whole=False))
        controls.sharpness.changed.connect(self._sharpen)
        for event, callback in self._connections():
            event.connect(callback)
        self._watch = RemovalWatch(self.native, self._on_removed)
        self._on_layers_changed()
        self._follow_selection()
        compile_in_background(self.mode)

    def _connections(self) -> list[tuple[Any, Any]]:
        """Return the (event, callback) pairs that are connected while the widget is docked."""
        layers = self._viewer.layers
        changes = layers.events.inserted, layers.events.removed, layers.events.renamed
        selection = layers.selection.events.active, self._follow_selection
        return [*((event, self._on_layers_changed) for event in changes), selection]

    def _on_layers_changed(self, _: Any = None) -> None:
        """Update the layer choices, and the buttons of an ended run whose layers may be gone."""
        self.reset_choices()
        self._suggest_inputs()
        if self._handle is not None and not self._handle.status.is_active:
            self._update_controls()

    def _on_removed(self) -> None:
        """Disconnect from the viewer, cancel any run, and drop all references to runs."""
        for event, callback in self._connections():
            event.disconnect(callback)
        self._cancel()
        self._handle = self._call = None
        self._earlier.clear()
        self._controls.show_state(None)

    def _update_controls(self) -> None:
        """Update the buttons and the status from the current run.

        If that has finished and another is queued, the next one is started. A run that has ended
        and has no layers left is released.
        """
        handle = self._handle
        if handle is not None and handle.state == "finished" and self._queued_calls:
            self._earlier.append(handle)
            self._start(self._queued_calls.pop(0))
            return
        self._controls.show_state(handle)
        if handle is None:
            return
        self._controls.status.value = status_text(handle, self._earlier, self._reword_for_form)
        if not handle.status.is_active and not handle.status.has_layers:
            self._handle = self._call = None  # frees the steps and the solver's state
            self._earlier.clear()

    def _call_reporting_errors(self, action: Callable[[], object]) -> None:
        """Call `action`, and show an error in the user's input as a status and a notification."""
        try:
            action()
        except (ValueError, TypeError, OSError) as error:
            message = self._reword_for_form(one_line(error))
            self._controls.status.value = problem_text(message)
            notifications.show_error(message)

    def _start(self, call: Call) -> None:
        """Start one run, and make it the one that the buttons control."""
        # A rectangle's result is best seen on top of its image.
        in_grid = self._side_by_side.value and not isinstance(self._region.value, Shapes)
        shown = self._per_step.value, in_grid, self._update_controls, self._reword_for_form
        self._handle, self._call = RunHandle(self._viewer, call.request, *shown), call
        self._update_controls()

    def _start_all(self) -> None:
        """Start the first of the runs that the form describes, and queue the others."""
        first, *self._queued_calls = self._make_calls()
        self._earlier.clear()
        self._controls.centre_sharpness()
        self._start(first)

    def run(self) -> None:
        """Do what the Run button does. It is ignored while a run is active."""
        if self._handle is None or not self._handle.status.is_active:
            self._call_reporting_errors(self._start_all)

    def _toggle_pause(self) -> None:
        """Pause the current run, or resume it if it is paused."""
        if (handle := self._handle) is not None:
            (handle.resume if handle.state == "paused" else handle.pause)()
            self._update_controls()

    def _cancel(self) -> None:
        """Cancel the current run, and drop those that are queued."""
        self._queued_calls.clear()
        if self._handle is not None:
            self._handle.cancel()

    def _more(self) -> None:
        """Continue the ended run by the number of steps in the spin box."""
        if (handle := self._handle) is not None and not handle.status.is_active:
            self._controls.centre_sharpness()
            self._call_reporting_errors(lambda: handle.more(self._controls.count.value))
            if handle.status.is_active:
                self._update_controls()

    def _sharpen(self) -> None:
        """Apply the sharpness slider to each finished run of the last press of Run."""
        for handle in [*self._earlier, self._handle]:
            if handle is not None and handle.state == "finished" and handle.status.has_layers:
                handle.sharpen(self._controls.sharpness.value / self._controls.sharpness.max)
        self._update_controls()

    def _save(self, whole: bool) -> None:
        """Ask for a path, and save the `whole` run or else export one of its images."""
        if self._handle is not None and self._handle.space is not None:
            save_run(self.native, self._handle.space, whole, images=not whole)

    def _code(self) -> str:
        """Return Python code that repeats the run which the form now describes.

        If that is the last run, and it was cut short or continued, the code asks for the steps that
        it actually took.
        """
        call, handle = self._make_call(), self._handle
        if handle is None or handle.space is None or self._call is None or handle.status.is_active:
            return call.code()
        is_as_planned = handle.state == "finished" and not handle.status.was_continued
        if is_as_planned or call.code() != self._call.code():
            return call.code()
        return call.code(steps=len(handle.space), growth=handle.space.settings["growth"])

    def _copy(self) -> None:
        self._call_reporting_errors(lambda: QApplication.clipboard().setText(self._code()))
