"""Drop a file, press Run."""

import contextlib

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from napari.layers.utils.stack_utils import stack_to_images
from support import focal_stack

import napari_liftbreg as lb
from napari_liftbreg._files.reading import read_image


def write_tiff(path, image, axes, **metadata):
    metadata |= {"axes": axes, "unit": "um"}
    tifffile.imwrite(path, image, imagej=True, resolution=(4, 4), metadata=metadata)
    return path


@pytest.fixture
def stack(noisy):
    return np.stack([noisy[k : k + 24, :28] for k in range(5)]).astype("f4")


@pytest.fixture
def movie(stack, tmp_path):
    return write_tiff(tmp_path / "movie.tif", stack, "TYX", finterval=2.5)


def question(widget, number=0):
    return widget._questions.fields[number]


def test_a_time_lapse_is_denoised_as_one_and_exported_with_its_units(user, movie, tmp_path):
    (layer,), widget = user.drop(movie), user.open("Denoise")
    assert question(widget).value == "time"
    user.run(widget, steps="2")
    result = user.layer("result")
    np.testing.assert_array_equal(result.data, lb.denoise(movie, steps=2).result)
    assert lb.from_layer(result).settings["time_axis"] == 0
    # The layer is left as it was, and the result lies on it.
    assert tuple(layer.scale) == (1, 1, 1)
    assert result.data_to_world((2, 3, 4)) == layer.data_to_world((2, 3, 4))
    assert user.messages == []
    path = user.write(widget, "Export result…", tmp_path)
    assert user.proposed == tmp_path / "movie result.tif"
    with tifffile.TiffFile(path) as tiff:
        metadata = tiff.imagej_metadata
        assert (tiff.series[0].axes, tiff.pages.first.resolution) == ("TYX", (4, 4))
        assert (metadata["unit"], metadata["finterval"]) == ("um", 2.5)
        np.testing.assert_array_equal(tiff.asarray(), result.data)


def test_a_volumes_proportions_reach_the_solver_also_in_a_part(model_user, stack, tmp_path):
    user, path = model_user, write_tiff(tmp_path / "volume.tif", stack, "ZYX", spacing=0.75)
    user.drop(path)
    widget = user.open("Denoise")
    widget._region.value = user.viewer.add_shapes([[[4, 6], [20, 26]]], shape_type="rectangle")
    user.run(widget, steps="2")
    result = user.layer("result")
    assert lb.from_layer(result).settings["spacing"] == [3, 1, 1]
    assert (result.data.shape, tuple(result.translate)) == ((5, 16, 20), (0, 4, 6))
    copied = user.paste(widget)["space"]
    np.testing.assert_array_equal(copied.result, result.data)
    copied.export(tmp_path / "part.tif")
    geometry = read_image(tmp_path / "part.tif").geometry
    assert (geometry.scale, geometry.translate) == ((0.75, 0.25, 0.25), (0, 1, 1.5))
    # A result passes the true sizes on to a further run.
    assert lb.denoise(result, steps=1).settings["spacing"] == [3, 1, 1]


def test_what_the_user_has_set_comes_before_the_file(model_user, movie, tmp_path):
    (layer,) = model_user.drop(movie)
    layer.scale, layer.units = (1, 3, 3), ("s", "nm", "nm")
    space = lb.denoise(layer, steps=1)
    assert (space.settings["time_axis"], space._geometry.scale) == (0, (1, 3, 3))
    layer.axis_labels = "z", "y", "x"
    assert lb.denoise(layer, steps=1).settings["time_axis"] is None


