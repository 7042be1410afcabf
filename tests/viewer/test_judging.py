"""Judge the result, and study the steps: what the canvas and the plots show."""

import itertools

import numpy as np
import pytest
from qtpy.QtCore import QRectF
from qtpy.QtGui import QPainter, QPicture
from support import focal_stack, rmse, square_scene

import napari_liftbreg as lb


@pytest.fixture
def small(noisy):
    return noisy[:32, :40]


def composite(viewer, image):
    channels = np.stack([image, image[::-1], image[:, ::-1]]) / 2
    return viewer.add_image(
        channels, channel_axis=0, name=list("abc"), contrast_limits=[[0, 1]] * 3
    )


def fills(viewer, layer):
    """The share of a cell's height and width that the layer takes."""
    size = np.ptp(layer.extent.world, axis=0)[-2:] * viewer.scene.camera.zoom
    return size / viewer.canvas.viewbox_size(viewer.layers)


@pytest.mark.parametrize("others", [0, 1])
def test_before_and_after_lie_above_the_steps_with_linked_contrast(model_user, small, others):
    user, viewer = model_user, model_user.viewer
    for _ in range(others):
        viewer.add_image(small, name="other")
    source, widget = viewer.add_image(small, name="a"), user.open("Denoise")
    user.run(widget, steps="2")
    assert user.cells()[:2] == [["a", "a result"], ["a iterates", "a differences"]]
    source.contrast_limits = 0.2, 0.6
    user.layer("result").gamma = 0.5
    for layer in (source, user.layer("result"), user.layer("iterates")):
        assert (list(layer.contrast_limits), layer.gamma) == ([0.2, 0.6], 0.5)
    user.run(widget, tv="anisotropic")
    assert user.cells()[0] == ["a", "a result (tv=anisotropic)"]


def test_one_button_flips_and_what_was_removed_can_be_shown(model_user, small):
    user = model_user
    user.viewer.add_image(small, name="a")
    widget = user.open("Denoise")
    user.run(widget, steps="3")
    user.click(widget, "Show before")
    assert (user.visible(), user.viewer.canvas.grid.enabled) == (["a"], False)
    user.click(widget, "Show after")
    assert user.visible() == ["a result"]
    user.choose(widget._results.view, "what was removed")
    assert user.visible() == ["a removed"]
    for position in (0, -5):
        widget._results.sharpness.value = position
        expected = small - user.layer("result").data
        np.testing.assert_allclose(user.layer("removed").data, expected, atol=1e-6)
    user.choose(widget._results.view, "side by side")
    assert user.cells() == [["a", "a result"], ["a iterates", "a differences"]]


@pytest.mark.slow
@pytest.mark.parametrize("channel", [0, 1])
def test_a_composite_looks_as_it_did_but_for_the_noise(user, viewer, noisy, channel):
    layers, widget = composite(viewer, noisy), user.open("Denoise")
    user.select(layers[channel])
    user.qtbot.wait(100)
    before = user.canvas()
    user.run(widget)
    user.run(widget, noise="0.05")  # a second result must not be added to the first
    user.delete_outputs()
    user.qtbot.wait(100)
    np.testing.assert_array_equal(user.canvas(), before)
    user.run(widget)
    user.run(widget, noise="")
    after = user.canvas()
    user.click(widget, "Show before")
    flipped = user.canvas()
    assert 1 < rmse(after, flipped) < 15
    np.testing.assert_allclose(after.mean(axis=(0, 1)), flipped.mean(axis=(0, 1)), rtol=0.02)
    # The same picture comes from the three channels alone, with the result's pixels in one.
    layers[channel].data = user.layer("result").data
    np.testing.assert_allclose(user.canvas(), after, atol=1)


@pytest.mark.parametrize("fields", [{"keep": "result"}, {"tile": "16"}])
@pytest.mark.slow
def test_a_run_in_blocks_takes_its_channels_place_too(model_user, small, fields):
    user = model_user
    layers, widget = composite(user.viewer, small), user.open("Denoise")
    user.select(layers[1])
    user.run(widget, **fields)
    assert user.visible() == ["a", "b result", "c"]
    layers[1].contrast_limits = 0.1, 0.4
    assert list(user.layer("result").contrast_limits) == [0.1, 0.4]
    user.choose(widget._results.view, "what was removed")
    assert user.visible()[-1] == "b removed"
    expected = layers[1].data - user.layer("result").data
    np.testing.assert_allclose(user.layer("removed").data, expected, atol=1e-6)


