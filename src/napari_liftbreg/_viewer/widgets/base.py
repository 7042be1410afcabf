"""The base class of the widgets that start and control a mode's runs."""

import functools
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar

from napari.layers import Shapes
from napari.utils import notifications
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from ..._runtime.errors import one_line
from .. import views
from ..driver import RunDriver
from ..link import Link, Origin, channels_of
from ..recipe import INPUT_CHANGED, script_of_origins, script_of_run
from ..warm_up import compile_in_background
from .calls import Call, origins_of
from .controls import StartControls, button, row
from .docking import DockWatch
from .folder_form import FolderForm
from .forms import AdvancedSection, compact, make_scrollable, order_tabs
from .manual import help_button
from .result_controls import ResultControls
from .status import Status, problem_text, run_status
from .work import FolderWork, Runs

_POLL_MILLISECONDS = 50
# The solver's state takes more memory than the steps, so only so many presses of Run keep it.
_CONTINUABLE_RUNS = 3
# A layer's events after which the form may have something else to say about its axes and sizes.
_AXIS_EVENTS = "axis_labels", "scale", "units", "data"


class RunWidget(FolderForm):
    """A mode's form, with the controls that start its runs and those that act on the selected one.

    A subclass names its `mode` and its `page` of the manual.
    """

    page: ClassVar[str]
    adjustable: ClassVar[tuple[str, ...]] = ()  # the settings that can be changed after a run

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._work: Runs | FolderWork | None = None  # while it goes on, or its status is shown
        self._remark = ""  # about the last action, as rich text
        self._recent: deque[list[weakref.ref[RunDriver]]] = deque()
        self._height = 0  # of the whole form, at the last refresh
        compact(self)
        self._controls = controls = StartControls(self._own_buttons())
        self._results = self._result_controls()
        about = "Copy code for the console that gives the selected run, or else runs this form."
        self._copy_button = button("copy", "Copy as Python", about)
        self._last_row = row(self._copy_button, help_button(self.native, self.page))
        self._section = AdvancedSection(self._advanced, self._last_row.native)
        for native in (controls.native, self._results.native, self._section):
            self.native.layout().addWidget(native)
        self.native.layout().addStretch()
        self._scroll = make_scrollable(self.native)
        order_tabs(self._scroll.widget())
        self._timer = QTimer(self.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._poll)

        controls.run.clicked.connect(self.run)
        controls.folder.clicked.connect(lambda: self._attempt(self._start_folder))
        controls.pause.clicked.connect(self._toggle_pause)
        controls.cancel.clicked.connect(self._cancel)
        self._results.more.clicked.connect(lambda: self._attempt(self._more))
        self._copy_button.clicked.connect(lambda: self._attempt(self._copy))
        for event, callback in self._connections():
            event.connect(callback)
        self._watch = DockWatch(self.native, self._on_removed, self._heights)
        self._on_layers_changed()
        self._on_selection_changed()
        compile_in_background(self.mode)

    def _own_buttons(self) -> list[Any]:
        """Return the widget's further buttons, which go beside Run."""
        return []

    def _result_controls(self) -> ResultControls:
        """Create the controls that act on the selected run."""
        return ResultControls(self._viewer, self._say)

    def _heights(self) -> tuple[int, int]:
        """Return the height down to the status, and that of the whole form."""
        content = self._scroll.widget()
        whole = content.layout().totalHeightForWidth(content.width())
        whole = max(whole, content.minimumSizeHint().height())
        return self._controls.native.y() + self._controls.native.sizeHint().height() + 4, whole + 4

    def _connections(self) -> list[tuple[Any, Any]]:
        """Return the (event, callback) pairs that are connected while the widget is docked."""
        layers = self._viewer.layers
        changes = layers.events.inserted, layers.events.removed, layers.events.renamed
        return [
            *((event, self._on_layers_changed) for event in changes),
            (layers.selection.events.changed, self._on_selection_changed),
            (layers.events, self._on_layer_event),
            (self._viewer.dims.events.axis_labels, self._on_axes_changed),
        ]

    def _on_layer_event(self, event: Any) -> None:
        if event.type in _AXIS_EVENTS and any(
            one is event.sources[0] for one in self._chosen_layers()
        ):
            self._on_axes_changed()
        self._refresh_soon()

    def _on_axes_changed(self, _: Any = None) -> None:
        self._show_relevant()

    def _on_layers_changed(self, _: Any = None) -> None:
        self.reset_choices()
        self._suggest_inputs()

    def _on_selection_changed(self, _: Any = None) -> None:
        """Turn to the selected layers. What was said of ended work on others is dropped."""
        self._follow_selection()
        work, link = self._work, self._selected_run()
        links = [] if link is None else channels_of(self._viewer, link)
        if work is not None and not work.is_active and not work.is_about(links):
            self._work = None
        self._remark = ""
        self._refresh()

    def _on_removed(self) -> None:
        """Disconnect from the viewer, cancel any work, and drop all references to runs."""
        for event, callback in self._connections():
            event.disconnect(callback)
        self._timer.stop()
        self._cancel()
        self._work = None
        self._results.show_run(None, is_busy=False)

    def _selected_run(self) -> Link | None:
        """Return the selected run, if it is one of this widget's mode."""
        link = views.selected_run(self._viewer)
        return link if link is not None and link["mode"] == self.mode.name else None

    @property
    def _is_busy(self) -> bool:
        return self._work is not None and self._work.is_active

    def _refresh_soon(self, _: Any = None) -> None:
        if not self._timer.isActive():
            self._timer.start(_POLL_MILLISECONDS)

    def _poll(self) -> None:
        """Let the work go on to its next run, and show its state."""
        if self._work is not None:
            try:
                self._work.poll()
            except (ValueError, RuntimeError) as error:  # a waiting run could not be continued
                self._report(error)
        self._refresh()

    def _refresh(self) -> None:
        """Bring the controls and the status up to date."""
        work, link, is_busy = self._work, self._selected_run(), self._is_busy
        links = [] if link is None else channels_of(self._viewer, link)
        if work is not None:
            status = work.status(self._reword_for_form)
        elif links:
            status = run_status([(one, one.driver) for one in links], 0, self._reword_for_form)
        else:
            status = Status()
        if self._remark:
            status = status._replace(lines=[self._remark, *status.lines[1:]])
        had_run = bool(self._results.links)
        self._controls.show_state(status, is_busy, work is not None and work.is_paused)
        self._results.show_run(link, is_busy and isinstance(work, Runs))
        last_height, self._height = self._height, self._heights()[1]
        has_outgrown_dock = self._height > max(last_height, self.native.height())
        if had_run != bool(links) or has_outgrown_dock:
            self._watch.ask_for_height()
        if is_busy or any(one.is_live for one in links):
            self._refresh_soon()
        elif isinstance(work, Runs) and not work.links and any(one.link for one in work.drivers):
            self._work = None  # its layers are gone, so this frees its steps and its state

    def _say(self, remark: str) -> None:
        """Show rich text about the last action in place of the status's first line."""
        self._remark = remark
        self._refresh()

    def _report(self, error: Exception) -> None:
        message = self._reword_for_form(one_line(error))
        self._remark = problem_text(message)
        notifications.show_error(message)

    def _attempt(self, action: Callable[[], object]) -> None:
        """Call `action`, and show an error in the user's input as a status and a notification."""
        self._remark = ""
        try:
            action()
        except (ValueError, TypeError, OSError) as error:
            self._report(error)
        self._refresh()

    def _start(self, call: Call, origin: Origin, per_step: bool, in_grid: bool) -> RunDriver:
        driver = RunDriver(
            self._viewer, call.request, per_step, in_grid, origin, self._reword_for_form
        )
        self._recent[-1].append(weakref.ref(driver))
        return driver

    def _drop_oldest_state(self) -> None:
        """Free the solver's state of the runs that the earliest remembered press of Run made."""
        for reference in self._recent.popleft():
            if (driver := reference()) is not None and not driver.is_active:
                driver.worker.drop_state()

    def _start_runs(self) -> None:
        """Start the first of the runs that the form describes, and queue the others."""
        calls = self._make_calls()
        self._questions.remember_for([call.inputs[0].layers[0] for call in calls])
        if len(self._recent) == _CONTINUABLE_RUNS:
            self._drop_oldest_state()
        self._recent.append([])
        # A rectangle's result is best seen on top of its image.
        in_grid = self._side_by_side.value and not isinstance(self._region.value, Shapes)
        start = functools.partial(self._start, per_step=self._per_step.value, in_grid=in_grid)
        pairs = zip(calls, origins_of(calls), strict=True)
        self._work = Runs([functools.partial(start, *pair) for pair in pairs])

    def run(self) -> None:
        """Do what the Run button does. It is ignored while a run is active."""
        if not self._is_busy:
            self._attempt(self._start_runs)

    def _start_folder(self) -> None:
        if self._is_busy:
            return
        links = self._results.selected_links[:1]
        adjusted = {name: link[name] for link in links for name in self.adjustable}
        if task := self._ask_for_folder_task(adjusted, self._results.selected_sharpness):
            self._work = FolderWork(task)

    def _toggle_pause(self) -> None:
        if self._work is not None:
            self._work.toggle_pause()
            self._refresh()

    def _cancel(self) -> None:
        if self._work is not None:
            self._work.cancel()

    def _more(self) -> None:
        """Continue each channel of the selected run by the number of steps in the spin box."""
        steps, links = self._results.count.value, self._results.links

        def go_on(driver: RunDriver) -> RunDriver:
            driver.more(steps)
            return driver

        if links and not self._is_busy:
            self._work = Runs([functools.partial(go_on, link.driver) for link in links])

    def _copy(self) -> None:
        """Copy the code of the selected run, or without one that of the form."""
        if links := self._results.selected_links:
            code, subject = script_of_run(self._viewer, links), "selected run"
        else:
            code, subject = script_of_origins(origins_of(self._make_calls())), "form"
        QApplication.clipboard().setText(code)
        self._remark = f"Copied the code of the {subject}."
        if INPUT_CHANGED in code:
            self._remark = problem_text("Copied, but the input has changed since the run.")
