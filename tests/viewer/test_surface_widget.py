"""The Surface projection widget: channels, the live band, and the check on the stack."""

import threading

import dask.array as da
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog

import napari_liftbreg as lb
from napari_liftbreg._modes.surface.space import SurfaceSpace
from napari_liftbreg._viewer.marks import Marks

NAME = "Surface projection"
Z, Y, X = np.indices((20, 48, 64))
TRUE = 6 + X[0] / 8  # the sheet's height in slices
PLACE = {"scale": (0.6, 0.2, 0.2), "translate": (3, 5, 7), "units": ("um",) * 3}


def sheet(shift=0):
    light = np.exp(-((Z - TRUE - shift) ** 2) / 4) * ((Y % 16 < 3) | (X % 16 < 3))
    return (10 + 900 * light).astype("u2")


def ruler():
    """A channel whose mean over a band is 100 times the band's middle."""
    return (100 * Z).astype("u2")


def open_composite(user):
    for name, data, colour in ("ruler", ruler(), "magenta"), ("walls", sheet(), "green"):
        user.viewer.add_image(data, name=name, colormap=colour, blending="additive", **PLACE)
    widget = user.open(NAME)
    user.choose(widget._fields["channel"], "walls")
    return widget


def set_band(user, widget, **band):
    for name, value in band.items():
        getattr(widget._results, name).value = value
    user.until(lambda: not widget._results.is_projecting)


def assert_band_at(user, offset):
    found = user.layer("projected 0").data / 100
    assert np.abs(found - TRUE - offset).mean() < 0.2


def write_hyperstack(path):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.6}
    data = np.stack([ruler(), sheet()], axis=1)
    tifffile.imwrite(path, data, imagej=True, resolution=(5, 5), metadata=metadata)
    return path


@pytest.fixture
def widget(model_user):
    """The widget after a run on a composite."""
    widget = open_composite(model_user)
    model_user.run(widget, thickness="1")
    return widget


def test_a_composite_is_projected_in_its_colours_and_exported_whole(model_user, widget, tmp_path):
    user, layers = model_user, model_user.viewer.layers
    assert user.visible() == ["ruler projected", "walls projected"]
    assert np.abs(user.layer("result").data - (3 + 0.6 * TRUE)).mean() < 0.1
    assert user.layer("result").metadata["liftbreg_quantity"] == ("height", "um")
    assert user.layer("result").colorbar.visible and not widget._results.sharpness.visible
    layers["walls"].contrast_limits = 5, 500
    for name in ("ruler", "walls"):
        assert layers[f"{name} projected"].colormap.name == layers[name].colormap.name
        assert layers[f"{name} projected"].contrast_limits == layers[name].contrast_limits
    with tifffile.TiffFile(user.write(widget, "Export result…", tmp_path)) as file:
        pixels, ranges = file.asarray(), file.imagej_metadata["Ranges"]
        assert file.series[0].axes == "CYX" and file.pages[0].resolution == pytest.approx((5, 5))
    assert pixels.dtype == "u2" and tuple(ranges[2:]) == (5, 500)
    np.testing.assert_array_equal(pixels[1], layers["walls projected"].data)
    user.click(widget, "Show before")
    assert user.visible() == ["ruler", "walls"]


def test_all_that_is_kept_holds_the_band_that_is_shown(model_user, widget, tmp_path):
    user = model_user
    set_band(user, widget, offset=2, thickness=3, method="mean")
    assert_band_at(user, 2)
    shown = np.stack([user.layer(f"projected {k}").data for k in range(2)], axis=-1)
    exported = tifffile.imread(user.write(widget, "Export result…", tmp_path))
    np.testing.assert_array_equal(exported[0], shown[..., 0].round())
    assert user.layer("result").metadata["liftbreg"]["offset"] == 2
    saved = lb.load(user.write(widget, "Save run…", tmp_path))
    for space in (saved, lb.from_layer(user.layer("result")), user.paste(widget)["space"]):
        assert [space.settings[one] for one in ("offset", "thickness", "method")] == [2, 3, "mean"]
        np.testing.assert_array_equal(space.projected, shown)
    assert user.layer("projected 0").colormap.name == "magenta"
    assert sum(layer.visible for layer in user.viewer.layers) == 2


def test_the_band_outlasts_more_steps_and_spares_a_renamed_projection(model_user, widget):
    kept = model_user.layer("projected 0")
    kept.name, before = "mine", kept.data.copy()
    set_band(model_user, widget, offset=-2, method="mean")
    np.testing.assert_array_equal(kept.data, before)
    assert lb.from_layer(kept).settings["offset"] == 0
    model_user.click(widget, "More steps")
    model_user.wait(widget)
    set_band(model_user, widget)
    assert lb.from_layer(model_user.layer("result")).settings["offset"] == -2


