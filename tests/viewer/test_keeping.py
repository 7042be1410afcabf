"""Adjust and keep: the buttons act on the selected run, with all its channels."""

import json

import numpy as np
import pytest
import tifffile
from support import ROOT, square_scene

import napari_liftbreg as lb


@pytest.fixture
def user(model_user):
    return model_user


@pytest.fixture
def small(noisy):
    return noisy[:24, :32].astype("f4")


def reopen(user, path):
    user.viewer.layers.clear()
    user.viewer.open(path, plugin="napari-liftbreg")


@pytest.fixture
def three_channels(user, small):
    """The widget, after one run on three channels that need different numbers of steps."""
    images = np.stack([small, 5 * small[::-1], np.linspace(0, 90, 32) + small])
    names, colours = ["cells 1", "cells 2", "cells 3"], ["red", "green", "blue"]
    place = {"scale": (0.5, 0.5), "units": ("um", "um")}
    layers = user.viewer.add_image(images, channel_axis=0, name=names, colormap=colours, **place)
    widget = user.open("Denoise")
    user.select(*layers)
    user.run(widget)
    return widget


def results(user):
    return np.array([user.viewer.layers[f"cells {k} result"].data for k in (1, 2, 3)])


def test_export_writes_all_channels_as_one_hyperstack(user, three_channels, tmp_path):
    path = user.write(three_channels, "Export result…", tmp_path)
    assert path.name == "cells result.tif"
    assert user.status(three_channels) == "Wrote “cells result.tif”, with 3 channels."
    with tifffile.TiffFile(path) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), results(user))
        metadata = tiff.imagej_metadata
        assert (tiff.series[0].axes, tiff.pages.first.resolution) == ("CYX", (2, 2))
        assert metadata["Labels"] == ["cells 1", "cells 2", "cells 3"]
        np.testing.assert_array_equal([one[:, -1] for one in metadata["LUTs"]], 255 * np.eye(3))
    path = user.write(three_channels, "Export result…", tmp_path, "Iterates")
    steps = tifffile.imread(path)
    spaces = [lb.from_layer(user.viewer.layers[f"cells {k} result"]) for k in (1, 2, 3)]
    assert path.name == "cells iterates.tif" and len(set(map(len, spaces))) > 1
    for channel, space in enumerate(spaces):
        np.testing.assert_array_equal(steps[: len(space), channel], space.iterates)
        np.testing.assert_array_equal(steps[-1, channel], space.iterates[-1])


@pytest.mark.slow
def test_channels_are_adjusted_copied_saved_and_reopened_together(user, three_channels, tmp_path):
    widget, own = three_channels, results(user)
    widget._results.sharpness.value = -4
    adjusted = results(user)
    assert (adjusted != own).any(axis=(1, 2)).all()
    store = user.write(widget, "Save run…", tmp_path)
    np.testing.assert_array_equal([one.result for one in user.paste(widget)["spaces"]], adjusted)
    with pytest.raises(ValueError, match="holds 3 channels"):
        lb.load(store)
    np.testing.assert_array_equal(lb.load(store / "2").result, adjusted[2])
    reopen(user, store)
    assert user.visible() == [f"cells {k} result" for k in (1, 2, 3)]
    written = tifffile.imread(user.write(widget, "Export result…", tmp_path))
    np.testing.assert_array_equal(written, adjusted)
    user.click(widget, "Reset")
    np.testing.assert_array_equal(results(user), own)
    user.paste(widget)
    assert len(user.visible()) == 3


def test_the_buttons_act_on_the_selected_run(user, small, tmp_path):
    viewer, widget = user.viewer, user.open("Denoise")
    for name, image in {"a": small, "b": 1 - small}.items():
        viewer.add_image(image, name=name)
        user.run(widget, steps="3")
    untouched = viewer.layers["b result"].data.copy()
    user.select(viewer.layers["a result"])
    assert "“a”" in user.status(widget)
    user.click(widget, "More steps")
    user.wait(widget)
    assert [len(viewer.layers[f"{name} iterates"].data) for name in "ab"] == [6, 3]
    widget._results.sharpness.value = 3
    path = user.write(widget, "Export result…", tmp_path)
    assert path.name == "a result.tif"
    np.testing.assert_array_equal(tifffile.imread(path), viewer.layers["a result"].data)
    np.testing.assert_array_equal(viewer.layers["b result"].data, untouched)
    user.select(viewer.layers["b"])
    assert widget._results.sharpness.value == 0
    viewer.layers["b"].name = "renamed"
    np.testing.assert_array_equal(user.paste(widget)["space"].result, untouched)
    viewer.add_image(small, name="c")
    assert not user.button(widget, "Export result…").isEnabled()


