"""Do the same to a folder."""

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog
from support import focal_stack, square_scene

import napari_liftbreg as lb
from benchmarks.tissues import drawn_tissue
from napari_liftbreg._jobs.view_names import pair_files


@pytest.fixture
def user(model_user):
    return model_user


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The folder of the images and that for the results, which the dialogs will give."""
    images, output = tmp_path / "images", tmp_path / "out"
    images.mkdir()

    def answer(parent, title, start):
        return str(output if "results" in title else images)

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", answer)
    return images, output


def do_folder(user, widget):
    user.click(widget, "Folder…")
    user.wait(widget)


def test_a_bad_file_is_listed_and_the_rest_go_on(user, folders, noisy, turnstile):
    (images, output), small = folders, noisy[:24, :32].astype("f4")
    tifffile.imwrite(
        images / "1.tif", small, imagej=True, resolution=(4, 4), metadata={"unit": "um"}
    )
    (images / "2.tif").write_bytes(b"II*\0 cut off")
    tifffile.imwrite(images / "3.tif", np.stack([small] * 5))
    tifffile.imwrite(images / "10.tif", 1 - small)
    (images / "notes.txt").write_text("not an image")
    user.drop(images / "1.tif")
    widget = user.open("Denoise")
    user.run(widget, tv="anisotropic", steps="2")
    widget._results.sharpness.value = 5
    turnstile.allowed, count = 1, len(user.viewer.layers)
    user.click(widget, "Folder…")
    user.until(lambda: user.status(widget) == "File 1 of 4: 1.tif" and widget._controls.bar.value())
    assert widget._controls.bar.isVisible() and widget._controls.bar.value() == 12
    user.fill(widget, tv="isotropic")  # this is too late to count
    turnstile.open()
    user.wait(widget)
    assert "2 of 4 written" in user.status(widget) and "2.tif, 3.tif" in user.status(widget)
    assert "2.tif is cut off" in user.details(widget)
    assert "3.tif: Nothing says what the 5 images" in user.details(widget)
    assert sorted(path.name for path in output.iterdir()) == ["1.tif", "10.tif"]
    with tifffile.TiffFile(output / "1.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), user.layer("result").data)
        assert tiff.pages.first.resolution == (4, 4)
    expected = lb.denoise(1 - small, tv="anisotropic", steps=2)._with_sharpness(0.5)
    np.testing.assert_array_equal(tifffile.imread(output / "10.tif"), expected.result)
    assert len(user.viewer.layers) == count
    do_folder(user, widget)
    assert "0 of 4 written" in user.status(widget) and "exists already" in user.details(widget)
    np.testing.assert_array_equal(tifffile.imread(output / "10.tif"), expected.result)


def test_an_answer_about_an_axis_holds_only_for_files_like_the_layer(user, folders, noisy):
    images, output = folders
    stack = np.stack([noisy[k : k + 20, :24] for k in range(5)]).astype("f4")
    tifffile.imwrite(images / "bare.tif", stack)
    tifffile.imwrite(images / "volume.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    user.drop(images / "bare.tif")
    widget = user.open("Denoise")
    user.choose(widget._questions.fields[0], "time")
    user.fill(widget, steps="2")
    do_folder(user, widget)
    for name, keywords in {"bare": {"time_axis": 0}, "volume": {"channel_axis": None}}.items():
        expected = lb.denoise(stack, steps=2, **keywords).result
        np.testing.assert_array_equal(tifffile.imread(output / f"{name}.tif"), expected)


def test_cancel_leaves_no_half_written_file(user, folders, noisy, turnstile):
    images, output = folders
    tifffile.imwrite(images / "a.tif", noisy)
    widget = user.open("Denoise")
    user.click(widget, "Folder…")
    user.until(lambda: widget._controls.bar.value())
    user.click(widget, "Cancel")
    user.wait(widget)
    assert user.status(widget).startswith("Cancelled. 0 of 1")
    assert not output.exists()


@pytest.mark.slow
def test_focal_stacks_as_files_and_as_folders(user, folders):
    images, output = folders
    tifffile.imwrite(images / "one.tif", focal_stack(sharp=1))
    (images / "two").mkdir()
    for number, image in enumerate(focal_stack(sharp=3)):
        iio.imwrite(images / "two" / f"{number}.png", image)
    widget = user.open("Focus")
    user.fill(widget, steps="2")
    widget.slice_distance.value, widget.pixel_size.value = "10", "0.5"
    do_folder(user, widget)
    for name, sharp in {"one": 1, "two": 3}.items():
        expected = lb.focus(focal_stack(sharp=sharp), z=10 * np.arange(5), steps=2)
        np.testing.assert_array_equal(tifffile.imread(output / f"{name}.tif"), expected.result)
        with tifffile.TiffFile(output / f"{name} fused.tif") as tiff:
            np.testing.assert_array_equal(tiff.asarray(), expected.fused)
            assert tiff.pages.first.resolution == (2, 2)


@pytest.mark.slow
def test_views_are_paired_by_their_names(user, folders):
    images, output = folders
    left, right, _ = square_scene()
    for name, image in {"a_left": left, "a_right": right, "b_left": left}.items():
        tifffile.imwrite(images / f"{name}.tif", image)
    widget = user.open("Stereo")
    user.fill(widget, steps="2")
    do_folder(user, widget)
    expected = lb.stereo(left, right, steps=2).result
    np.testing.assert_array_equal(tifffile.imread(output / "a_left.tif"), expected)
    assert "1 failed: b_left.tif" in user.status(widget)


def test_a_folder_tells_of_mixed_units_and_of_time_points_taken_as_slices(user, folders):
    images, _ = folders
    for name, axes in {"film": "TYX", "stack": "ZYX"}.items():
        metadata = {"axes": axes, "unit": "um"} | ({"spacing": 2} if axes == "ZYX" else {})
        tifffile.imwrite(images / f"{name}.tif", focal_stack(), imagej=True, metadata=metadata)
    widget = user.open("Focus")
    user.fill(widget, steps="1")
    do_folder(user, widget)
    assert "units differ: slices, µm" in user.status(widget)
    assert "Values in µm: stack.tif" in user.details(widget)
    assert "film.tif: Time points are taken as focal slices" in user.details(widget)


@pytest.mark.parametrize(
    "pairs",
    [
        [("im0_left.png", "im0_right.png"), ("im1_left.png", "im1_right.png")],
        [("bright_left.png", "bright_right.png"), ("cleft_left.png", "cleft_right.png")],
        [("display_L.png", "display_R.png"), ("sceneLeft.png", "sceneRight.png")],
        [("left/001.png", "right/001.png"), ("left/left2.png", "right/right2.png")],
        [("a/im0.png", "a/im1.png"), ("b/im0.png", "b/im1.png")],
    ],
)
def test_views_are_paired_by_the_one_word_in_which_their_names_differ(tmp_path, pairs):
    names = [*sorted(name for pair in pairs for name in pair), "a/disp0GT.pfm", "a/mask0nocc.png"]
    found = pair_files([tmp_path / name for name in names], tmp_path)
    assert sorted(found) == [[tmp_path / name for name in pair] for pair in sorted(pairs)]


def test_each_scene_takes_its_own_calibration_and_what_is_left_out_is_said(user, folders):
    (images, output), (left, right, _) = folders, square_scene()
    for scene, baseline in (("a", 4), ("b", 8)):
        (images / scene).mkdir()
        for name, view in (("im0", left), ("im1", right), ("truth", left)):
            tifffile.imwrite(images / scene / f"{name}.tif", view.astype("f4"))
        text = f"cam0=[100 0 9; 0 100 9; 0 0 1]\nbaseline={baseline}\nndisp=12"
        (images / scene / "calib.txt").write_text(text)
    tifffile.imwrite(images / "alone.tif", left.astype("f4"))
    widget = user.open("Stereo")
    user.fill(widget, calibration=images / "a/calib.txt", keep="result")
    do_folder(user, widget)
    depths = [tifffile.imread(output / f"{scene}-im0 depth.tif")[32, 56] for scene in "ab"]
    assert depths == pytest.approx([50, 100], rel=0.02)
    assert "1 failed" in user.status(widget) and "2 left out" in user.status(widget)
    assert "no partner" in user.details(widget) and "truth.tif" in user.details(widget)


def test_a_sharpness_that_cannot_be_applied_is_refused(user, folders, noisy):
    user.viewer.add_image(noisy[:24, :32])
    widget = user.open("Denoise")
    user.run(widget)
    widget._results.sharpness.value = -5
    user.fill(widget, keep="result")
    user.click(widget, "Folder…")
    assert "reset the slider" in user.status(widget) and not folders[1].exists()


def test_unnamed_channels_are_not_assumed_in_a_file_that_has_more(user, folders, noisy):
    images, output = folders
    for count in (2, 12):
        tifffile.imwrite(images / f"{count}.tif", np.stack([noisy[:20, :24]] * count).astype("f4"))
    user.drop(images / "2.tif")
    widget = user.open("Denoise")
    user.choose(widget._questions.fields[0], "channels")
    do_folder(user, widget)
    assert [path.name for path in output.iterdir()] == ["2.tif"]
    assert "Nothing says what the 12 images" in user.details(widget)


def test_one_bad_slice_is_named_and_does_not_make_stacks_of_the_others(user, folders):
    for number, image in enumerate(focal_stack()):
        iio.imwrite(folders[0] / f"z{number}.png", image)
    (folders[0] / "z2.png").write_bytes(b"no picture")
    widget = user.open("Focus")
    do_folder(user, widget)
    assert "0 of 1 written" in user.status(widget) and "z2.png" in user.details(widget)


@pytest.mark.slow
def test_surfaces_take_the_selected_band_and_the_channel_of_that_name(user, folders):
    (images, output), (stack, heights) = folders, drawn_tissue(2, "second layer")
    numbers = np.indices(stack.shape)[0].astype("u2")
    for name, order in (("a", 1), ("b", -1)):
        metadata = {"axes": "CZYX", "Channel": {"Name": ["z", "junctions"][::order]}}
        tifffile.imwrite(
            images / f"{name}.ome.tif", np.array([numbers, stack][::order]), metadata=metadata
        )
    lb.show(lb.surface(stack, offset=4, thickness=1), user.viewer)
    run = user.layer("result")
    user.drop(images / "a.ome.tif")
    widget = user.open("Surface projection")
    user.choose(widget._fields["channel"], "junctions")
    user.select(run)
    assert "Of two layers, the lower one" in user.status(widget)
    do_folder(user, widget)
    for name, channel in (("a", 0), ("b", 1)):
        found = tifffile.imread(output / f"{name}.ome.tif")[channel]
        assert np.abs(found - heights - 4).mean() < 0.4
    assert "2 warnings" in user.status(widget) and "Two layers" in user.details(widget)


def test_a_missing_view_does_not_pair_two_scenes(tmp_path):
    files = [tmp_path / name for name in ("im0_left.png", "im1_left.png", "im1_right.png")]
    assert pair_files(files, tmp_path) == [files[:1], files[1:]]


@pytest.mark.parametrize("axes", ["ZYX", "ZCYX"])
def test_labels_on_the_layer_hold_for_files_like_its_own(user, folders, noisy, axes):
    images, output = folders
    stack = np.stack([noisy[k : k + 20, :24] for k in range(5)]).astype("f4")
    stack = np.stack([stack, 1 - stack], 1) if "C" in axes else stack
    metadata = {"axes": axes, "unit": "um", "spacing": 3}
    tifffile.imwrite(images / "a.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    split = {"channel_axis": 1} if "C" in axes else {}
    layer = user.viewer.open(images / "a.tif", plugin="napari", **split)[-1]
    user.select(layer)
    widget = user.open("Denoise")
    assert widget._questions.fields[0].value == "slices"
    layer.axis_labels = "t", "y", "x"
    assert widget._questions.fields[0].value == "time"
    user.fill(widget, steps="2", data_term="quadratic")
    do_folder(user, widget)
    expected = lb.denoise(stack, time_axis=0, steps=2, data_term="quadratic", **split).result
    with tifffile.TiffFile(output / "a.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), expected)
        assert tiff.series[0].axes == axes.replace("Z", "T")
    assert "holds time; " in user.details(widget)
    assert "“number of steps” as 2" in user.details(widget)


def test_only_namesakes_are_renamed_and_an_ome_tiff_stays_one(user, folders, noisy):
    (images, output), small = folders, (100 * noisy[:20, :24]).clip(0, 255).astype("u1")
    for name in ("a.tif", "a.png", "b.png"):
        iio.imwrite(images / name, small)
    tifffile.imwrite(images / "c.ome.tif", small)
    widget = user.open("Denoise")
    user.fill(widget, steps="1")
    do_folder(user, widget)
    assert {one.name for one in output.iterdir()} == {"a.tif", "a.png.tif", "b.tif", "c.ome.tif"}
    with tifffile.TiffFile(output / "c.ome.tif") as tiff:
        assert tiff.is_ome


@pytest.mark.slow
def test_a_channel_that_is_only_a_guess_gets_a_warning(user, folders):
    images, stack = folders[0], drawn_tissue(2)[0]
    both = np.stack([stack[::-1], stack], 1)
    tifffile.imwrite(images / "two.tif", both, imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite(images / "one.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    user.drop(images / "two.tif")
    widget = user.open("Surface projection")
    user.choose(widget._fields["channel"], "channel 1")
    do_folder(user, widget)
    assert "1 failed: one.tif" in user.status(widget) and "warning" not in user.status(widget)
    assert "this stack has only one" in user.details(widget)
    user.viewer.layers.clear()
    user.select(*user.viewer.add_image(both[:, ::-1], channel_axis=1, name=["junctions", "other"]))
    user.choose(widget._fields["channel"], "junctions")
    for written in folders[1].iterdir():
        written.unlink()
    do_folder(user, widget)
    assert "two.tif: Nothing says which of its channels is “junctions”" in user.details(widget)


def test_an_answer_that_does_not_hold_for_a_file_is_said(user, folders, noisy):
    stack = np.stack([noisy[k : k + 20, :24] for k in range(5)]).astype("f4")
    tifffile.imwrite(folders[0] / "a.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    user.viewer.add_image(stack)
    widget = user.open("Denoise")
    user.choose(widget._questions.fields[0], "time")
    user.fill(widget, steps="1")
    do_folder(user, widget)
    assert "a.tif: Its axes are taken for slices, as its file says" in user.details(widget)


def test_both_ways_say_that_a_calibration_is_not_the_layers(user, folders, noisy):
    stored = (1000 + 100 * noisy[:20, :24]).astype("u2")
    metadata = {"cf": 0, "c0": -50, "c1": 0.5}
    tifffile.imwrite(folders[0] / "a.tif", stored, imagej=True, metadata=metadata)
    user.drop(folders[0] / "a.tif")
    widget = user.open("Denoise")
    user.run(widget, steps="1")
    assert "The layer has the file's stored numbers" in user.details(widget)
    do_folder(user, widget)
    assert "a.tif: The stored numbers are converted to values by ImageJ" in user.details(widget)
    found = tifffile.imread(folders[1] / "a.tif").mean()
    assert found == pytest.approx(stored.mean() / 2 - 50, abs=0.5)


@pytest.mark.slow
def test_a_folder_of_costs_takes_the_forms_values_and_not_each_files_spacing(user, folders):
    cost = np.abs(np.arange(6, dtype="f4") - 4)[:, None, None] * np.ones((8, 8), "f4")
    for spacing in (2, 5):
        metadata = {"axes": "ZYX", "unit": "um", "spacing": spacing}
        tifffile.imwrite(folders[0] / f"{spacing}.tif", cost, imagej=True, metadata=metadata)
    tifffile.imwrite(
        folders[0] / "t.tif", np.stack([cost] * 2), imagej=True, metadata={"axes": "TZYX"}
    )
    user.drop(folders[0] / "2.tif")
    widget = user.open("Cost volume")
    do_folder(user, widget)
    for name in ("2.tif", "5.tif"):
        np.testing.assert_allclose(tifffile.imread(folders[1] / name), 4, atol=0.05)
    assert "“values” as from 0 in steps of 1" in user.details(widget)
    assert "t.tif: The first axis is labelled as time" in user.details(widget)


@pytest.mark.slow
def test_swapped_views_are_swapped_in_a_folder(user, folders):
    left, right, _ = square_scene()
    for name, image in {"a_left": right, "a_right": left}.items():
        tifffile.imwrite(folders[0] / f"{name}.tif", image)
    user.drop(*sorted(folders[0].iterdir()))
    widget = user.open("Stereo")
    user.click(widget, "Swap views")
    user.fill(widget, steps="2")
    do_folder(user, widget)
    expected = lb.stereo(left, right, steps=2).result
    np.testing.assert_array_equal(tifffile.imread(folders[1] / "a_left.tif"), expected)
    assert "the views swapped" in user.details(widget)
