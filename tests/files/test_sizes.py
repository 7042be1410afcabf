"""A size is right or absent, in and out."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from support import focal_stack

import napari_liftbreg as lb
from napari_liftbreg._files.reading import read_image

STACK, UNEVEN = focal_stack(), [0.0, 10.0, 20.0, 50.0, 80.0]
LIGHT = {"weight": 1e-4, "steps": 1}
PIXEL = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
FORMATS = ["b.tif", "b.ome.tif", "b.ome.zarr"]


def measures(name):
    return read_image(Path(name)).geometry.measures


def heights(stack):
    return lb.focus(stack, steps=1).settings["z"]


def planes(places, unit="µm"):
    return {"Plane": {"PositionZ": places, "PositionZUnit": [unit] * len(places)}}


def test_slices_without_a_distance_are_counted():
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "ZYX", **PIXEL})
    tags = {"unit": "um", "axes": "TYX", "finterval": 3}
    tifffile.imwrite("film.tif", STACK, imagej=True, resolution=(10, 10), metadata=tags)
    array = xr.DataArray(STACK, {"x": 0.1 * np.arange(40)}, tuple("zyx"))
    for stack in ("a.ome.tif", array):
        assert heights(stack) == [0, 1, 2, 3, 4]
    with pytest.warns(lb.LiftBregWarning, match="Time points are taken as focal slices"):
        assert heights("film.tif") == [0, 1, 2, 3, 4]
    assert lb.focus("film.tif", z_axis=0, steps=1).settings["z"] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("target", FORMATS)
def test_no_slice_distance_is_made_up(target):
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "ZYX", **PIXEL})
    lb.denoise("a.ome.tif", **LIGHT).save("run.zarr")
    lb.load("run.zarr").export(target)
    assert set(measures(target)) == {"x", "y"}
    assert lb.denoise(target, **LIGHT).settings["spacing"] == [1, 1, 1]
    lb.denoise("a.ome.tif", spacing=(0.4, 0.1, 0.1), **LIGHT).export(target, overwrite=True)
    assert measures(target)["z"][:2] == (0.4, "um")


def test_a_slice_distance_without_a_pixel_size_gives_no_proportions():
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "ZYX", "PhysicalSizeZ": 30})
    assert lb.denoise("a.ome.tif", **LIGHT).settings["spacing"] == [1, 1, 1]
    assert heights("a.ome.tif") == [0, 30, 60, 90, 120]


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        (planes(UNEVEN), UNEVEN),
        (planes(UNEVEN) | {"PhysicalSizeZ": 10}, UNEVEN),
        (planes([z / 1000 for z in UNEVEN], "mm") | PIXEL, UNEVEN),
        (planes([8, 6, 4, 2, 0]) | {"PhysicalSizeZ": 2}, [8, 6, 4, 2, 0]),
        (planes([7] * 5) | {"PhysicalSizeZ": 2}, [7, 9, 11, 13, 15]),  # a piezo, on a still stage
        (planes([7] * 5), [0, 1, 2, 3, 4]),
    ],
)
def test_the_positions_of_ome_planes(tags, expected):
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "ZYX", **tags})
    assert heights("a.ome.tif") == pytest.approx(expected)


def test_slices_whose_files_state_their_positions():
    Path("a").mkdir()
    for k, (image, z) in enumerate(zip(STACK, UNEVEN, strict=True)):
        tifffile.imwrite(f"a/z{k}.ome.tif", image, metadata=PIXEL | planes([z]))
    assert heights("a") == UNEVEN


def test_uneven_coordinates_stay_uneven():
    times = np.datetime64("2020-01-01") + np.array([0, 2, 9], "m8[s]")
    coordinates = {"t": times, "z": ("z", UNEVEN, {"units": "um"})}
    array = xr.DataArray([STACK] * 3, coordinates, tuple("tzyx"), name="cells")
    assert heights(array[0]) == UNEVEN
    array[0].drop_vars("t").to_zarr("a.zarr", consolidated=False)
    assert heights("a.zarr") == UNEVEN
    space = lb.denoise(array, **LIGHT)
    assert any("not evenly spaced" in line for line in space.settings["report"])
    space.save("run.zarr")
    lb.load("run.zarr").export("b.ome.tif")
    assert [measures("b.ome.tif")[a].positions for a in "tz"] == [(0, 2, 9), tuple(UNEVEN)]
    for target in ("b.tif", "b.ome.zarr"):
        with pytest.warns(lb.LiftBregWarning, match="not evenly spaced"):
            space.export(target)
        assert measures(target) == {}


@pytest.mark.parametrize("target", FORMATS)
@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_frame_interval_survives_time_axis(name, target):
    if name == "a.tif":
        tags = {"axes": "ZYX", "unit": "um", "spacing": 7, "finterval": 3}
        tifffile.imwrite(name, STACK, imagej=True, metadata=tags)
    else:
        tags = {"axes": "ZYX", "PhysicalSizeZ": 7, "TimeIncrement": 3}
        tifffile.imwrite(name, STACK, metadata=tags)
    lb.denoise(name, time_axis=0, **LIGHT).export(target)
    assert measures(target)["t"][:2] == (3, "s")
    assert "z" not in measures(target)


def test_a_screens_resolution_is_no_size_in_any_unit():
    tifffile.imwrite("a.tif", STACK[0], resolution=(28.346, 28.346), resolutionunit="centimeter")
    assert measures("a.tif") == {}
    tifffile.imwrite("a.tif", STACK[0], resolution=(2000, 2000), resolutionunit="centimeter")
    assert measures("a.tif")["x"][:2] == (0.0005, "cm")


def test_an_axis_in_seconds_keeps_them_as_the_time_axis():
    times = {"delay": ("delay", UNEVEN, {"units": "ms"})}
    array = xr.DataArray(STACK, times, ("delay", "y", "x"))
    lb.denoise(array, time_axis=0, **LIGHT).export("b.ome.tif")
    assert measures("b.ome.tif")["t"][1:] == ("ms", 0, tuple(UNEVEN))


def test_uneven_times_without_a_unit_are_not_lost_in_silence():
    frames = np.random.default_rng(0).random((4, 12, 14))
    movie = xr.DataArray(frames, dims=("t", "y", "x"), coords={"t": [0, 1, 2, 10]})
    space = lb.denoise(movie, weight=1, steps=1)
    with pytest.warns(lb.LiftBregWarning, match="uneven times have no unit"):
        space.export("a.ome.tif")


@pytest.mark.parametrize("target", ["b.tif", "b.ome.zarr"])
def test_nearly_even_steps_are_not_evened_in_silence(target):
    places = ("z", [0.0, 10.0, 20.0, 32.0, 42.0], {"units": "um"})
    space = lb.denoise(xr.DataArray(STACK, {"z": places}, tuple("zyx")), **LIGHT)
    with pytest.warns(lb.LiftBregWarning, match="misplaces some planes by 0.2 steps"):
        space.export(target)
    assert measures(target)["z"].size == pytest.approx(10)


def test_planes_keep_their_times_and_places_when_their_axis_gets_another_role():
    times = {"DeltaT": [0, 0.25, 0.5, 0.75, 1.0], "DeltaTUnit": ["s"] * 5}
    tifffile.imwrite("a.ome.tif", STACK, metadata={"axes": "ZYX", "Plane": times})
    lb.denoise("a.ome.tif", time_axis=0, **LIGHT).export("b.tif")
    assert measures("b.tif")["t"][:2] == (0.25, "s")
    tifffile.imwrite("c.ome.tif", STACK, metadata={"axes": "TYX", **planes(UNEVEN)})
    assert lb.focus("c.ome.tif", z_axis=0, steps=1).settings["z"] == UNEVEN


def test_a_printers_resolution_that_imagej_took_over_is_no_size():
    tags = {"axes": "ZYX", "unit": "inch"}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(72, 72), metadata=tags)
    assert measures("a.tif") == {}