def test_the_sharpness_is_shown_recorded_and_can_be_reset(user, small, tmp_path):
    user.viewer.add_image(small, name="a")
    widget = user.open("Denoise")
    user.run(widget)
    result, own = user.layer("result"), user.layer("result").data
    widget._results.sharpness.value = 4
    assert widget._results.amount.value == "+0.4"
    assert json.loads(json.dumps(result.metadata))["liftbreg"]["sharpness"] == 0.4
    store, adjusted = user.write(widget, "Save run…", tmp_path), result.data
    assert "Sharpness: +0.4" in lb.load(store).settings["report"][-1]
    np.testing.assert_array_equal(user.paste(widget)["space"].result, adjusted)
    (shown,) = [layer for layer in user.viewer.layers if layer.visible][1:2]
    assert shown is not result and shown.metadata["liftbreg_role"] == "result"
    np.testing.assert_array_equal(shown.data, adjusted)
    reopen(user, store)
    assert (widget._results.sharpness.value, widget._results.amount.value) == (4, "+0.4")
    np.testing.assert_array_equal(user.layer("result").data, adjusted)
    user.click(widget, "Reset")
    np.testing.assert_array_equal(user.layer("result").data, own)
    space = lb.from_layer(user.layer("result"))
    np.testing.assert_array_equal(user.paste(widget)["space"].result, own)
    space.save(store)
    np.testing.assert_array_equal(lb.load(store).result, own)
    assert lb.load(store).settings == lb.denoise(small).settings | {"spacing": [1, 1]}


@pytest.mark.slow
def test_copied_code_repeats_constant_steps_that_were_continued(user):
    user.viewer.add_image(np.random.default_rng(0).random((5, 10, 12)))
    widget = user.open("Cost volume")
    user.run(widget, growth="1", steps="29")
    user.click(widget, "More steps")
    user.wait(widget)
    widget._results.sharpness.value = -2
    space, copied = lb.from_layer(user.layer("result")), user.paste(widget)["space"]
    assert len(space) == 32
    np.testing.assert_array_equal(copied.iterates, space.iterates)
    np.testing.assert_array_equal(copied.result, space.result)


@pytest.mark.slow
def test_a_reopened_pair_has_depth_and_error_and_exports_every_image(user, tmp_path):
    for name, image in zip(("left", "right", "truth"), square_scene(), strict=True):
        user.viewer.add_image(image, name=name)
    (calibration := tmp_path / "calib.txt").write_text("cam0=[100 0 9; 0 100 9; 0 0 1]\nbaseline=4")
    widget = user.open("Stereo")
    user.run(widget, steps="2", calibration=calibration)
    roles = "result", "error", "depth", "confidence", "occlusion", "iterates", "differences"
    images = {role: user.layer(role).data for role in roles}
    limits, figure = user.layer("result").contrast_limits, user.layer("error").metadata["bad_2"]
    store = user.write(widget, "Save run…", tmp_path)
    calibration.unlink()
    reopen(user, store)
    assert user.layer("depth").metadata["liftbreg_quantity"] == ("depth", "mm")
    assert user.layer("error").metadata["bad_2"] == figure
    assert user.layer("result").contrast_limits == limits
    for role, image in images.items():
        np.testing.assert_array_equal(user.layer(role).data, image)
        path = user.write(widget, "Export result…", tmp_path, role.capitalize())
        assert path.name == f"left {role}.tif"
        np.testing.assert_array_equal(tifffile.imread(path), image)
    assert sum("for Fiji" in entry for entry in user.entries) == len(roles)


@pytest.mark.parametrize("store", sorted((ROOT / "tests/stores").glob("version-?-saved.zarr")))
def test_a_run_of_every_format_can_be_adjusted_and_exported(user, store, tmp_path):
    widget = user.open("Denoise")
    reopen(user, store)
    widget._results.sharpness.value = -10
    written = tifffile.imread(user.write(widget, "Export result…", tmp_path))
    np.testing.assert_allclose(written[0, [0, -1]], [2, 6], atol=1e-2)


