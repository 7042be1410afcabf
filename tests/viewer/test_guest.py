"""After a run the user sees the result, and all else is as it was."""

import csv
import threading

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog
from support import rmse, square_scene

import napari_liftbreg as lb


@pytest.fixture
def channels(viewer, noisy):
    return viewer.add_image(np.stack([noisy, noisy[::-1], 1 - noisy]), channel_axis=0, gamma=0.7)


@pytest.mark.slow
def test_one_press_denoises_a_composite_and_leaves_it_one(user, viewer, channels):
    widget = user.open("Denoise")
    viewer.layers.selection.active = channels[1]
    assert widget.image.value is channels[1]
    viewer.layers.select_all()
    user.run(widget, steps="3")
    assert not viewer.canvas.grid.enabled
    for channel in channels:
        result = viewer.layers[f"{channel.name} result"]
        assert result.visible and not channel.visible
        for name in ("colormap", "blending", "contrast_limits", "gamma"):
            assert getattr(result, name) == getattr(channel, name)
    assert viewer.layers.selection.active is result
    assert user.status(widget) == "Finished: 3 channels."


@pytest.mark.slow
def test_the_grid_is_labelled_and_given_back(user, viewer, noisy):
    source, widget = viewer.add_image(noisy), user.open("Denoise")
    viewer.canvas.grid.shape, viewer.scene.camera.zoom = (1, -1), 40
    user.run(widget, steps="2")
    assert viewer.canvas.grid.enabled
    assert viewer.scene.camera.zoom == 40
    assert all(layer.name_overlay.visible for layer in viewer.layers)
    user.run(widget, tv="anisotropic")
    assert "tv=anisotropic" in user.layer("result").name
    while len(viewer.layers) > 1:
        viewer.layers.pop(1)
    assert (viewer.canvas.grid.enabled, viewer.canvas.grid.shape) == (False, (1, -1))
    assert not source.name_overlay.visible
    user.run(widget)
    viewer.add_shapes()
    assert not viewer.canvas.grid.enabled
    assert user.messages == []


@pytest.mark.slow
def test_steps_have_an_axis_of_their_own(user, viewer, noisy):
    viewer.add_image(np.zeros((20, 8, 8)), axis_labels=tuple("tyx"), scale=(5, 1, 1))
    viewer.dims.set_current_step(0, 17)
    viewer.add_image(noisy)
    widget = user.open("Denoise")
    user.run(widget)
    space, dims = lb.from_layer(user.layer("result")), viewer.dims
    assert (dims.axis_labels[:2], dims.nsteps[1], dims.current_step[1]) == (("step", "t"), 20, 17)
    assert f"Step {dims.current_step[0]} is recommended" in user.status(widget)
    shown = np.rint(user.layer("iterates").world_to_data(dims.point)[:2]).astype(int)
    np.testing.assert_array_equal(user.layer("iterates").data[*shown], space.iterates[space.chosen])
    dims.set_current_step(0, 0)
    assert dims.current_step[0] == 1


@pytest.mark.slow
def test_the_pair_stays_and_can_be_swapped(user, viewer):
    left, right, truth = (
        viewer.add_image(one, name=name)
        for one, name in zip(square_scene(), ("a", "b", "disp0GT"), strict=True)
    )
    widget = user.open("Stereo")
    assert widget.truth.value is truth
    user.click(widget, "Swap views")
    assert (widget.left.value, widget.right.value) == (right, left)
    user.click(widget, "Swap views")
    user.run(widget, steps="2")
    assert (widget.left.value, widget.right.value, widget.truth.value) == (left, right, truth)


@pytest.mark.slow
def test_two_docks_fit_a_laptop(user, viewer, noisy, qtbot):
    viewer.add_image(noisy)
    widget = user.open("Denoise")
    user.open("Inspect")
    user.run(widget)
    user.click(widget, "▸ Advanced")
    qtbot.wait(100)
    least = widget.native.window().minimumSizeHint()
    assert least.height() <= 700 and least.width() <= 1366


