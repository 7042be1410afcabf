"""See the relief."""

import numpy as np
import pytest
from support import focal_stack, rmse

import napari_liftbreg as lb


def world(surface):
    return surface.vertices * surface.scale + surface.translate


@pytest.mark.parametrize(
    ("place", "fields", "slices_in_pixels"),
    [
        ({"scale": (4, 0.5, 0.5), "units": ("um",) * 3}, {}, 8),
        ({"scale": (0.004, 0.5, 0.5), "units": ("mm", "um", "um")}, {}, 8),
        ({}, {"slice_distance": "3", "pixel_size": "500 nm"}, 6),
    ],
)
def test_a_relief_that_is_added_later_has_its_true_proportions(
    model_user, place, fields, slices_in_pixels
):
    user = model_user
    stack, widget = user.viewer.add_image(focal_stack(sharp=3), **place), user.open("Focus")
    for name, text in fields.items():
        getattr(widget, name).value = text
    user.run(widget, steps="2")
    point = user.viewer.dims.point
    user.click(widget, "Show relief")
    surface = user.layer("surface")
    assert (user.visible(), user.viewer.dims.ndisplay) == ([surface.name], 3)
    pixel = np.ptp(world(surface)[:, 2]) / 39
    assert pixel == stack.scale[-1]
    assert np.median(world(surface)[:, 0]) / pixel == pytest.approx(3 * slices_in_pixels, rel=0.05)
    assert "true proportions" in user.status(widget)
    user.viewer.dims.ndisplay = 2
    assert user.layer("result").visible and not surface.visible
    assert user.viewer.dims.point == point


@pytest.mark.parametrize("place", [{}, {"scale": (1, 0.5, 0.5), "units": ("pixel", "um", "um")}])
def test_an_unknown_distance_gives_a_stated_exaggeration(model_user, place):
    user = model_user
    stack, widget = user.viewer.add_image(focal_stack(), **place), user.open("Focus")
    user.run(widget, steps="2", surface=True)
    assert "Not to scale: 1 slice is drawn as 2 px" in user.status(widget)
    assert "slice distance is unknown" in user.details(widget)
    heights = 2 * stack.scale[-1] * user.layer("result").data.ravel()
    np.testing.assert_allclose(world(user.layer("surface"))[:, 0], heights, rtol=1e-6)


def test_a_reopened_runs_relief_keeps_off_the_step_slider(model_user, tmp_path):
    user, viewer = model_user, model_user.viewer
    lb.focus(focal_stack(), z=[0, 10, 20, 30, 40], steps=3).save(tmp_path / "run.zarr")
    viewer.open(tmp_path / "run.zarr", plugin="napari-liftbreg")
    user.click(user.open("Focus"), "Show relief")
    assert viewer.dims.axis_labels[:2] == ("step", "z")
    assert viewer.dims.range[0].stop == 3
    assert len(user.layer("surface").vertices) == 32 * 40


@pytest.mark.slow
def test_each_frame_of_a_batch_has_its_own_relief(user, viewer):
    stacks = np.stack([focal_stack(sharp=1), focal_stack(sharp=3)[:, ::-1]])
    place = {"scale": (5, 4, 1, 1), "units": ("s", "um", "um", "um"), "axis_labels": tuple("tzyx")}
    stack, widget = viewer.add_image(stacks, **place), user.open("Focus")
    user.run(widget, steps="2")
    result, time = user.layer("result"), viewer.dims.axis_labels.index("t")
    for frame, height in enumerate((4, 12)):  # the maps follow the stack's own time slider
        viewer.dims.set_current_step(time, frame)
        assert round(stack.world_to_data(viewer.dims.point)[0]) == frame
        shown = np.rint(result.world_to_data(viewer.dims.point)[:2]).astype(int)
        assert np.median(result.data[*shown]) == pytest.approx(height, abs=0.5)
    user.click(widget, "Show relief")
    vertices, pictures = world(user.layer("surface")), []
    for frame, height in enumerate((4, 12)):
        own = vertices[vertices[:, 0] == 5 * frame]
        assert (len(own), np.median(own[:, 1])) == (32 * 40, pytest.approx(height, abs=0.5))
        viewer.dims.set_current_step(time, frame)
        pictures.append(user.canvas())
        assert pictures[-1].std() > 10
    assert rmse(*pictures) > 10
    assert user.messages == []
