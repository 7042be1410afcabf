"""People's own files: their values, axes and geometry, in and out."""

import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._files import exporting
from napari_liftbreg._files.exporting import tiffs
from napari_liftbreg._files.reading import common, read_image

GREY = np.random.default_rng(0).poisson(60, (12, 14)).astype("u1")
COLOUR, FRAMES = np.dstack([GREY, GREY[::-1], GREY // 2]), np.stack([GREY + k for k in range(6)])
LEVELS, OPAQUE = np.arange(256, dtype="u2"), np.full_like(GREY, 255)


def read(name, pick=None):
    return read_image(Path(name), pick)


def copy(source, target, *flags):
    """So light a step leaves the values as they are."""
    assert main(["denoise", source, "-o", target, "--weight", "1e-4", "--steps", "1", *flags]) == 0


TIFF_VALUES = {
    "grey palette": (GREY, {"colormap": np.stack([LEVELS * 257] * 3)}, GREY),
    "tint in the low byte": (GREY, {"colormap": np.outer([0, 1, 0], LEVELS).astype("u2")}, GREY),
    "shuffled greys": (GREY ^ 85, {"colormap": np.stack([(LEVELS ^ 85) * 257] * 3)}, GREY),
    "white is 0": (255 - GREY, {"photometric": "miniswhite"}, GREY),
    "planar": (
        np.moveaxis(COLOUR, 2, 0),
        {"photometric": "rgb", "planarconfig": "separate"},
        COLOUR,
    ),
    "alpha": (np.dstack([COLOUR, OPAQUE]), {"photometric": "rgb"}, COLOUR),
    "premultiplied": (
        np.dstack([GREY // 5, OPAQUE // 5]),
        {"photometric": "minisblack", "extrasamples": [1]},
        GREY // 5 * 5,
    ),
    "inks": (np.dstack([255 - COLOUR, 0 * GREY]), {"photometric": "separated"}, COLOUR),
    "ImageJ's signed": (
        GREY.astype("u2") + 32700,
        {"imagej": True, "metadata": {"cf": 0, "c0": -32768.0, "c1": 1.0}},
        GREY - 68.0,
    ),
    "calibrated": (GREY, {"imagej": True, "metadata": {"cf": 0, "c0": 2, "c1": 0.5}}, 2 + GREY / 2),
}


@pytest.mark.parametrize("kind", TIFF_VALUES)
def test_a_tiff_gives_the_measured_values(kind):
    stored, options, expected = TIFF_VALUES[kind]
    tifffile.imwrite("a.dat", stored, **options)
    np.testing.assert_array_equal(read("a.dat").data, expected)


def test_pictures_of_any_ending_and_depth():
    for name in ("a.bmp", "a.pgm", "a.tga", "a.gif"):
        Image.fromarray(GREY).save(name)
        np.testing.assert_array_equal(read(name).data, GREY)
    deep = COLOUR.astype(">u2") * 16
    Path("a.ppm").write_bytes(b"P6\n# twelve bits\n14 12\n4095\n" + deep.astype(">u2").tobytes())
    np.testing.assert_array_equal(read("a.ppm").data, deep)


def animated(name):
    first, *rest = map(Image.fromarray, FRAMES)
    first.save(name, "PNG", save_all=True, append_images=rest)


def appended(name, first=1, **options):
    tifffile.imwrite(name, FRAMES[:first].squeeze(), photometric="minisblack", **options)
    for frame in FRAMES[first:]:
        tifffile.imwrite(name, frame, append="force", **{"metadata": None} if options else {})


def numbered(name):
    Path(name).mkdir()
    for k, frame in enumerate(FRAMES, 7):
        iio.imwrite(f"{name}/cell_z{k}.png", frame)
    Path(name, "notes.txt").touch()


@pytest.mark.parametrize(
    "write",
    [animated, appended, numbered, lambda n: appended(n, 2), lambda n: appended(n, 2, imagej=True)],
)
def test_no_frame_is_dropped(write):
    write("a")
    np.testing.assert_array_equal(read("a").data, FRAMES)


def test_a_file_of_several_images_lists_them():
    with tifffile.TiffWriter("a.ome.tif") as writer:
        writer.write(GREY, metadata={"Name": "first"})
        writer.write(GREY.T, metadata={"Name": "second"})
    with pytest.warns(lb.LiftBregWarning, match="1: second.*--series"):
        np.testing.assert_array_equal(read("a.ome.tif").data, GREY)
    np.testing.assert_array_equal(read("a.ome.tif", "second").data, GREY.T)
    for well in ("A/1/0", "B/2/0"):
        ome_image(zarr.open_group("plate.zarr").require_group(well), {"axes": AXES})
    with pytest.raises(ValueError, match=r"B/2/0.*--series"):
        read("plate.zarr")
    assert read("plate.zarr", "B/2/0").shape == FRAMES.shape


AXES = [{"name": "when", "type": "time", "unit": "minute"}]
AXES += [
    {"name": n, "type": "space", "unit": u} for n, u in (("y", "nanometer"), ("x", "micrometer"))
]
SCALE = {"type": "scale", "scale": [2, 500, 0.5]}
MOVE = {"type": "translation", "translation": [0, 1000, 3]}


def ome_image(group, pyramid, own=(SCALE,)):
    group.create_array("0", data=FRAMES)
    datasets = [{"path": "0", "coordinateTransformations": list(own)}]
    group.attrs["ome"] = {"multiscales": [pyramid | {"datasets": datasets}]}


@pytest.mark.parametrize(
    ("pyramid", "own"),
    [
        ({"axes": AXES}, [SCALE, MOVE]),
        ({"axes": AXES, "coordinateTransformations": [SCALE, MOVE]}, [{"type": "identity"}]),
        (
            {"coordinateSystems": [{"name": "stage", "axes": AXES}]},
            [{"type": "sequence", "transformations": [SCALE, MOVE], "output": "stage"}],
        ),
    ],
)
def test_ome_zarr_transforms_and_units(pyramid, own):
    ome_image(zarr.open_group("a.zarr").create_group("0"), pyramid, own)
    source = read("a.zarr")
    assert (source.time_axis, source.geometry.units) == (0, ("min", "um", "um"))
    np.testing.assert_allclose(
        [source.geometry.scale, source.geometry.translate], [(2, 0.5, 0.5), (0, 1, 3)]
    )


def test_a_makers_pixel_size():
    tags = "[Scan]\r\nPixelWidth=2e-9\r\nPixelHeight=2e-9\r\n"
    tifffile.imwrite("a.tif", GREY, extratags=[(34682, "s", 0, tags, True)])
    assert (read("a.tif").geometry.scale, read("a.tif").geometry.units) == ((2, 2), ("nm", "nm"))


@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif", "b.ome.zarr"])
def test_geometry_and_channels_go_out_as_they_came(target):
    tables = [np.outer(colour, LEVELS).astype("u1") for colour in ((0, 0, 1), (1, 0, 1))]
    tags = {"axes": "TZCYX", "unit": "\\u00C5", "finterval": 50, "tunit": "\\u00B5s", "xorigin": -4}
    tags |= {"LUTs": tables, "Labels": ["DAPI", "actin"] * 6, "Ranges": (0.0, 90.0, 5.0, 70.0)}
    stack = np.stack([FRAMES, FRAMES // 2], 1).reshape(2, 3, 2, *GREY.shape)
    tifffile.imwrite(
        "a.tif", stack, imagej=True, resolution=(4, 4), metadata=tags | {"mode": "color"}
    )
    copy("a.tif", target, "--dtype", "input")
    back = read(target)
    order = [back.geometry.axis_labels.index(axis) for axis in "tzcyx"]
    np.testing.assert_array_equal(np.asarray(back.data).transpose(order), stack, strict=True)
    assert [back.geometry.scale[axis] for axis in order] == [50, 1, 1, 0.25, 0.25]
    assert (back.geometry.units[0], back.geometry.units[-1]) == ("us", "angstrom")
    assert back.geometry.translate[-1] == 1
    looks, looked = back.geometry.appearance, read("a.tif").geometry.appearance
    assert (looks.channel_names, looks.tables) == (("DAPI", "actin"), looked.tables)
    assert target != "b.tif" or looks == looked


def test_a_flag_overrides_the_file():
    tags = {"axes": "TYX", "finterval": 9, "unit": "um"}
    tifffile.imwrite("a.tif", FRAMES, imagej=True, resolution=(2, 2), metadata=tags)
    copy("a.tif", "b.tif", "--time-axis", "none", "--spacing", "2,0.2,0.2")
    with tifffile.TiffFile("b.tif") as tiff:
        assert (tiff.series[0].axes, tiff.pages.first.resolution) == ("ZYX", (5, 5))
        assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata.get("finterval")) == (2, None)


def test_what_imagej_cannot_hold_is_still_written(monkeypatch):
    six = np.broadcast_to(GREY, (2, 2, 5, 2, *GREY.shape))
    tifffile.imwrite("a.tif", six, photometric="minisblack", metadata={"axes": "TRZCYX"})
    copy("a.tif", "b.tif")
    assert read("b.tif", "1").shape == (2, 5, 2, *GREY.shape)
    sizes = {f"PhysicalSize{a}{k}": v for a in "XY" for k, v in (("", 1e-10), ("Unit", "m"))}
    tifffile.imwrite("c.ome.tif", GREY, metadata=sizes)
    copy("c.ome.tif", "d.tif")
    assert (read("d.tif").geometry.scale, read("d.tif").geometry.units[0]) == ((1e-4, 1e-4), "um")
    monkeypatch.setattr(tiffs, "_MAX_CLASSIC_BYTES", 100)
    copy("c.ome.tif", "e.tif")
    with tifffile.TiffFile("e.tif") as tiff:
        assert tiff.is_bigtiff


@pytest.mark.parametrize("image", [GREY, COLOUR, GREY.astype("u2") * 200])
@pytest.mark.parametrize("target", ["b.png", "b.tif"])
def test_the_inputs_type(image, target):
    iio.imwrite("a.png", image)
    copy("a.png", target, "--dtype", "input")
    np.testing.assert_array_equal(iio.imread(target), image, strict=True)


def test_a_run_whose_export_fails_is_kept(monkeypatch, capsys, tmp_path):
    def full(*_):
        raise OSError("No space left")

    np.save("a.npy", GREY)
    monkeypatch.setitem(exporting._WRITERS, "tif", full)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # where the run is kept
    assert main(["denoise", "a.npy", "-o", "b.tif"]) == 1
    kept = capsys.readouterr().err.strip().rpartition("is kept in ")[2]
    np.testing.assert_array_equal(lb.load(kept).source, GREY)


def test_a_rename_that_is_briefly_refused(monkeypatch):
    real, refusals = Path.replace, [PermissionError] * 2

    def replace(path, target):
        if refusals:
            raise refusals.pop()
        return real(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    lb.denoise(GREY).export("a.npy")
    assert refusals == []
    assert np.load("a.npy").shape == GREY.shape


def test_a_console_of_cp1252(monkeypatch):
    np.save("細胞.npy", GREY)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    script = shutil.which("liftbreg", path=sysconfig.get_path("scripts"))
    assert script is not None
    done = subprocess.run([script, "denoise", "細胞.npy", "-o", "out"], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.decode("cp1252").strip() == str(Path("out", "??.zarr"))
    np.testing.assert_array_equal(lb.load("out/細胞.zarr").source, GREY)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_large_page_is_decoded_once(monkeypatch, compression):
    image = np.tile(GREY, (90, 80)).astype(">u2")
    tifffile.imwrite(
        "a.tif", image, compression=compression, byteorder=">", rowsperstrip=len(image)
    )
    monkeypatch.setattr(common, "_MAX_EAGER_BYTES", 0)
    decoded, real = [], tifffile.TiffFile.asarray
    monkeypatch.setattr(
        tifffile.TiffFile, "asarray", lambda *a, **k: decoded.append(1) or real(*a, **k)
    )
    data = read("a.tif").data
    for top in (0, 500, 1000):
        np.testing.assert_array_equal(data[top : top + 50, 70:90], image[top : top + 50, 70:90])
    assert len(decoded) == bool(compression)
