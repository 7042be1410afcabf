"""A real viewer, and a user who clicks in it."""

import gc
import threading

import napari
import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton

from napari_liftbreg._iteration.bregman import Bregman
from napari_liftbreg._runtime.monitor import report

LONG = 120_000  # milliseconds; a cold cache compiles first


def run_threads():
    return [one for one in threading.enumerate() if one.name.startswith("liftbreg")]


@pytest.fixture(scope="session")
def shared_viewer(qapp):
    viewer = napari.Viewer()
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

    @property
    def messages(self):
        return [record.message for record in notification_manager.records]


@pytest.fixture
def user(viewer, qtbot):
    return User(viewer, qtbot)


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
