import imageio.v3 as iio
import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtWidgets import QFileDialog
from support import rmse

import napari_liftbreg as lb


@pytest.fixture(params=["fresh", pytest.param("loaded", marks=pytest.mark.slow)])
def space(request, viewer, noisy, tmp_path):
    space = lb.denoise(viewer.add_image(noisy, scale=(2, 2), translate=(10, 20)), steps=5)
    space.save(tmp_path / "run.zarr")
    lb.show(lb.load(tmp_path / "run.zarr") if request.param == "loaded" else space)
    return space


def page(widget, title):
    widget._tabs.setCurrentIndex([one.title for one in widget._pages].index(title))
    return widget._tabs.currentWidget()


def test_the_profile_follows_its_line(user, viewer, space):
    widget = user.open("Inspect")
    plot = page(widget, "Profile").plot
    user.click(widget, "Add a line")
    user.until(lambda: plot.columns)
    np.testing.assert_array_equal(plot.columns["step 4"], space.iterates[3, 31])
    viewer.layers[-1].data = [np.array([[5, 17], [68, 17]])]
    user.until(lambda: len(plot.columns["distance"]) == 64)
    np.testing.assert_array_equal(plot.columns["input"], space.source[:, 7])


def test_a_click_on_the_spectrum_moves_the_slider(user, viewer, space, qtbot):
    plot = page(user.open("Inspect"), "Spectrum").plot
    qtbot.wait(100)
    dot = plot.getViewBox().mapViewToScene(QPointF(np.log10(space.times[1]), space.spectrum[1]))
    qtbot.mouseClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=plot.mapFromScene(dot))
    assert viewer.dims.current_step[0] == 2


def test_a_clicked_pixel(user, viewer, space, qtbot):
    plot = page(user.open("Inspect"), "Pixel").plot
    viewer.scene.camera.center, viewer.scene.camera.zoom = (50, 80), 20
    qtbot.wait(100)
    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=QPoint(canvas.rect().center()))
    user.until(lambda: plot.columns)
    np.testing.assert_array_equal(plot.columns["value"], space.iterates[:, 20, 30])


def test_filters_and_the_scale_map(user, space):
    widget = user.open("Inspect")
    controls = page(widget, "Filter")
    controls.preview.value = True
    user.until(lambda: user.layer("filtered"))
    np.testing.assert_allclose(user.layer("filtered").data, space.source, atol=1e-5)
    band = space.iterates[3] - space.iterates[1]
    controls.band.value = (3, 4)
    for kind, expected in {
        "band-pass": band,
        "band-stop": space.source - band,
        "low-pass": space.iterates[3],
        "high-pass": space.source - space.iterates[1],
    }.items():
        controls.kind.value = kind
        user.until(lambda expected=expected: rmse(user.layer("filtered").data, expected) < 1e-6)
    user.click(widget, "Add scale map")
    np.testing.assert_array_equal(
        user.layer("scale map").data, abs(space.differences).argmax(0) + 1
    )


def test_two_runs_are_compared(user, noisy, space):
    other = lb.denoise(noisy, steps=4, tv="anisotropic")
    lb.show(other)
    widget = user.open("Inspect")
    errors = page(widget, "Compare").plot.columns["rmse"]
    np.testing.assert_allclose(
        errors, list(map(rmse, other.iterates, space.iterates[:4], strict=True)), rtol=1e-4
    )
    user.click(widget, "Subtract steps")
    np.testing.assert_array_equal(
        user.layer("comparison").data, other.iterates - space.iterates[:4]
    )


@pytest.mark.slow
def test_exports(user, viewer, space, tmp_path, monkeypatch):
    widget = user.open("Inspect")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "out"), ""))
    viewer.theme = "light"
    user.until(lambda: widget._pages[0].plot.backgroundBrush().color().lightness() > 128)
    for text in ("Export PNG…", "Export CSV…", "Save run…"):
        user.click(widget, text)
    viewer.theme = "dark"
    assert iio.imread(tmp_path / "out.png").mean() > 128
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["tv_energy"], space.tv_energies)
    np.testing.assert_array_equal(lb.load(tmp_path / "out.zarr").iterates, space.iterates)


@pytest.mark.slow
def test_plots_are_live_and_outlive_their_run(user, viewer, midway, turnstile):
    plot = page(user.open("Inspect"), "Spectrum").plot
    assert len(plot.columns["step"]) == 2
    turnstile.allowed = 4
    user.until(lambda: len(plot.columns["step"]) == 4)
    viewer.layers.clear()
    user.until(lambda: not plot.columns)
