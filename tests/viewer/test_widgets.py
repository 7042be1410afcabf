import json

import dask.array as da
import numba
import numpy as np
import pytest
from magicgui.widgets import Widget
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit, QSpinBox
from support import square_scene

import napari_liftbreg as lb
from napari_liftbreg._iteration.bregman import Bregman
from napari_liftbreg._runtime.cores import available_threads


@pytest.mark.parametrize("name", ["Denoise", "Stereo", "Focus", "Cost volume", "Inspect"])
def test_every_control_has_a_tooltip(user, name):
    widget = user.open(name)
    assert isinstance(widget, Widget)
    kinds = (QAbstractButton, QComboBox, QLineEdit, QSpinBox)
    controls = [one for kind in kinds for one in widget.native.findChildren(kind)]
    ours = [one for one in controls if hasattr(one, "_magic_widget")]
    assert len(ours) > 8
    assert [one._magic_widget.name for one in ours if not one.toolTip()] == []


@pytest.mark.parametrize(
    ("key", "count"),
    [("motorcycle", 3), ("discs", 1), ("micrograph", 1), ("pebble", 1), ("movie", 1)],
)
def test_samples(viewer, key, count):
    assert len(viewer.open_sample("napari-liftbreg", key)) == count


def test_a_run_lands_on_its_source(user, viewer, noisy):
    place = {"scale": (2, 2), "translate": (5, 7), "units": ("um", "um"), "axis_labels": ("y", "x")}
    source = viewer.add_image(noisy, rotate=20, **place)
    user.run(user.open("Denoise"))
    expected, iterates, differences = (
        lb.denoise(noisy),
        *map(user.layer, ("iterates", "differences")),
    )
    np.testing.assert_array_equal(iterates.data, expected.iterates)
    np.testing.assert_array_equal(differences.data, expected.differences)
    np.testing.assert_array_equal(user.layer("result").data, expected.result)
    assert differences.contrast_limits[0] == -differences.contrast_limits[1]
    for layer in (iterates, differences):
        assert (layer.units[1:], layer.axis_labels) == (source.units, ("step", "y", "x"))
        np.testing.assert_allclose(layer.data_to_world((0, 9, 4))[1:], source.data_to_world((9, 4)))
    assert json.loads(json.dumps(iterates.metadata))["liftbreg"]["steps"] == len(expected)
    assert viewer.dims.current_step[0] == expected.chosen + 1
    assert user.messages == []


@pytest.mark.slow
def test_steps_beside_a_volume_cause_no_warning_of_units(user, viewer, noisy):
    viewer.add_image(np.zeros((5, 8, 8)), units=("um",) * 3)
    widget = user.open("Denoise")
    widget._fields["image"].value = viewer.add_image(noisy, units=("um",) * 2)
    user.run(widget, steps="2")
    assert user.messages == []


def test_the_slider_follows_unless_moved_back(user, viewer, midway, turnstile):
    assert viewer.dims.current_step[0] == 2
    viewer.dims.set_current_step(0, 1)
    turnstile.allowed = 3
    user.until_steps(3)
    assert viewer.dims.current_step[0] == 1
    viewer.dims.set_current_step(0, 3)
    turnstile.allowed = 4
    user.until_steps(4)
    assert viewer.dims.current_step[0] == 4


@pytest.mark.slow
def test_pause_and_resume(user, midway, turnstile, qtbot):
    user.until(lambda: "Step 3 of 5, gap 5.0e-01, about" in user.status(midway))
    user.click(midway, "Pause")
    qtbot.wait(50)
    turnstile.open()
    qtbot.wait(200)
    assert len(user.layer("iterates").data) == 2
    assert "Paused" in user.status(midway)
    user.click(midway, "Resume")
    user.wait(midway)
    assert len(user.layer("iterates").data) == 5


@pytest.mark.slow
def test_cancel_keeps_the_steps_and_more_goes_on_from_them(user, midway, turnstile, noisy):
    user.click(midway, "Cancel")
    user.wait(midway)
    assert "2 steps kept" in user.status(midway)
    turnstile.open()
    midway._results.count.value = 12
    user.click(midway, "More steps")
    user.wait(midway)
    space = lb.from_layer(user.layer("iterates"))
    assert len(space) == 14
    np.testing.assert_array_equal(space.iterates[:5], lb.denoise(noisy, steps=5).iterates)
    copied = user.paste(midway)["space"]
    np.testing.assert_array_equal(copied.iterates, space.iterates)
    np.testing.assert_array_equal(copied.result, space.result)


