"""Where files or frames each state a size, it is used only if they agree."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import focal_stack

import napari_liftbreg as lb
from napari_liftbreg._files.reading import common, read_image

pytestmark = pytest.mark.filterwarnings("error::napari_liftbreg.LiftBregWarning")

STACK, EVEN, UNEVEN = focal_stack(), [0, 2, 4, 6, 8], [0, 10, 20, 50, 80]


@pytest.fixture(autouse=True)
def folder(in_a_new_folder):
    Path("a").mkdir()


def write(name, pixels, axes="YX", places=None, **tags):
    if places is not None:
        tags["Plane"] = {"PositionZ": places, "PositionZUnit": ["µm"] * len(places)}
    tifffile.imwrite(name, pixels, ome=True, metadata={"axes": axes, **tags})


def pixel(x, y=None, unit="µm"):
    sizes = {"PhysicalSizeX": x, "PhysicalSizeY": y or x}
    return sizes | {f"{key}Unit": unit for key in sizes}


def heights(stack):
    return lb.focus(stack, steps=1).settings["z"]


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("odd", [0, 3])
@pytest.mark.parametrize("tags", [pixel(0.2), pixel(0.1, 0.2), pixel(0.1, unit="nm"), {}])
def test_slices_whose_pixel_sizes_differ(tags, odd, is_large, monkeypatch):
    monkeypatch.setattr(common, "_MAX_EAGER_BYTES", 0 if is_large else 10**6)
    for k, image in enumerate(STACK):
        write(f"a/z{k}.tif", image, **(tags if k == odd else pixel(0.1)))
    with pytest.warns(lb.LiftBregWarning, match=f"pixel size.*z{odd}.tif has") as caught:
        source = read_image(Path("a"))
    assert len(caught) == 1
    assert source.geometry.measures == {}
    np.testing.assert_array_equal(source.data, STACK)


def test_one_pixel_size_in_other_units_and_roundings():
    spellings = pixel(1 / 3), pixel(0.3333), pixel(333.33, unit="nm")
    for k, tags in enumerate(spellings):
        write(f"a/z{k}.tif", STACK[k], **tags)
    assert read_image(Path("a")).geometry.measures["x"][:2] == (pytest.approx(1 / 3), "um")


def test_stacks_whose_slice_distances_differ():
    for k, step in enumerate((2, 3)):
        write(f"a/t{k}.tif", STACK, "ZYX", PhysicalSizeZ=step, **pixel(0.1))
    with pytest.warns(lb.LiftBregWarning, match=r"t0\.tif has 2 um, .*t1\.tif has 3 um"):
        assert set(read_image(Path("a")).geometry.measures) == {"x", "y"}


def test_a_stages_jitter_in_a_long_series_keeps_the_slice_distance():
    places = np.add(EVEN, np.random.default_rng(0).uniform(-0.2, 0.2, (100, 5)))
    write("b.tif", np.stack([STACK] * 100), "TZYX", places.ravel().tolist(), PhysicalSizeZ=2)
    assert read_image(Path("b.tif")).geometry.measures["z"].size == pytest.approx(2, rel=0.1)


def test_slices_that_state_different_distances():
    for k, image in enumerate(STACK):
        write(f"a/z{k}.tif", image, PhysicalSizeZ=2 + k)
    assert heights("a") == [0, 1, 2, 3, 4]


def test_files_whose_axes_differ():
    write("a/t0.tif", STACK, "ZYX")
    write("a/t1.tif", STACK, "CYX")
    with pytest.raises(ValueError, match=r"t1\.tif has the axes c, y, x"):
        read_image(Path("a"))


def as_one_file(first, second):
    write("b.tif", np.stack([STACK] * 2), "TZYX", first + second)
    return "b.tif"


def as_stacks(*frames):
    for t, places in enumerate(frames):
        write(f"a/t{t}.tif", STACK, "ZYX", places)
    return "a"


def as_planes(*frames):
    for t, places in enumerate(frames):
        for z, place in enumerate(places):
            write(f"a/t{t}_z{z}.tif", STACK[z], places=[place])
    return "a"


@pytest.mark.parametrize("stored", [as_one_file, as_stacks, as_planes])
class TestFramesWithPositionsOfTheirOwn:
    def test_other_steps(self, stored):
        with pytest.warns(lb.LiftBregWarning, match="disagree on the slice distances"):
            assert heights(stored(UNEVEN, EVEN)) == [0, 1, 2, 3, 4]

    def test_jitter(self, stored):
        assert heights(stored([10, 12, 14, 16, 18], [10.1, 12, 14.2, 15.9, 18])) == [
            10 + z for z in EVEN
        ]

    def test_another_height(self, stored):
        path = stored([5 + z for z in UNEVEN], [105 + z for z in UNEVEN])
        settings = lb.focus(path, steps=1).settings
        assert settings["z"] == UNEVEN
        assert sum("begin up to 100 um" in line for line in settings["report"]) == 1


@pytest.mark.parametrize(
    ("places", "message", "expected"),
    [
        ([0, 2, 2, 6, 8], "same position, so steps of 2 um", EVEN),
        ([0, 20, 40, 60, 80], "distance of 2 um, but its planes lie 20", [0, 20, 40, 60, 80]),
    ],
)
def test_planes_that_contradict_the_slice_distance(places, message, expected):
    write("b.tif", STACK, "ZYX", places, PhysicalSizeZ=2)
    with pytest.warns(lb.LiftBregWarning, match=message):
        assert heights("b.tif") == expected