@pytest.mark.parametrize(("axes", "label"), [("ZYX", "t"), ("TYX", "z")])
def test_a_relabelled_axis_keeps_the_pixel_size_but_not_its_own(
    model_user, stack, tmp_path, axes, label
):
    own = {"spacing": 3} if axes == "ZYX" else {"finterval": 3}
    (layer,) = model_user.drop(write_tiff(tmp_path / "in.tif", stack, axes, **own))
    layer.axis_labels = label, "y", "x"
    lb.denoise(layer, steps=1).export(tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert tiff.series[0].axes == f"{label.upper()}YX"
        assert tiff.pages.first.resolution == (4, 4)
        assert tiff.imagej_metadata.get("zunit", "pixel") == "pixel"
        assert not {"finterval", "tunit"} & set(tiff.imagej_metadata)


def test_swapped_answers_keep_the_slice_distance_and_the_interval(model_user, stack, tmp_path):
    both = np.stack([stack, 1 - stack, stack**2])
    model_user.drop(write_tiff(tmp_path / "in.tif", both, "TZYX", spacing=2, finterval=7))
    widget = model_user.open("Denoise")
    for number, word in enumerate(("slices", "time")):
        model_user.choose(question(widget, number), word)
    model_user.run(widget, steps="1")
    with tifffile.TiffFile(model_user.write(widget, "Export result…", tmp_path)) as tiff:
        stated = tiff.imagej_metadata
    assert [stated[key] for key in ("frames", "slices", "spacing", "finterval")] == [5, 3, 2, 7]


def test_a_layer_that_no_longer_fits_its_file_takes_nothing_from_it(model_user, movie):
    (layer,) = model_user.drop(movie)
    layer.data = layer.data[:, ::2, ::2]
    assert question(model_user.open("Denoise")).value == "choose…"


def test_the_channels_of_a_file_keep_its_sizes(model_user, stack, tmp_path):
    path = write_tiff(tmp_path / "two.tif", np.stack([stack, stack], 1), "TCYX")
    layers = model_user.viewer.open(path, plugin="napari", channel_axis=1)
    geometry = lb.denoise(layers[1], steps=1)._geometry
    assert (geometry.axis_labels, geometry.scale) == (("t", "y", "x"), (1, 0.25, 0.25))


@pytest.mark.parametrize(
    ("answer", "keywords"),
    [
        ("slices", {"channel_axis": None}),
        ("time", {"time_axis": 0}),
        ("channels", {"channel_axis": 0}),
    ],
)
def test_the_form_asks_what_an_unnamed_axis_is(model_user, stack, answer, keywords):
    user = model_user
    user.viewer.add_image(stack)
    widget = user.open("Denoise")
    user.run(widget, steps="2")
    assert "slices, time or channels" in user.status(widget)
    assert question(widget).visible and user.layer("result") is None
    user.choose(question(widget), answer)
    user.run(widget)
    expected = lb.denoise(stack, steps=2, **keywords)
    np.testing.assert_array_equal(user.layer("result").data, expected.result)
    assert question(widget).value == answer
    np.testing.assert_array_equal(user.paste(widget)["space"].result, expected.result)


def test_an_answer_overrules_the_file_and_two_axes_cannot_both_be_time(model_user, movie, stack):
    user = model_user
    user.drop(movie)
    widget = user.open("Denoise")
    user.choose(question(widget), "slices")
    user.run(widget, steps="1")
    assert len(lb.from_layer(user.layer("result")).settings["spacing"]) == 3
    user.viewer.add_image(np.stack([stack, stack]))
    for number in (0, 1):
        user.choose(question(widget, number), "time")
    user.run(widget)
    assert "Only one axis can hold time" in user.status(widget)


def test_a_cost_volume_that_is_stored_as_frames_has_its_values_along_them(model_user, movie, stack):
    model_user.drop(movie)
    model_user.run(model_user.open("Cost volume"), steps="2")
    expected = lb.solve(stack, np.arange(5), steps=2)
    np.testing.assert_array_equal(model_user.layer("result").data, expected.result)


def test_focus_takes_slices_that_were_dropped_as_layers(model_user, tmp_path):
    user, slices = model_user, focal_stack(count=5, sharp=3)
    numbers = [8, 9, 10, 11, 12]
    for number, image in zip(numbers, slices, strict=True):
        iio.imwrite(tmp_path / f"leaf_{number}.png", image)
    user.drop(*sorted(tmp_path.iterdir()))  # 10, 11, 12, 8, 9
    widget = user.open("Focus")
    assert widget.stack.native.currentText().startswith("5 layers")
    widget.slice_distance.value = "a few"
    user.run(widget, steps="3")
    assert "slice distance must be a length" in user.status(widget)
    widget.slice_distance.value = "0.5 mm"
    user.run(widget)
    expected, result = lb.focus(slices, z=np.arange(5) / 2, steps=3), user.layer("result")
    np.testing.assert_array_equal(result.data, expected.result)
    assert result.metadata["liftbreg_quantity"] == ("height", "mm")
    assert user.cells()[0] == ["leaf_9", "leaf fused", "leaf result"]
    np.testing.assert_array_equal(user.paste(widget)["space"].result, expected.result)
    user.delete_outputs()
    assert len(user.visible()) == 5
    user.select(*user.viewer.layers[:3])
    assert widget.stack.native.currentText().startswith("3 layers")


@pytest.mark.slow
def test_dropped_slices_keep_the_distance_and_pixel_size_of_their_files(model_user, tmp_path):
    for number, image in enumerate(focal_stack()):
        write_tiff(tmp_path / f"z{number}.tif", image, "YX", spacing=3.0)
    files = sorted(tmp_path.iterdir())
    model_user.drop(*files)
    model_user.run(model_user.open("Focus"), steps="2")
    space, expected = lb.from_layer(model_user.layer("result")), lb.focus(files, steps=2)
    assert space.settings["z"] == expected.settings["z"] == [0, 3, 6, 9, 12]
    assert space._geometry.scale == expected._geometry.scale == (0.25, 0.25)


@pytest.mark.parametrize(
    ("axes", "scale", "sizes", "units", "remark"),
    [
        ("TYX", (1, 0.25, 0.25), (2.5, 0.25, 0.25), ("s", "um", "um"), "axes and sizes"),
        ("TYX", (1, 3, 3), (2.5, 3, 3), ("s", "pixel", "pixel"), "x 3 without a unit, in place"),
        ("TYX", (7, 1, 1), (7, 0.25, 0.25), ("pixel", "um", "um"), "of the file's 2.5 s"),
        ("ZYX", (4, 1, 1), (1, 0.25, 0.25), ("um",) * 3, "z 1 µm, in place of the file's 2 µm"),
    ],
)
def test_axes_without_a_scale_of_the_user_keep_the_files(
    model_user, stack, tmp_path, axes, scale, sizes, units, remark
):
    stated = {"finterval": 2.5} if axes == "TYX" else {"spacing": 2}
    (layer,) = model_user.drop(write_tiff(tmp_path / "a.tif", stack, axes, **stated))
    layer.scale = scale
    model_user.run(widget := model_user.open("Denoise"), steps="1")
    result = model_user.layer("result")
    geometry = lb.from_layer(result)._geometry
    assert (geometry.scale, geometry.units, tuple(result.scale)) == (sizes, units, scale)
    assert remark in model_user.details(widget)


def test_the_form_turns_to_a_selected_results_input_and_answer(model_user, stack):
    user, viewer = model_user, model_user.viewer
    first, widget = viewer.add_image(stack, name="a"), user.open("Denoise")
    user.choose(question(widget), "time")
    user.run(widget, steps="1")
    viewer.add_image(1 - stack, name="b")
    assert question(widget).value == "choose…"
    user.select(viewer.layers["a result"])
    assert (widget.image.value, question(widget).value) == (first, "time")
    user.choose(question(widget), "slices")
    user.run(widget, steps="")
    assert viewer.layers.selection.active.name == "a result (as slices)"


def test_of_several_layers_the_form_asks_about_the_unknown_one(model_user, stack, movie):
    user = model_user
    plain, (known,) = user.viewer.add_image(stack[1:], name="plain"), user.drop(movie)
    widget = user.open("Denoise")
    user.select(plain, known)
    assert (widget.image.value, question(widget).value) == (plain, "choose…")
    user.run(widget, steps="1")
    assert "of “plain”" in user.status(widget)
    user.choose(question(widget), "slices")
    user.run(widget)
    spaces = [lb.from_layer(user.viewer.layers[f"{name} result"]) for name in ("plain", "movie")]
    assert [space.settings["time_axis"] for space in spaces] == [None, 0]


def test_focus_says_that_it_takes_time_points_as_slices(model_user, tmp_path):
    user = model_user
    user.drop(write_tiff(tmp_path / "film.tif", focal_stack(), "TYX", finterval=7))
    widget = user.open("Focus")
    assert question(widget).visible and question(widget).value == "time"
    user.run(widget, steps="1")
    assert "Time points are taken as focal slices" in user.status(widget)
    heights = user.layer("result").data
    user.choose(question(widget), "slices")
    user.run(widget)
    assert "Time points" not in user.details(widget)
    np.testing.assert_array_equal(user.layer("result").data, heights)


def test_a_files_pixel_size_is_corrected_and_heights_state_their_unit(model_user, tmp_path):
    user = model_user
    user.drop(write_tiff(tmp_path / "a.tif", focal_stack(), "ZYX", spacing=2))
    widget = user.open("Focus")
    assert widget.pixel_size.visible
    widget.pixel_size.value = "500 nm"
    user.run(widget, steps="1")
    with tifffile.TiffFile(user.write(widget, "Export result…", tmp_path)) as tiff:
        assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["vunit"]) == ("nm", "um")
        assert tiff.pages.first.resolution == pytest.approx((1 / 500, 1 / 500))
        np.testing.assert_array_equal(tiff.asarray(), user.layer("result").data)
    assert np.median(user.layer("result").data) == pytest.approx(4, abs=1)
    assert user.status(widget).startswith("Wrote “a result.tif”. It holds the height in µm.<br>")
    for entry in ("Result as OME-TIFF", "Result as OME-Zarr"):
        path = user.write(widget, "Export result…", tmp_path, entry)
        assert read_image(path).geometry.appearance.channel_names == ("height in µm",)
    with tifffile.TiffFile(user.write(widget, "Export result…", tmp_path, "Confidence")) as tiff:
        assert "vunit" not in tiff.imagej_metadata