def test_cancel_ends_a_step_that_would_never_end(user, viewer):
    viewer.add_image(np.random.default_rng(0).random((700, 700)))
    widget = user.open("Denoise")
    user.fill(widget, data_term="truncated", tol="1e-12", max_iterations="100000000")
    user.click(widget, "Run")
    user.until(lambda: "gap" in user.status(widget))
    user.click(widget, "Cancel")
    user.wait(widget)
    assert user.status(widget).startswith("Cancelled")


@pytest.mark.slow
def test_one_layer_per_iterate(user, viewer, noisy):
    viewer.add_image(noisy)
    widget = user.open("Denoise")
    widget._per_step.value = True
    user.run(widget, steps="3")
    np.testing.assert_array_equal(user.layer("iterate 3").data, lb.denoise(noisy).iterates[2])
    assert viewer.dims.ndim == 2


def test_an_unconverged_step_and_bad_input_show_in_the_widget(user, viewer, noisy):
    widget = user.open("Denoise")
    user.run(widget)
    assert "Open an image" in user.status(widget)
    viewer.add_image(noisy)
    user.run(widget, weight="much")
    assert "weight must be a number" in user.status(widget)
    user.run(widget, weight="2", steps="2", max_iterations="2")
    assert "Not converged: step 1, 2" in user.status(widget)


@pytest.mark.slow
def test_colour_and_axis_labels_give_the_defaults(user, viewer):
    random, widget = np.random.default_rng(0), user.open("Denoise")
    viewer.add_image(random.random((20, 24, 3)), rgb=True)
    user.run(widget, steps="2")
    assert user.layer("iterates").rgb
    assert user.layer("differences").data.shape == (2, 20, 24)
    viewer.layers.clear()
    viewer.add_image(
        random.random((2, 5, 8, 4)), rgb=False, axis_labels=tuple("tzyx"), scale=(9, 3, 1, 1)
    )
    user.run(widget)
    settings = lb.from_layer(user.layer("result")).settings
    assert (settings["time_axis"], settings["spacing"]) == (0, [3, 1, 1])
    assert user.layer("iterates").ndim == 5


@pytest.mark.slow
def test_a_rectangle_on_a_level_lands_in_place(user, viewer, noisy):
    viewer.add_image([np.kron(noisy, np.ones((2, 2))), noisy], scale=(0.5, 0.5), translate=(10, 0))
    shapes = viewer.add_shapes([[[20, 30], [50, 70]]], shape_type="rectangle")
    widget = user.open("Denoise")
    widget._level.value, widget._region.value = 1, shapes
    user.run(widget, steps="3")
    result = user.layer("result")
    np.testing.assert_array_equal(result.data, lb.denoise(noisy[10:40, 30:70], steps=3).result)
    assert (tuple(result.scale), tuple(result.translate)) == ((1, 1), (20.25, 30.25))
    np.testing.assert_array_equal(user.paste(widget)["space"].result, result.data)
    assert user.layer("result") is not result
    assert tuple(user.layer("result").translate) == (20.25, 30.25)


@pytest.mark.slow
def test_only_the_current_slice_of_a_lazy_layer_is_read(user, viewer, noisy):
    read = set()

    def frame(block_id=None):
        read.add(block_id[0])
        return noisy[None] + block_id[0]

    lazy = da.map_blocks(frame, chunks=((1,) * 9, (64,), (80,)), meta=np.empty((0, 0, 0)))
    viewer.add_image(lazy, contrast_limits=(0, 9), scale=(3, 1, 1))
    viewer.dims.set_current_step(0, 6)
    read.clear()
    widget = user.open("Denoise")
    widget._region.value = "current slice"
    assert read == set()
    user.run(widget)
    assert read <= {6}
    assert tuple(user.layer("result").translate) == (18, 0, 0)
    np.testing.assert_allclose(
        user.layer("result").data[0], lb.denoise(noisy).result + 6, atol=1e-3
    )
    assert viewer.dims.point[1] == 18