def test_the_channels_of_a_composite_flip_together(model_user, small):
    user = model_user
    layers, widget = composite(user.viewer, small), user.open("Denoise")
    user.select(*layers)
    assert widget.image.label.startswith("3 images")
    user.run(widget, steps="2")
    assert user.visible() == ["a result", "b result", "c result"]
    user.click(widget, "Show before")
    assert user.visible() == ["a", "b", "c"]
    user.run(widget, tv="anisotropic")
    assert user.visible() == [f"{name} result (tv=anisotropic)" for name in "abc"]


@pytest.mark.parametrize("stored_as", [1, 256])
@pytest.mark.slow
def test_maps_have_colour_bars_with_units_and_the_truth_their_range(model_user, stored_as):
    user, viewer = model_user, model_user.viewer
    left, right, truth = square_scene()
    truth = viewer.add_image((truth * stored_as).astype("u2"), name="truth")
    viewer.add_image(right, name="right")
    viewer.add_image(left, name="left")
    widget = user.open("Stereo")
    user.run(widget, steps="2", focal_length="100", baseline="4", baseline_unit="cm")
    result = user.layer("result")
    assert all(user.layer(role).colorbar.visible for role in ("result", "depth", "error"))
    legend = viewer.canvas.overlays["liftbreg_units"]
    assert legend.visible
    assert legend.text == "Colour bars:\ndisparity and error in pixels\ndepth in cm"
    for limits in (result.contrast_limits, (1, 7)):
        result.contrast_limits = limits
        np.testing.assert_allclose(truth.contrast_limits, np.multiply(limits, stored_as))
    assert truth.colormap == result.colormap
    assert user.cells()[:2] == [["left", "left result"], ["left iterates", "left differences"]]
    user.layer("confidence").visible = True
    assert user.layer("confidence").name_overlay.visible
    user.delete_outputs()
    assert not legend.visible


@pytest.mark.parametrize(("place", "unit"), [({}, "slices"), ({"units": ("um",) * 3}, "µm")])
def test_heights_have_their_unit(model_user, place, unit):
    viewer = model_user.viewer
    result, *_ = lb.show(lb.focus(viewer.add_image(focal_stack(), **place), steps=2), viewer)
    assert result.colorbar.visible
    assert viewer.canvas.overlays["liftbreg_units"].text == f"Colour bars: height in {unit}"


@pytest.mark.slow
def test_the_grid_shows_whole_images(user, viewer, turnstile):
    *_, left = viewer.open_sample("napari-liftbreg", "motorcycle")
    user.qtbot.wait(100)
    widget = user.open("Stereo")
    user.qtbot.wait(100)
    assert 0.9 < fills(viewer, left).max() <= 1
    turnstile.allowed = 1
    user.fill(widget, tol="0.5", disparity="0,64")
    user.click(widget, "Run")
    user.until(lambda: viewer.canvas.grid.enabled)
    user.qtbot.wait(100)
    assert 0.9 < fills(viewer, left).max() <= 1
    np.testing.assert_allclose(viewer.scene.camera.center[-2:], (249.5, 370))


@pytest.mark.slow
@pytest.mark.parametrize("line", ["added", "drawn"])
def test_the_step_slider_changes_the_picture_under_a_line(user, viewer, noisy, line):
    viewer.add_image(noisy)
    widget, inspect = user.open("Denoise"), user.open("Inspect")
    user.run(widget, steps="4")
    inspect._tabs.setCurrentIndex(1)
    if line == "added":
        user.click(inspect, "Add a line")
    else:
        viewer.add_shapes([[[5, 5], [5, 60]]], shape_type="line")
    user.qtbot.wait(100)
    pictures = []
    for step in (1, 3):
        viewer.dims.set_current_step(0, step)
        pictures.append(user.canvas())
        assert user.visible()[:-1] == [user.layer("iterates").name]
    assert rmse(*pictures) > 5


def labels_of(axis):
    painter = QPainter(picture := QPicture())
    try:
        return axis.generateDrawSpecs(painter)[2]
    finally:
        painter.end()
        del picture


@pytest.mark.slow
@pytest.mark.parametrize("schedule", [{}, {"weight": 3, "growth": 1, "steps": 12}])
def test_the_plots_have_room_and_their_labels_do_not_overlap(user, viewer, noisy, schedule):
    lb.show(lb.denoise(viewer.add_image(noisy * 1000), **schedule))
    *_, inspect = map(user.open, ("Denoise", "Stereo", "Inspect"))
    plot = inspect._pages[0].plot
    user.until(lambda: plot.visibleRegion().boundingRect().height() >= 160)
    assert plot.visibleRegion().boundingRect().width() >= 350
    for side in ("bottom", "left"):
        boxes = [QRectF(box) for box, *_ in labels_of(plot.getAxis(side))]
        assert len(boxes) >= 2
        assert not any(one.intersects(other) for one, other in itertools.combinations(boxes, 2))