def test_the_widget_goes_on_while_a_band_is_projected(model_user, widget, monkeypatch):
    gate, with_band = threading.Event(), SurfaceSpace._with_band
    monkeypatch.setattr(SurfaceSpace, "_with_band", lambda *a: gate.wait(60) and with_band(*a))
    widget._results.method.value = "mean"
    widget._results.offset.value = 1
    widget._results.offset.value = 3
    assert (
        widget._results.is_projecting
        and model_user.layer("result").metadata["liftbreg"]["offset"] == 0
    )
    gate.set()
    set_band(model_user, widget)
    assert_band_at(model_user, 3)


def test_an_edited_stack_is_not_projected(model_user, widget):
    model_user.viewer.layers["ruler"].data[:] = 0
    set_band(model_user, widget, offset=2, method="mean")
    assert_band_at(model_user, 2)
    assert "has changed" in model_user.status(widget)
    model_user.click(widget, "Copy as Python")
    assert "has changed" in model_user.status(widget)


def test_a_lazy_stack_that_has_changed_is_refused(model_user):
    pixels = sheet()
    lazy = da.zeros(pixels.shape, "u2", chunks=(1, -1, -1))
    lazy = lazy.map_blocks(lambda _, block_id: pixels[block_id[0]][None], meta=pixels[:0])
    model_user.viewer.add_image(lazy)
    widget = model_user.open(NAME)
    model_user.run(widget)
    set_band(model_user, widget, offset=1)
    pixels += 1
    set_band(model_user, widget, offset=2)
    assert "has changed" in model_user.status(widget) and widget._results.offset.value == 1


def test_a_reopened_run_asks_for_its_stack(model_user, widget, tmp_path):
    user, viewer = model_user, model_user.viewer
    store = user.write(widget, "Save run…", tmp_path)
    viewer.layers.clear()
    viewer.open(store, plugin="napari-liftbreg")
    assert user.visible()[:2] == ["ruler projected", "walls projected"]
    result = user.layer("result")
    user.click(widget, "Check on the stack")
    set_band(user, widget)
    assert "not open" in user.status(widget)
    first = viewer.add_image(ruler() + 1, name="a", blending="additive", **PLACE)
    viewer.add_image(sheet(), name="b", blending="additive", **PLACE)
    user.select(result)
    set_band(user, widget, offset=2)
    assert "has changed" in user.status(widget) and widget._results.offset.value == 0
    first.data = ruler()
    set_band(user, widget, offset=2, method="mean")
    assert_band_at(user, 2)
    assert "“a”, “b”" in user.status(widget)
    assert user.paste(widget)["space"].settings["offset"] == 2