def test_export_says_that_a_split_stack_has_no_pixel_size(model_user, stack, tmp_path):
    user = model_user
    (layer,) = user.drop(write_tiff(tmp_path / "a.tif", stack[:2], "CYX"))
    user.viewer.layers.remove(layer)
    user.viewer.layers.extend(stack_to_images(layer, 0))
    user.select(*user.viewer.layers)
    user.run(widget := user.open("Denoise"), steps="1")
    user.write(widget, "Export result…", tmp_path)
    assert "with 2 channels. It has no pixel size" in user.status(widget)


@pytest.mark.parametrize(("size", "unit", "distance"), [(1.5, "um", 1.5), (3, "pixel", 0.75)])
def test_a_distance_on_the_layer_holds_for_frames_that_are_answered_as_slices(
    model_user, tmp_path, size, unit, distance
):
    (layer,) = model_user.drop(write_tiff(tmp_path / "a.tif", focal_stack(), "TYX", finterval=7))
    layer.scale, layer.units = (size, 1, 1), (unit, "pixel", "pixel")
    widget = model_user.open("Denoise")
    model_user.choose(question(widget), "slices")
    model_user.run(widget, steps="1")
    assert lb.from_layer(model_user.layer("result")).settings["spacing"] == [4 * distance, 1, 1]
    with tifffile.TiffFile(model_user.write(widget, "Export result…", tmp_path)) as tiff:
        assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata["unit"]) == (distance, "um")
    heights = lb.focus(layer, z_axis=0, steps=1)
    assert (heights.settings["z"][1], heights._quantity[1]) == (distance, "um")