def test_a_run_into_a_store(user, viewer, noisy, tmp_path):
    viewer.add_image(da.stack([noisy] * 3), axis_labels=("t", "y", "x"))
    user.run(user.open("Denoise"), store=str(tmp_path / "out.zarr"))
    assert isinstance(user.layer("iterates").data, da.Array)
    np.testing.assert_array_equal(user.layer("result").data, lb.load(tmp_path / "out.zarr").result)


@pytest.mark.slow
def test_stereo_with_truth_and_calibration(user, viewer, tmp_path):
    widget = user.open("Stereo")
    left, right, truth = square_scene()
    for name, image in (("right", right), ("left", left), ("truth", truth)):
        viewer.add_image(image, name=name)
    (tmp_path / "calib.txt").write_text("cam0=[100 0 9; 0 100 9; 0 0 1]\nbaseline=4\nndisp=12")
    user.fill(widget, truth=viewer.layers["truth"], calibration=tmp_path / "calib.txt")
    user.run(widget)
    expected = lb.stereo(left, right, disparity=(0, 12))
    np.testing.assert_array_equal(user.layer("occlusion").data, expected.occlusion)
    np.testing.assert_array_equal(user.layer("confidence").data, expected.confidence)
    np.testing.assert_allclose(user.layer("error").data, expected.result - truth, atol=1e-5)
    assert user.layer("depth").data[32, 56] == pytest.approx(50, rel=0.02)
    assert user.layer("error").metadata["bad_2"] < 2
    assert "over 2 px off" in user.status(widget)
    user.delete_outputs()
    np.testing.assert_array_equal(user.paste(widget)["space"].result, expected.result)
    assert user.layer("error").metadata["bad_2"] < 2
    assert user.layer("depth").data[32, 56] == pytest.approx(50, rel=0.02)


@pytest.mark.slow
def test_the_short_way_of_stereo(user, viewer):
    widget = user.open("Stereo")
    left, right, _ = square_scene()
    viewer.add_image(left, name="left")
    viewer.add_image(right, name="right")
    user.fill(widget, keep="result")
    user.run(widget)
    expected = lb.stereo(left, right, keep="result")
    np.testing.assert_array_equal(user.layer("result").data, expected.result)
    np.testing.assert_array_equal(user.layer("confidence").data, expected.confidence)
    assert not any("iterates" in layer.name for layer in viewer.layers)
    del viewer.layers[2:]
    np.testing.assert_array_equal(user.paste(widget)["space"].result, expected.result)


@pytest.mark.slow
def test_cost_volume(user, viewer):
    cost = np.random.default_rng(0).random((7, 20, 24))
    viewer.add_image(cost)
    widget = user.open("Cost volume")
    user.fill(widget, values="-1, 2")
    user.run(widget, steps="3")
    expected = lb.solve(cost, np.linspace(-1, 2, 7), steps=3).iterates
    np.testing.assert_array_equal(user.layer("iterates").data[:, 0], expected)
    np.testing.assert_array_equal(user.paste(widget)["space"].iterates, expected)


@pytest.mark.slow
def test_focus_with_its_layers(user, viewer):
    (stack,) = viewer.open_sample("napari-liftbreg", "pebble")
    stack.data = stack.data[:, :64, :96]
    widget = user.open("Focus")
    user.open("Inspect")
    user.run(widget, surface=True)
    expected = lb.focus(stack)
    for role in ("result", "fused", "confidence"):
        np.testing.assert_array_equal(user.layer(role).data, getattr(expected, role))
    assert user.layer("surface").vertices[:, 0].max() == expected.result.max()
    np.testing.assert_array_equal(user.paste(widget)["space"].result, expected.result)
    assert user.messages == []


def test_the_short_way_gives_one_layer(user, viewer, noisy):
    viewer.add_image(noisy)
    widget, inspect = user.open("Denoise"), user.open("Inspect")
    user.run(widget, keep="result")
    assert (len(viewer.layers), user.messages) == (2, [])
    user.until(lambda: "kept only its result" in inspect._heading.value)


def test_a_background_run_has_numbas_number_of_threads(viewer, noisy, monkeypatch):
    seen, solve, before = set(), Bregman.solve, numba.get_num_threads()
    monkeypatch.setattr(Bregman, "solve", lambda *a: seen.add(available_threads()) or solve(*a))
    numba.set_num_threads(1)
    try:
        lb.stream("denoise", noisy, steps=1).wait()
    finally:
        numba.set_num_threads(before)
    assert seen == {1}