@pytest.mark.slow
def test_a_reopened_run_looks_as_it_ended(user, viewer, channels, tmp_path, monkeypatch):
    del viewer.layers[1:]
    widget = user.open("Denoise")
    user.run(widget)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "run"), ""))
    for text in ("Save run…", "Export result…"):
        user.click(widget, text)
    np.testing.assert_array_equal(iio.imread(tmp_path / "run.tif"), user.layer("result").data)
    step = viewer.dims.current_step[0]
    viewer.layers.clear()
    viewer.open(tmp_path / "run.zarr", plugin="napari-liftbreg")
    assert (viewer.dims.current_step[0], viewer.canvas.grid.enabled) == (step, True)
    assert user.layer("input").colormap == user.layer("result").colormap == channels[0].colormap
    assert viewer.layers.selection.active is user.layer("result")


def test_other_folders_go_to_naparis_reader(viewer, tmp_path):
    for k in range(3):
        iio.imwrite(tmp_path / f"{k}.png", np.full((8, 9), k, "u1"))
    assert viewer.open(tmp_path, plugin="napari-liftbreg")[0].data.shape == (3, 8, 9)


@pytest.mark.slow
def test_what_the_user_has_kept_is_never_changed(user, viewer, noisy):
    viewer.add_image(noisy)
    widget, inspect = user.open("Denoise"), user.open("Inspect")
    user.run(widget, steps="3")
    data, state, _ = user.layer("iterates").as_layer_data_tuple()
    duplicate = viewer.add_image(data, **state | {"name": "copy"})
    inspect._filter.preview.value = True
    user.until(lambda: user.layer("filtered"))
    kept = user.layer("filtered")
    kept.name, before = "mine", kept.data
    values = before.copy()
    inspect._filter.band.value = (1, 2)
    user.until(lambda: user.layer("filtered") is not kept)
    user.click(widget, "More steps")
    user.wait(widget)
    assert len(widget._work.drivers[0].space) == 6
    assert kept.data is before and len(duplicate.data) == 3
    np.testing.assert_array_equal(kept.data, values)


def test_the_result_gets_smoother_and_sharper(user, viewer, noisy):
    viewer.add_image(noisy)
    widget, distances = user.open("Denoise"), []
    user.run(widget)
    for position in (-8, 0, 8):
        widget._results.sharpness.value = position
        distances.append(rmse(user.layer("result").data, noisy))
        assert lb.from_layer(user.layer("result")).result is user.layer("result").data
    assert distances[0] > distances[1] > distances[2]
    assert distances[1] == rmse(lb.denoise(noisy).result, noisy)


def test_a_colour_results_thumbnail(viewer, noisy):
    image = (200 * np.dstack([noisy, noisy / 2, 1 - noisy]).clip(0, 1)).astype("u1")
    result, *_ = lb.show(lb.denoise(viewer.add_image(image), steps=3))
    result.refresh()
    assert 30 < result.thumbnail[8:24, 8:24, :3].mean() < 150


@pytest.mark.parametrize("name", ["=1+1", "distance"])
@pytest.mark.slow
def test_a_layers_name_as_a_heading(user, viewer, noisy, tmp_path, name):
    other = viewer.add_image(noisy, name=name)
    lb.show(lb.denoise(noisy, steps=2))
    widget = user.open("Inspect")
    widget._tabs.setCurrentIndex(1)
    page = widget._tabs.currentWidget()
    page.reference.value = other
    user.click(widget, "Add a line")
    user.until(lambda: page.plot.columns)
    page.plot.save_csv(tmp_path / "a.csv")
    headings = next(csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()))
    assert headings == ["distance", f"layer {name}", "step 1", "step 2", "result"]


def test_messages_speak_of_fields(user, viewer):
    viewer.add_image(np.zeros((3, 9, 9)))
    widget = user.open("Denoise")
    user.run(widget)
    (message,) = user.messages
    for text in (user.status(widget), message):
        assert "channel axis" in text and "_" not in text and "None" not in text


def test_cancel_does_not_wait_for_a_slow_input(user, viewer):
    may_go, is_reading = threading.Event(), threading.Event()

    def slow(block):
        if threading.current_thread() is not threading.main_thread():
            is_reading.set()
            may_go.wait(60)
        return block

    run = lb.stream("denoise", da.ones((40, 40)).map_blocks(slow, meta=np.empty((0, 0))))
    user.until(is_reading.is_set)
    run.cancel()
    run.wait(30)
    assert run.state == "cancelled"
    may_go.set()