def test_a_file_that_is_replaced_does_not_give_its_sizes_in_silence(model_user, stack, tmp_path):
    path = write_tiff(tmp_path / "a.tif", stack, "ZYX", spacing=0.5)
    (asked,), (unasked,) = model_user.drop(path), model_user.drop(path)
    assert lb.denoise(asked, steps=1).settings["spacing"] == [2, 1, 1]
    write_tiff(path, 1 - stack, "ZYX", spacing=1)
    assert lb.denoise(asked, steps=1).settings["spacing"] == [2, 1, 1]
    with pytest.warns(lb.LiftBregWarning, match="may have been replaced"):
        lb.denoise(unasked, steps=1)
    write_tiff(path, stack, "ZYX", spacing=2)  # only the calibration is corrected
    assert lb.denoise(asked, steps=1).settings["spacing"] == [8, 1, 1]
    path.unlink()
    assert lb.denoise(asked, steps=1).settings["spacing"] == [8, 1, 1]


def write_folder(folder, names, images):
    folder.mkdir()
    for name, image in zip(names, images, strict=True):
        write_tiff(folder / f"{name}.tif", image, "YX")
    return folder


@pytest.mark.parametrize(
    "names",
    [
        ["z_-4um", "z_-2um", "z_0um", "z_2um", "z_4um"],
        ["z0.0", "z0.25", "z0.5", "z0.75", "z1.0"],
        ["IMG_9998", "IMG_9999", "IMG_0001", "IMG_0002", "IMG_0003"],
    ],
)
def test_a_folder_that_napari_misorders_has_true_heights_and_a_warning(model_user, tmp_path, names):
    folder = write_folder(tmp_path / "stack", names, focal_stack(sharp=1))
    (layer,) = model_user.drop(folder)
    with pytest.warns(lb.LiftBregWarning, match="not put the folder's files in the order"):
        space = lb.focus(layer, steps=2)
    np.testing.assert_allclose(space.result, lb.focus(folder, steps=2).result, atol=0.01)


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        (["z0", "z1", "z5", "z6"], "have gaps"),
        (["DAPI_z0", "DAPI_z1", "GFP_z0", "GFP_z1"], "all 4 files along one axis.* not one stack"),
        (["t0_z0", "t0_z1", "t1_z0", "t2_z1"], "all 4 files along one axis.* are missing"),
        (["z0_c0", "z0_c1", "z1_c0", "z1_c1"], "all 4 files of the folder along one axis"),
        (["z0", "z1", "z2", "overview"], "all 4 files of the folder along one axis"),
    ],
)
def test_what_is_wrong_with_a_dropped_folder_is_said(model_user, stack, tmp_path, names, doubt):
    (layer,) = model_user.drop(write_folder(tmp_path / "stack", names, stack[:4]))
    with pytest.warns(lb.LiftBregWarning, match=doubt) as caught:
        lb.denoise(layer, channel_axis=None, steps=1)
    assert len({str(one.message) for one in caught}) == len(caught)


