"""A real viewer, and a user who clicks in it."""

import gc
import threading
from pathlib import Path
from unittest import mock

import napari
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.utils.notifications import notification_manager
from npe2 import PluginManager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QPushButton

from napari_liftbreg._iteration.bregman import Bregman
from napari_liftbreg._runtime.monitor import report

LAPTOP = 1366, 768
LONG = 120_000  # milliseconds; a cold cache compiles first


def run_threads():
    return [one for one in threading.enumerate() if one.name.startswith("liftbreg")]


@pytest.fixture(scope="session")
def shared_viewer(qapp):
    viewer = napari.Viewer()
    viewer.window.resize(*LAPTOP)
    gc.freeze()  # napari collects garbage for each removed layer, which is slow with torch loaded
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(shared_viewer, qtbot):
    """Opening a window takes seconds, so the tests share one and leave it empty."""
    notification_manager.records.clear()
    yield shared_viewer
    shared_viewer.window.remove_dock_widget("all")
    shared_viewer.dims.ndisplay, shared_viewer.canvas.grid.enabled = 2, False
    shared_viewer.layers.clear()
    qtbot.waitUntil(lambda: not run_threads(), timeout=LONG)
    qtbot.wait(50)
    shared_viewer.dims.reset()
    gc.collect()


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot

    def open(self, name):
        return self.viewer.window.add_plugin_dock_widget("napari-liftbreg", name)[1]

    def button(self, widget, text):
        (found,) = [b for b in widget.native.findChildren(QPushButton) if b.text() == text]
        return found

    def click(self, widget, text):
        self.qtbot.mouseClick(self.button(widget, text), Qt.MouseButton.LeftButton)

    def fill(self, widget, **texts):
        for name, text in texts.items():
            widget._fields[name].value = text

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=LONG)

    def wait(self, widget):
        self.until(self.button(widget, "Run").isEnabled)

    def choose(self, field, text):
        assert field.native.findText(text) >= 0
        field.native.setCurrentText(text)

    def select(self, *layers):
        self.viewer.layers.selection.clear()
        self.viewer.layers.selection.update(layers)

    def drop(self, *paths):
        """Open files as napari does when they are dropped on it."""
        return [layer for path in paths for layer in self.viewer.open(path, plugin="napari")]

    def paste(self, widget):
        """Copy the widget's code, run it as the console would, and return its variables."""
        self.click(widget, "Copy as Python")
        names = {"viewer": self.viewer}
        exec(QApplication.clipboard().text(), names)
        return names

    def write(self, widget, text, folder, entry=""):
        """Press a button that asks for a file, take the proposed name, and return the file."""
        before = set(folder.iterdir())

        def answer(parent, title, proposed, entries):
            self.proposed, self.entries = Path(proposed), entries.split(";;")
            chosen = next(one for one in self.entries if one.startswith(entry))
            return str(folder / self.proposed.name), chosen

        with mock.patch.object(QFileDialog, "getSaveFileName", answer):
            self.click(widget, text)
        (path,) = set(folder.iterdir()) - before
        return path

    def canvas(self):
        """The pixels that the user sees."""
        return self.viewer.screenshot(flash=False)[..., :3].astype(float)

    def cells(self):
        """The names of the layers in the grid, row by row."""
        grid, layers = self.viewer.canvas.grid, self.viewer.layers
        rows = {}
        for (row, _), indices in grid.iter_viewboxes(layers):
            rows.setdefault(row, []).extend(layers[k].name for k in indices)
        return list(rows.values())

    def delete_outputs(self):
        for layer in [one for one in self.viewer.layers if "liftbreg" in one.metadata]:
            self.viewer.layers.remove(layer)

    def visible(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def run(self, widget, **texts):
        self.fill(widget, **texts)
        self.click(widget, "Run")
        self.wait(widget)

    def layer(self, role):
        found = [one for one in self.viewer.layers if one.metadata.get("liftbreg_role") == role]
        return found[-1] if found else None

    def until_steps(self, count):
        self.until(lambda: self.layer("iterates") and len(self.layer("iterates").data) == count)

    def status(self, widget):
        return widget._controls.status.value

    def details(self, widget):
        return widget._controls.details.value

    @property
    def messages(self):
        return [record.message for record in notification_manager.records]


class WindowlessUser(User):
    def __init__(self, viewer, qtbot):
        super().__init__(viewer, qtbot)
        self.widgets = []

    def open(self, name):
        contributions = PluginManager.instance().get_manifest("napari-liftbreg").contributions
        (found,) = [one for one in contributions.widgets if one.display_name == name]
        self.widgets.append(found.get_callable()(self.viewer))
        self.widgets[-1].native.show()
        return self.widgets[-1]


@pytest.fixture
def user(viewer, qtbot):
    return User(viewer, qtbot)


@pytest.fixture
def model_user(qtbot, monkeypatch):
    """A user of widgets on a viewer without a window, which is much quicker."""
    model = ViewerModel()
    PluginManager.instance().discover()
    notification_manager.records.clear()
    monkeypatch.setattr(napari, "current_viewer", lambda: model)
    user = WindowlessUser(model, qtbot)
    yield user
    for widget in user.widgets:
        widget.native.close()
    qtbot.waitUntil(lambda: not run_threads(), timeout=LONG)


class Turnstile:
    """Holds every run in mid-step once it has done `allowed` steps, or makes it fail there."""

    allowed, error = 2, None

    def open(self):
        self.allowed = np.inf


@pytest.fixture
def turnstile(monkeypatch):
    gate, solve = Turnstile(), Bregman.solve

    def held(self, k):
        while k > gate.allowed:
            if gate.error is not None:
                raise gate.error
            report("solving", 0.5)
            threading.Event().wait(0.005)
        return solve(self, k)

    monkeypatch.setattr(Bregman, "solve", held)
    return gate


@pytest.fixture
def midway(user, viewer, noisy, turnstile):
    """The Denoise widget, in the third of five steps."""
    viewer.add_image(noisy, name="noisy")
    widget = user.open("Denoise")
    user.fill(widget, steps="5")
    user.click(widget, "Run")
    user.until_steps(2)
    return widget