def assert_lies_on_the_sheet(user, stack, z_axis, lead=()):
    """Compare the marks and the mesh with the true heights, by way of world coordinates."""
    band, mesh = user.layer("band"), user.layer("mesh")
    for vertex in mesh.vertices[:: len(mesh.vertices) // 20]:
        voxel = np.array(stack.world_to_data(mesh.data_to_world(vertex)))
        shift = lead[round(voxel[0])] if lead else 0
        assert voxel[z_axis] == pytest.approx(6 + voxel[-1] / 8 + shift, abs=0.5)
        marked = band.world_to_data(stack.data_to_world(voxel))
        assert band.data[tuple(np.round(marked).astype(int))] == 2


def test_the_check_lies_on_the_stack_and_leads_back(model_user, widget):
    user, viewer = model_user, model_user.viewer
    viewer.layers["ruler"].translate = viewer.layers["walls"].translate = 9, -4, 2
    user.click(widget, "Check on the stack")
    assert user.visible() == ["ruler", "walls", "walls band"]
    assert_lies_on_the_sheet(user, viewer.layers["walls"], 0)
    set_band(user, widget, offset=4, thickness=3)
    assert user.layer("band").data[:, 1, 32].tolist() == [0] * 10 + [2, 0, 0, 1, 1, 1] + [0] * 4
    user.choose(widget._results.angle, "section along x")
    assert viewer.dims.displayed == (1, 3)
    viewer.dims.ndisplay = 3
    assert user.visible() == ["ruler", "walls", "walls mesh"]
    user.click(widget, "Back to the projection")
    assert user.visible() == ["ruler projected", "walls projected"]
    assert viewer.dims.displayed == (2, 3)


def test_a_dropped_hyperstack_is_checked_in_its_pixels(model_user, tmp_path):
    (stack,) = model_user.drop(write_hyperstack(tmp_path / "wing.tif"))
    widget = model_user.open(NAME)
    model_user.choose(widget._fields["channel"], "channel 1")
    model_user.run(widget)
    assert np.abs(model_user.layer("result").data - 0.6 * TRUE).mean() < 0.1
    model_user.click(widget, "Check on the stack")
    assert_lies_on_the_sheet(model_user, stack, 0)
    model_user.choose(widget._results.angle, "in 3-D")
    assert model_user.viewer.dims.displayed == (1, 3, 4)


@pytest.mark.parametrize("keep", ["steps", "result"])
def test_a_series_of_channels_with_given_positions(model_user, keep):
    user, shifts = model_user, (0, 1, 2)
    stack = user.viewer.add_image(np.stack([sheet(k) for k in shifts]), blending="additive")
    user.viewer.add_image(np.stack([ruler()] * 3), blending="additive")
    widget = user.open(NAME)
    widget._questions.fields[0].value, widget._questions.fields[1].value = "time", "slices"
    user.run(widget, keep=keep, z=",".join(str(50 - 2 * k) for k in range(20)))
    progress = user.layer("result").metadata["liftbreg"].driver.status.progress
    assert progress.unit == ("frame" if keep == "result" else "step")
    assert user.layer("projected 1").data.shape == (3, 1, 48, 64)
    user.click(widget, "Check on the stack")
    assert_lies_on_the_sheet(user, stack, 1, shifts)


def test_slices_that_are_layers_are_checked_as_a_stack(model_user):
    for number, image in enumerate(sheet()[4:17]):
        model_user.viewer.add_image(image, name=f"z{number}")
    widget = model_user.open(NAME)
    model_user.run(widget)
    model_user.click(widget, "Check on the stack")
    assert model_user.visible() == ["slices stack", "slices band"]
    assert model_user.layer("band").data[6, 1, 32] == 2


def test_selected_stacks_are_channels_and_may_be_denoised(model_user):
    viewer = model_user.viewer
    walls = viewer.add_image(sheet(), name="walls")
    denoised = lb.show(lb.denoise(walls, channel_axis=None, weight=1, steps=2), viewer)[0]
    other = viewer.add_image(ruler(), name="ruler")
    widget = model_user.open(NAME)
    assert not widget._fields["channel"].visible
    model_user.select(denoised, other)
    model_user.run(widget, method="mean")
    assert np.abs(viewer.layers["ruler projected"].data / 100 - TRUE).mean() < 0.5


def test_marks_are_indexed_like_an_array():
    space = lb.surface(sheet(), thickness=3, offset=1)
    distances = Z - space.result
    expected = np.where(np.abs(distances) < 0.5, 2, np.abs(distances - 1) < 1.5)[:, None]
    marks = Marks(space, 0, 1)
    for index in (np.s_[...], np.s_[7], np.s_[:, 0, 5], np.s_[2:9, :, ::2, -1], np.s_[..., 3]):
        np.testing.assert_array_equal(marks[index], expected[index])


def test_a_folder_gets_projections_in_the_band_that_is_shown(
    model_user, widget, tmp_path, monkeypatch
):
    folders = [tmp_path / "in", tmp_path / "out"]
    for folder in folders:
        folder.mkdir()
    write_hyperstack(folders[0] / "wing.tif")
    answers = iter(map(str, folders))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(answers))
    set_band(model_user, widget, offset=2, method="mean")
    model_user.click(widget, "Folder…")
    model_user.wait(widget)
    projected = tifffile.imread(folders[1] / "wing.tif")
    assert projected.dtype == "u2" and np.abs(projected[0] / 100 - TRUE - 2).mean() < 0.2
    assert np.abs(tifffile.imread(folders[1] / "wing height.tif") - 0.6 * TRUE).mean() < 0.1


def test_stream_and_show_with_a_relief(model_user):
    stack = model_user.viewer.add_image(sheet(), name="walls", **PLACE)
    space = lb.stream("surface", stack, viewer=model_user.viewer).wait()
    assert {"walls projected", "walls result", "walls iterates"} <= set(model_user.visible())
    lb.show(space, model_user.viewer, surface=True)
    relief, widget = model_user.layer("surface"), model_user.open(NAME)
    assert relief.visible and model_user.viewer.dims.ndisplay == 3
    colours = relief.vertex_colors.copy()
    set_band(model_user, widget, offset=3)
    assert not np.allclose(relief.vertex_colors, colours)


@pytest.mark.slow
def test_the_sample_in_a_laptops_window(user, viewer):
    viewer.open_sample("napari-liftbreg", "epithelium")
    widget = user.open(NAME)
    user.run(widget)
    assert user.visible() == ["junctions projected", "nuclei projected"]
    user.click(widget, "Check on the stack")
    for angle in ("slice by slice", "section along x", "section along y", "in 3-D"):
        user.choose(widget._results.angle, angle)
        marked, overlay = user.canvas(), user.layer("mesh" if angle == "in 3-D" else "band")
        overlay.visible = False
        assert (np.abs(marked - user.canvas()).max(axis=-1) > 20).mean() > 0.002
    user.click(widget, "Back to the projection")
    window, scroll = widget.native.window(), widget._scroll
    assert (window.width(), window.height()) == (1366, 768) and viewer.canvas.size[1] >= 600
    user.until(lambda: scroll.widget().width() <= scroll.viewport().width())