@pytest.mark.parametrize(("word", "answer"), [("img", "choose…"), ("z", "slices"), ("t", "time")])
def test_the_form_asks_about_a_folder_unless_the_names_tell(
    model_user, stack, tmp_path, word, answer
):
    model_user.drop(write_folder(tmp_path / "in", [f"{word}{k}" for k in range(5)], stack))
    model_user.run(widget := model_user.open("Denoise"), steps="1")
    assert question(widget).value == answer
    assert (model_user.layer("result") is None) == (answer == "choose…")


def test_the_grid_shows_whole_volumes(user, stack, tmp_path):
    user.drop(write_tiff(tmp_path / "a.tif", stack, "ZYX"))
    user.viewer.dims.ndisplay = 3
    user.run(user.open("Denoise"), steps="2")
    cell = user.viewer.canvas.viewbox_size(user.viewer.layers)
    assert np.all(user.viewer.scene.camera.zoom * np.array(stack.shape[1:]) <= cell)


def test_a_folder_of_unnumbered_files_keeps_their_axes_and_sizes(model_user, stack, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name in ("control", "drug"):
        write_tiff(folder / f"{name}.tif", stack, "TYX", finterval=2)
    (layer,) = model_user.drop(folder)
    space = lb.denoise(layer, channel_axis=0, steps=1)
    assert (space.settings["time_axis"], space._geometry.scale[1:]) == (1, (2, 0.25, 0.25))


@pytest.mark.parametrize(
    ("opened", "doubt"),
    [
        (["z8_c0", "z9_c0", "z10_c0"], None),
        (["z9_c0", "z9_c1"], None),
        (["z8_c0", "z10_c0"], None),
        (["DAPI_z0", "DAPI_z1", "GFP_z0", "GFP_z1"], "may mix channels"),
        (["z10_c0", "z8_c0", "z9_c0"], "do not follow"),
        (["z8_c0", "z10_c0", "z9_c0"], "do not follow"),
        (["z8_c0", "z8_c1", "z9_c0", "z9_c1"], "do not follow"),
    ],
)
def test_the_order_of_files_that_are_opened_as_a_stack_is_checked(
    model_user, tmp_path, opened, doubt
):
    names = [f"z{z}_c{c}" for z in (8, 9, 10) for c in (0, 1)]
    names += [f"{dye}_z{z}" for dye in ("DAPI", "GFP") for z in (0, 1)]
    folder = write_folder(
        tmp_path / "in", names, np.random.default_rng(0).random((10, 24, 28), "f4")
    )
    paths = [folder / f"{name}.tif" for name in opened]
    (layer,) = model_user.viewer.open(paths, stack=True, plugin="napari")
    with pytest.warns(lb.LiftBregWarning, match=doubt) if doubt else contextlib.nullcontext():
        assert lb.denoise(layer, channel_axis=None, steps=1).result.shape == layer.data.shape


def test_a_layer_that_is_named_unlike_the_slices_gets_a_warning(model_user, tmp_path):
    names = ["MAX_s", "s_z0", "s_z1", "s_z2", "s_z3"]
    model_user.drop(*sorted(write_folder(tmp_path / "in", names, focal_stack()).iterdir()))
    model_user.run(widget := model_user.open("Focus"), steps="1")
    assert "“MAX_s” is named unlike the other layers" in model_user.details(widget)