def test_a_saved_run_is_not_put_beside_another_image_of_the_same_name(user, small, tmp_path):
    lb.denoise(user.viewer.add_image(small, name="a"), steps=2).save(tmp_path / "run.zarr")
    user.viewer.layers["a"].data = 1 - small
    user.viewer.open(tmp_path / "run.zarr", plugin="napari-liftbreg")
    assert user.cells()[0] == ["a input", "a result"]


@pytest.mark.slow
def test_a_name_states_only_settings_that_the_run_has(user, small):
    user.viewer.add_image(small, name="a")
    widget = user.open("Denoise")
    for texts in ({}, {}, {"steps": "2"}, {"noise": "0.1234567"}, {"noise": "0.125"}):
        user.run(widget, **texts)
        user.click(widget, "More steps")
        user.wait(widget)
    names = [one.name for one in user.viewer.layers if " result" in one.name]
    suffixes = "", " (run 2)", " (run 3)", " (run 4)", " (noise=0.125)"
    assert names == [f"a result{suffix}" for suffix in suffixes]


def duplicate(viewer, layer):
    data, state, _ = layer.as_layer_data_tuple()
    return viewer.add_image(data.copy(), **state | {"name": "copy"})


@pytest.mark.parametrize("how", ["rename", "duplicate"])
@pytest.mark.parametrize("more", [False, True])
def test_a_kept_result_is_exported_saved_and_copied_as_it_is(user, small, tmp_path, how, more):
    user.viewer.add_image(small, name="a")
    widget = user.open("Denoise")
    user.run(widget, steps="2")
    widget._results.sharpness.value = -6
    kept = user.layer("result") if how == "rename" else duplicate(user.viewer, user.layer("result"))
    kept.name, pixels = "keep", kept.data.copy()
    if more:
        user.click(widget, "More steps")
        user.wait(widget)
    user.select(kept)
    widget._results.sharpness.value = 8
    own = user.viewer.layers["a result"]
    assert user.viewer.layers.selection.active is own and widget._results.amount.value == "+0.8"
    assert own.metadata["liftbreg"]["sharpness"] == 0.8 and (own.data != pixels).any()
    user.select(kept)
    assert (kept.metadata["liftbreg"]["sharpness"], widget._results.amount.value) == (-0.6, "-0.6")
    written = tifffile.imread(user.write(widget, "Export result…", tmp_path))
    saved = lb.load(user.write(widget, "Save run…", tmp_path)).result
    copied = user.paste(widget)["space"].result
    for image in (kept.data, lb.from_layer(kept).result, written, saved, copied):
        np.testing.assert_array_equal(image, pixels)


def test_a_kept_channel_is_exported_with_the_others_as_they_were(user, three_channels, tmp_path):
    own, kept = results(user), user.viewer.layers["cells 2 result"]
    kept.name = "keep"
    three_channels._results.sharpness.value = 8
    assert not kept.visible
    assert all(user.viewer.layers[f"cells {k} result"].visible for k in (1, 2))
    user.select(kept)
    path = user.write(three_channels, "Export result…", tmp_path)
    np.testing.assert_array_equal(tifffile.imread(path), own)


@pytest.mark.parametrize("history", ["run", "continued", "reopened"])
@pytest.mark.slow
def test_copied_channels_stay_one_run(user, three_channels, tmp_path, history):
    widget = three_channels
    if history == "continued":
        widget._results.sharpness.value = 4
        user.click(widget, "More steps")
        user.wait(widget)
    expected = results(user)
    if history == "reopened":
        reopen(user, user.write(widget, "Save run…", tmp_path))
    earlier = list(user.viewer.layers)
    user.paste(widget)
    assert user.viewer.layers.selection.active not in earlier
    path = user.write(widget, "Export result…", tmp_path)
    np.testing.assert_array_equal(tifffile.imread(path), expected)


def test_show_refuses_a_list_that_holds_no_channels(user, small):
    spaces = [lb.denoise(image, steps=1) for image in (small, small[1:])]
    with pytest.raises(ValueError, match="channels of one shape"):
        lb.show(spaces, user.viewer)
    assert not user.viewer.layers


