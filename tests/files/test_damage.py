"""A file that is cut off is refused, or read with a warning."""

import logging
import os
import shutil
import warnings
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_liftbreg as lb
from napari_liftbreg._files.reading import read_image

STACK = np.random.default_rng(0).poisson(50, (6, 20, 24)).astype("u1")


def with_pillow(name):
    first, *rest = map(Image.fromarray, STACK)
    first.save(name, save_all=True, append_images=rest)


WRITERS = {
    "imagej.tif": lambda name: tifffile.imwrite(name, STACK, imagej=True),
    "deflated.tif": lambda name: tifffile.imwrite(name, STACK, imagej=True, compression="zlib"),
    "shaped.tif": lambda name: tifffile.imwrite(name, STACK),
    "plain.tif": lambda name: tifffile.imwrite(name, STACK, metadata=None),
    "appended.tif": lambda name: [tifffile.imwrite(name, one, append=True) for one in STACK],
    "a.ome.tif": lambda name: tifffile.imwrite(name, STACK, metadata={"axes": "ZYX"}),
    "pillow.tif": with_pillow,
    "a.png": with_pillow,
    "a.pgm": lambda name: Path(name).write_bytes(b"P5 24 20 255\n" + STACK.tobytes()),
    "a.npy": lambda name: np.save(name, STACK),
    "a.mrc": lambda name: mrcfile.write(name, STACK),
}


def assert_no_cut_is_silent(path, pick=None, cuts=25):
    whole = read_image(path, pick)
    pixels, refusals = np.array(whole.data), 0
    for size in np.linspace(path.stat().st_size - 5, 0, cuts).astype(int):
        os.truncate(path, size)
        try:
            with warnings.catch_warnings(action="error", category=lb.LiftBregWarning):
                source = read_image(path, pick)
        except (ValueError, lb.LiftBregWarning) as error:
            assert str(path) in str(error)
            assert "cut off" in str(error) or "damaged" in str(error)
            refusals += 1
        else:
            np.testing.assert_array_equal(source.data, pixels)
            assert source.geometry == whole.geometry
    assert refusals > cuts // 2


@pytest.mark.parametrize("name", WRITERS)
def test_no_cut_is_silent(name, caplog):
    WRITERS[name](name)
    assert_no_cut_is_silent(Path(name))
    assert caplog.records == []


@pytest.mark.parametrize(
    ("name", "pick"),
    [("CD_s_1_t_3_c_2_z_5.czi", None), ("example-zstack.nd2", None), ("xz-example.lif", "xz")],
)
def test_no_cut_of_a_makers_file_is_silent(vendors, name, pick):
    shutil.copyfile(vendors / name, name)
    assert_no_cut_is_silent(Path(name), pick, cuts=8)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("name", "loss"), [("imagej.tif", "4 of 6"), ("a.mrc", "5 of 6")])
def test_the_loss_is_counted(name, loss, lazy):
    WRITERS[name](name)
    os.truncate(name, 2500 if name == "imagej.tif" else 6000)
    with pytest.raises(ValueError, match=f"cut off.*{loss}"):
        read_image(Path(name), lazy=lazy)


def test_a_gif_that_ends_between_two_frames():
    with_pillow("a.gif")
    whole = Path("a.gif").read_bytes()
    Path("a.gif").write_bytes(whole + b"an appended signature")
    assert len(read_image(Path("a.gif")).data) == 6
    first, *rest = map(Image.fromarray, STACK[:3])
    first.save("b.gif", save_all=True, append_images=rest)
    os.truncate("a.gif", Path("b.gif").stat().st_size - 1)
    with pytest.warns(lb.LiftBregWarning, match="cut off after frame 3"):
        read_image(Path("a.gif"))


def test_planes_that_were_never_taken_are_missing_data():
    xml = tifffile.OmeXml()
    xml.addimage("u1", (8, 20, 24), (8, 1, 1, 20, 24, 1), axes="ZYX")
    text = xml.tostring().replace('PlaneCount="8"', 'PlaneCount="6"')
    tifffile.imwrite("a.ome.tif", STACK, description=text, metadata=None)
    with pytest.warns(lb.LiftBregWarning, match="2 of 8 planes") as caught:
        data = read_image(Path("a.ome.tif")).data
    assert len(caught) == 1
    np.testing.assert_array_equal(data[:6], STACK)
    assert data.mask.all((1, 2)).tolist() == [False] * 6 + [True] * 2


def test_tifffiles_logger_is_left_as_it_was(caplog):
    WRITERS["imagej.tif"]("a.tif")
    logger = logging.getLogger("tifffile")
    before = logger.level, list(logger.filters)
    read_image(Path("a.tif"))
    assert (logger.level, logger.filters) == before
    os.truncate("a.tif", 2000)
    tifffile.imread("a.tif")
    assert "corrupted" in caplog.text


def test_a_copy_whose_end_was_left_as_zeros():
    WRITERS["imagej.tif"]("a.tif")
    size = Path("a.tif").stat().st_size
    os.truncate("a.tif", size // 2)
    os.truncate("a.tif", size)
    with pytest.raises(ValueError, match="cut off"):
        read_image(Path("a.tif"))


def test_a_slice_that_kept_its_stacks_description():
    text = "ImageJ=1.54\nimages=6\nslices=6\n"
    tifffile.imwrite("a.tif", STACK[0], description=text, metadata=None)
    with pytest.warns(lb.LiftBregWarning, match="1 of 6 planes"):
        np.testing.assert_array_equal(read_image(Path("a.tif")).data, STACK[0])


def test_a_lif_that_ends_after_the_chosen_image(vendors):
    whole = vendors / "xz-example.lif"
    Path("a.lif").write_bytes(whole.read_bytes()[:1_200_000])
    with pytest.warns(lb.LiftBregWarning, match="cut off.*2 of its 3 images"):
        data = read_image(Path("a.lif"), "0").data
    np.testing.assert_array_equal(data, read_image(whole, "0").data)


@pytest.mark.parametrize("name", ["imagej.tif", "deflated.tif", "shaped.tif", "plain.tif"])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_copy_that_ends_in_zeros_is_refused(name, share):
    WRITERS[name](name)
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: int(share * len(whole))].ljust(len(whole), b"\0"))
    with pytest.raises(ValueError, match="cut off"):
        read_image(Path(name))


def test_a_stack_that_ends_in_black_is_whole():
    stack = STACK * (np.arange(6) < 4)[:, None, None].astype("u1")
    first, *rest = map(Image.fromarray, stack)
    first.save("a.tif", save_all=True, append_images=rest)
    tifffile.imwrite("b.tif", stack, imagej=True, truncate=True)
    for name in ("a.tif", "b.tif"):
        assert np.array_equal(read_image(Path(name)).data, stack)


def test_zeros_from_the_start_of_a_page_on_are_refused():
    with_pillow("a.tif")
    with tifffile.TiffFile("a.tif") as tiff:
        start, whole = tiff.pages[3].offset, Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(whole[:start].ljust(len(whole), b"\0"))
    with pytest.raises(ValueError, match="cut off"):
        read_image(Path("a.tif"))
