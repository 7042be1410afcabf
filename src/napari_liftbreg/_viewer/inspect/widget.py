"""The Inspect widget, which chooses the run, keeps the pages up to date, and saves."""

import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QSizePolicy, QTabWidget

from ..._runtime.errors import one_line
from .. import views
from ..exports import folder_of_run
from ..host import require_viewer
from ..kept import channels_as_selected
from ..link import Link, link_of
from ..styles import title_of
from ..widgets.controls import button, keep_narrow, row, status_label
from ..widgets.docking import DockWatch
from ..widgets.fields import layer_field
from ..widgets.forms import SPACING, make_scrollable
from ..widgets.manual import help_button
from ..widgets.saving import ask_and_save, ask_and_write
from ..widgets.status import problem_text
from .compare import ComparePage
from .page import InspectedRun, runs_in
from .profile import ProfilePage
from .scale_filter import FilterPage
from .steps import PixelPage, StepsPage

_REFRESH_MILLISECONDS = 30
_HEIGHTS = 250, 2000  # for a plot that can be read, and whatever the other docks leave
# What layers announce that can change a plot. Dragging a shape only sends `highlight`.
_RELEVANT_EVENTS = {"inserted", "removed", "renamed", "data", "highlight", "scale", "translate"}


class InspectWidget(Container):
    """The dock widget with a choice of run, a tab for each page, and buttons for export."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        self._viewer = viewer = require_viewer(napari_viewer)
        self._run = layer_field("run", "The run to look at.", lambda: runs_in(viewer))
        self._heading, self._tabs = status_label(), QTabWidget()
        self._pixel, self._filter = PixelPage(viewer), FilterPage(viewer)
        self._pages = [
            StepsPage(viewer),
            ProfilePage(viewer),
            self._pixel,
            self._filter,
            ComparePage(viewer),
        ]
        self._png = button("png", "Export PNG…", "Save this plot as a picture.")
        self._csv = button("csv", "Export CSV…", "Save this plot's numbers as a table.")
        self._save = button("save", "Save run…", "Save the whole run, or export its images.")
        self._buttons = row(
            self._png, self._csv, self._save, help_button(self.native, "inspecting.md")
        )
        self._selected: weakref.ref[Link] | None = None
        self._timer = QTimer(self.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._refresh)

        self.append(row(self._run, self._heading))
        self._heading.native.setWordWrap(False)
        keep_narrow(self._heading)
        self.native.layout().setSpacing(SPACING)
        for page in self._pages:
            self._tabs.addTab(page, page.title)
            page.form.changed.connect(self._schedule_refresh)
        self.native.layout().addWidget(self._tabs, 1)
        make_scrollable(self.native)
        self._buttons.margins = (6, 0, 6, 3)
        self.native.layout().setSpacing(0)
        self.native.layout().addWidget(self._buttons.native)  # below what scrolls, so always seen
        self._fit_to_page()
        self._tabs.currentChanged.connect(self._fit_to_page)
        self._tabs.currentChanged.connect(self._refresh)
        self._run.changed.connect(self._schedule_refresh)
        self._png.clicked.connect(self._export_png)
        self._csv.clicked.connect(self._export_csv)
        self._save.clicked.connect(self._save_run)
        for event, callback in self._connections():
            event.connect(callback)
        viewer.mouse_drag_callbacks.append(self._on_mouse)
        self._watch = DockWatch(self.native, self._on_removed, lambda: _HEIGHTS)
        self._refresh()

    def _fit_to_page(self, _: Any = None) -> None:
        """Let the tabs ask only for the height of the visible page, and not of the tallest."""
        policy = QSizePolicy.Policy
        for page in self._pages:
            is_shown = page is self._tabs.currentWidget()
            page.setSizePolicy(policy.Preferred, policy.Preferred if is_shown else policy.Ignored)

    def _connections(self) -> list[tuple[Any, Any]]:
        """Return the (event, callback) pairs that are connected while the widget is docked."""
        viewer = self._viewer
        others = (
            viewer.dims.events.point,
            viewer.events.theme,
            viewer.layers.selection.events.active,
        )
        return [
            (viewer.layers.events, self._on_layers),
            *((one, self._schedule_refresh) for one in others),
        ]

    def _on_removed(self) -> None:
        """Disconnect from the viewer, and drop all references to runs."""
        self._timer.stop()
        for event, callback in self._connections():
            event.disconnect(callback)
        if self._on_mouse in self._viewer.mouse_drag_callbacks:
            self._viewer.mouse_drag_callbacks.remove(self._on_mouse)
        for page in self._pages:
            page.release_run()

    def _on_layers(self, event: Any) -> None:
        if event.type in _RELEVANT_EVENTS:
            self._schedule_refresh()

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        """Pass a mouse drag on to the Pixel page, and refresh when it ends."""
        yield from self._pixel.watch_click(event)
        self._schedule_refresh()

    def _schedule_refresh(self, _: Any = None) -> None:
        """Refresh shortly, so that a burst of events causes only one refresh."""
        if not self._timer.isActive():
            self._timer.start(_REFRESH_MILLISECONDS)

    def _inspected_run(self) -> InspectedRun | None:
        """Update the list of runs, and return the chosen one or None.

        A run is chosen as soon as one of its layers is selected, as a new run's are.
        """
        runs, selected = runs_in(self._viewer), views.selected_run(self._viewer)
        chosen = None if self._run.value is None else link_of(self._run.value)
        if selected is not None and selected is not (self._selected and self._selected()):
            chosen, self._selected = selected, weakref.ref(selected)
        with self._run.changed.blocked():
            self._run.reset_choices()
            for layer in runs:
                if link_of(layer) is chosen:
                    self._run.value = layer
        link = None if self._run.value is None else link_of(self._run.value)
        return None if link is None else InspectedRun(self._viewer, link)

    def _refresh(self, _: Any = None) -> None:
        """Update the heading, the buttons, the visible page and the filter's preview."""
        inspected, current = self._inspected_run(), self._tabs.currentWidget()
        for page in self._pages:
            if inspected is None or (page.inspected and page.inspected.link is not inspected.link):
                page.release_run()
            page.inspected = inspected
            page.form.reset_choices()
        self._tabs.setEnabled(inspected is not None)
        self._save.enabled = inspected is not None
        self._heading.value = "Start or open a run."
        if inspected is not None and not len(inspected.space):
            self._tabs.setEnabled(False)
            self._heading.value = "This run kept only its result."
        elif inspected is not None:
            space, step = inspected.space, inspected.step
            self._heading.value = f"Step {step + 1} of {len(space)}, " + (
                f"time {space.times[step]:.3g}" if space.converged[step] else "not converged"
            )
            self._heading.tooltip = f"The step's relative duality gap is {space.gaps[step]:.1e}."
            # The filter's preview stays live behind the other pages.
            for page in dict.fromkeys([current, self._filter]):
                try:
                    page.refresh(inspected)
                except (ValueError, OSError) as error:  # a store may be damaged, or gone
                    page.note.value = problem_text(one_line(error))
        self._png.enabled = self._csv.enabled = bool(
            current.plot is not None and current.plot.columns
        )

    def _export_plot(self, entry: str, save: Callable[[Path], None]) -> None:
        """Ask for a file name for the current plot, and `save` it there."""

        def write(path: Path, _: str) -> str:
            save(path)
            return f"Wrote “{path.name}”."

        if (inspected := self._inspected_run()) is not None:
            name = f"{title_of(inspected.space)} {self._tabs.currentWidget().title.lower()}"
            folder = folder_of_run(self._viewer, inspected.link)
            ask_and_write(self.native, folder, {entry: name}, write)

    def _export_png(self) -> None:
        self._export_plot("Picture (*.png)", self._tabs.currentWidget().plot.save_png)

    def _export_csv(self) -> None:
        self._export_plot("Table (*.csv)", self._tabs.currentWidget().plot.save_csv)

    def _save_run(self) -> None:
        if (inspected := self._inspected_run()) is not None:
            links = channels_as_selected(self._viewer, inspected.link)
            ask_and_save(self.native, self._viewer, links, whole=True, images=True)