def test_more_steps_keep_the_sharpness(user, small):
    user.viewer.add_image(small, name="a")
    widget = user.open("Denoise")
    user.run(widget, steps="2")
    widget._results.sharpness.value = 4
    user.click(widget, "More steps")
    user.wait(widget)
    adjusted = user.layer("result").data
    assert widget._results.amount.value == "+0.4"
    user.click(widget, "Reset")
    expected = lb.from_layer(user.layer("result"))._with_sharpness(0.4)
    assert len(expected) == 5
    np.testing.assert_array_equal(adjusted, expected.result)


def test_opaque_images_of_one_shape_are_no_channels(user, small, tmp_path):
    layers = [user.viewer.add_image(k * small, name=f"dose {k}") for k in (1, 2)]
    widget = user.open("Denoise")
    user.select(*layers)
    user.run(widget, steps="2")
    assert user.status(widget).startswith("Finished: 2 images")
    user.select(result := user.viewer.layers["dose 1 result"])
    for text, top in {"Show before": "dose 1", "Show after": "dose 1 result"}.items():
        user.click(widget, text)
        assert user.visible()[-1] == top
    path = user.write(widget, "Export result…", tmp_path)
    np.testing.assert_array_equal(tifffile.imread(path), result.data)
    assert "It has no pixel size" in user.status(widget)


def test_a_kept_result_of_the_console_is_copied_with_its_own_steps(user, small):
    run = lb.stream("denoise", small, viewer=user.viewer, steps=2)
    run.wait()
    kept = duplicate(user.viewer, user.layer("result"))
    run.more(2).wait()
    user.select(kept)
    copied = user.paste(user.open("Denoise"))["space"]
    assert len(copied) == 2
    np.testing.assert_array_equal(copied.result, kept.data)


def test_stereo_turns_to_the_views_and_the_truth_of_a_selected_result(user):
    names = "left", "right", "truth"
    first = [user.viewer.add_image(a, name=n) for n, a in zip(names, square_scene(), strict=True)]
    widget = user.open("Stereo")
    user.run(widget, steps="1")
    others = [user.viewer.add_image(one.data) for one in first[:2]]
    user.fill(widget, left=others[0], right=others[1], truth=None)
    user.select(user.layer("result"))
    assert [widget._fields[name].value for name in names] == first


def test_copied_code_says_that_its_input_has_changed(user, three_channels):
    from qtpy.QtWidgets import QApplication

    user.click(three_channels, "Copy as Python")
    assert "has changed" not in QApplication.clipboard().text()
    layer = user.viewer.layers["cells 2"]
    layer.data = layer.data[::-1].copy()
    user.click(three_channels, "Copy as Python")
    assert "'cells 2' has changed" in QApplication.clipboard().text()
    assert "input has changed" in three_channels._remark


@pytest.mark.parametrize("axes", ["ZYX", None])
def test_a_result_and_a_reopened_input_keep_the_answer_about_an_axis(
    model_user, noisy, tmp_path, axes
):
    user, stack = model_user, np.stack([noisy[k : k + 20, :24] for k in range(5)]).astype("f4")
    stated = {"imagej": True, "metadata": {"axes": axes, "unit": "um", "spacing": 2}}
    tifffile.imwrite(tmp_path / "a.tif", stack, **stated if axes else {})
    user.drop(tmp_path / "a.tif")
    widget = user.open("Denoise")
    user.choose(widget._questions.fields[0], "time")
    user.run(widget, steps="2")
    assert lb.denoise(user.layer("result"), weight=1, steps=1).settings["time_axis"] == 0
    store = user.write(widget, "Save run…", tmp_path)
    user.viewer.layers.clear()
    user.viewer.open(store, plugin="napari-liftbreg")
    assert widget._questions.fields[0].value == "time"
    user.run(widget)
    with tifffile.TiffFile(user.write(widget, "Export result…", tmp_path)) as tiff:
        assert tiff.series[0].axes == "TYX" and "spacing" not in tiff.imagej_metadata


@pytest.mark.parametrize("name", ["Cost volume", "Focus", "Surface projection"])
def test_a_runs_steps_are_not_offered_as_a_stack(model_user, noisy, name):
    lb.show(lb.denoise(noisy[:20, :24], steps=3), model_user.viewer)
    assert model_user.open(name)._inputs[0].value is None
