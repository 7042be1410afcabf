"""The makers' formats: real files, and files that the format's own library wrote."""

import pickle
import struct
import sys
from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import nd2
import numpy as np
import pytest
import tifffile
from liffile import LifFile
from pylibCZIrw import czi

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._files.reading import read_geometry, read_image

PIXELS = np.random.default_rng(0).integers(1, 250, (2, 3, 12, 14), "u1")


def read(path, pick=None):
    """Read a file at once, and check that a pickled lazy array of it gives the same."""
    source = read_image(Path(path), pick)
    lazy = pickle.loads(pickle.dumps(read_image(Path(path), pick, lazy=True).data))
    np.testing.assert_array_equal(lazy.compute(), source.data, strict=True)
    np.testing.assert_array_equal(lazy[..., 1::2].compute(), source.data[..., 1::2])
    assert read_geometry(Path(path), pick) == (source.shape, source.geometry)
    return source


def sizes(source):
    geometry = source.geometry
    return {
        label: (pytest.approx(one.size, rel=1e-3), one.unit)
        for label, one in geometry.measures.items()
    }


def test_a_colour_czi(vendors):
    source = read(vendors / "RGB-8bit.czi")
    assert source.geometry.rgb
    np.testing.assert_allclose(source.data.mean((0, 1)), [13.81, 28.02, 14.77], atol=0.01)
    assert sizes(source) == dict.fromkeys("yx", (1.0833, "um"))


def test_a_czi_of_five_axes(vendors):
    source = read(vendors / "CD_s_1_t_3_c_2_z_5.czi")
    assert (source.shape, source.geometry.axis_labels) == ((3, 2, 5, 170, 240), tuple("tczyx"))
    assert source.data.mean() == pytest.approx(1068.918)  # as czifile reads it
    lengths = {"z": (0.32, "um"), "y": (0.09058, "um"), "x": (0.09058, "um")}
    assert sizes(source) == {"t": (60.075, "s"), **lengths}
    assert source.geometry.appearance.channel_names == ("LED555", "LED470")


def test_a_czi_that_has_only_time_stamps(vendors):
    content = (vendors / "CD_s_1_t_3_c_2_z_5.czi").read_bytes()
    Path("a.czi").write_bytes(content.replace(b"Offsets>", b"Unknown>"))
    assert sizes(read_image(Path("a.czi")))["t"] == (59.995, "s")


@pytest.mark.parametrize("compression", [None, "zstd1:ExplicitLevel=1"])
def test_a_czi_whose_planes_do_not_count_from_0(compression):
    with czi.create_czi("a.czi", compression_options=compression) as file:
        for c, z in np.ndindex(2, 3):
            file.write(PIXELS[c, z], (-30, 7), {"C": c, "Z": z + 4, "T": 2})
        file.write_metadata(scale_x=2e-7, scale_y=2e-7)
    source = read("a.czi")
    np.testing.assert_array_equal(source.data, PIXELS, strict=True)
    assert sizes(source) == dict.fromkeys("yx", (0.2, "um"))


def test_a_czi_of_scenes_with_a_mosaic_in_colour():
    tiles = np.moveaxis(PIXELS, 1, -1).astype("u2") * 200
    with czi.create_czi("a.czi") as file:
        file.write(tiles[0, ..., ::-1], (0, 0), scene=0)
        file.write(tiles[1, ..., ::-1], (14, 5), scene=0)
        file.write(tiles[1, ..., ::-1], (3, 3), scene=1)
    with pytest.raises(ValueError, match=r"2 images.*a\.czi/1"):
        read_image(Path("a.czi"))
    expected = np.full((17, 28, 3), np.nan)
    expected[:12, :14], expected[5:, 14:] = tiles
    np.testing.assert_array_equal(read("a.czi", "0").data, expected)
    np.testing.assert_array_equal(read("a.czi/1").data, tiles[1], strict=True)


def test_a_czi_that_lacks_a_plane():
    with czi.create_czi("a.czi") as file:
        for c, z in list(np.ndindex(2, 3))[:-1]:
            file.write(PIXELS[c, z], plane={"C": c, "Z": z})
    with pytest.warns(lb.LiftBregWarning, match="1 of 6 planes"):
        data = read_image(Path("a.czi")).data
    np.testing.assert_array_equal(data[0], PIXELS[0])
    assert np.isnan(data[1, 2]).all()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("example-timelapse", {"t": (0.5, "s"), "y": (0.325, "um"), "x": (0.325, "um")}),
        ("example-zstack", {"z": (6, "um"), "y": (0.3234, "um"), "x": (0.3234, "um")}),
    ],
)
def test_nd2(vendors, name, expected):
    source = read(vendors / f"{name}.nd2")
    np.testing.assert_array_equal(source.data, nd2.imread(vendors / f"{name}.nd2"), strict=True)
    assert sizes(source) == expected


@pytest.mark.parametrize(
    ("name", "labels", "expected"),
    [
        ("xzt", "tczx", {"t": (0.53, "s"), "z": (0.1403, "um"), "x": (0.1403, "um")}),
        ("xzy", "yczx", {"y": (0.2291, "um"), "z": (0.1403, "um"), "x": (0.1403, "um")}),
        ("xz", "czx", {"z": (0.1027, "um"), "x": (0.1027, "um")}),
    ],
)
def test_xz_scans_in_a_lif(vendors, name, labels, expected):
    source = read(vendors / "xz-example.lif" / name)
    with LifFile(vendors / "xz-example.lif") as file:
        (image,) = (one for one in file.images if one.name == name)
        np.testing.assert_array_equal(source.data, image.asarray(), strict=True)
    assert (source.geometry.axis_labels, sizes(source)) == (tuple(labels), expected)


def test_an_xz_scan_goes_out_with_its_sizes(vendors):
    flags = "--series", "xz", "--weight", "1e-4", "--steps", "1", "--dtype", "input"
    assert main(["denoise", str(vendors / "xz-example.lif"), "-o", "a.ome.tif", *flags]) == 0
    back, source = read_image(Path("a.ome.tif")), read_image(vendors / "xz-example.lif", "xz")
    np.testing.assert_array_equal(back.data[:, :, 0].swapaxes(0, 1), source.data)
    assert sizes(back) == dict.fromkeys("zx", (0.1027, "um"))


def described_anew(vendors, dimensions, channels):
    """Write the real LIF file with another description of its first image, and return its bytes.

    A dimension is (number, size, stride), and a channel is (colour tag, offset).
    """
    content = (vendors / "xz-example.lif").read_bytes()
    end = 13 + 2 * int.from_bytes(content[9:13], "little")
    root = ElementTree.fromstring(content[13:end].decode("utf-16-le"))
    rows = {"Dimensions": dimensions, "Channels": channels}
    keys = ("DimID", "NumberOfElements", "BytesInc"), ("ChannelTag", "BytesInc")
    for (name, values), names in zip(rows.items(), keys, strict=True):
        parent = root.find(f".//ImageDescription/{name}")
        parent[:] = [
            ElementTree.Element(
                parent[0].tag, parent[0].attrib | dict(zip(names, map(str, row), strict=True))
            )
            for row in values
        ]
    xml = ElementTree.tostring(root, "unicode").encode("utf-16-le")
    header = struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2)
    Path("a.lif").write_bytes(header + xml + content[end:])
    with LifFile(vendors / "xz-example.lif") as file:
        return file.images[0].asarray().ravel()


@pytest.mark.parametrize(("number", "label"), [(5, "emission"), (9, "excitation"), (10, "tile")])
def test_wavelengths_and_tiles_are_a_batch(vendors, number, label):
    stored = described_anew(vendors, [(1, 16, 1), (3, 8, 16), (number, 5, 128)], [(0, 0)])
    source = read("a.lif/0")
    assert source.geometry.axis_labels == (label, "z", "x")
    np.testing.assert_array_equal(source.data, stored[:640].reshape(5, 8, 16))
    assert len(lb.denoise(source, weight=1, steps=1).settings["spacing"]) == 2


def test_a_lif_in_colour_with_blue_first(vendors):
    stored = described_anew(vendors, [(1, 128, 3), (2, 512, 384)], [(3, 0), (2, 1), (1, 2)])
    source = read("a.lif/0")
    assert source.geometry.rgb
    np.testing.assert_array_equal(source.data, stored[:196608].reshape(512, 128, 3)[..., ::-1])


def test_a_lif_whose_channels_were_scanned_in_two_sequences(vendors):
    plane = 128 * 128
    channels = [(0, plane * k) for k in (0, 1, 20, 21)]
    dimensions = [(1, 128, 1), (2, 128, 128), (3, 10, 2 * plane)]
    stored = described_anew(vendors, dimensions, channels).reshape(2, 10, 2, 128, 128)
    source = read_image(Path("a.lif/0"))
    assert source.geometry.axis_labels == tuple("czyx")
    np.testing.assert_array_equal(source.data, stored.swapaxes(1, 2).reshape(4, 10, 128, 128))


@pytest.mark.parametrize(
    ("name", "nanometres", "shape"),
    [
        ("test_tiff_Zeiss_SEM_512pix", 11.65, (384, 512, 3)),
        ("olympus_SIS", 0.02393, (101, 112)),
        ("FEI-Helios-Ebeam-16bits", 3372.4, (471, 512)),
    ],
)
def test_electron_micrographs(vendors, name, nanometres, shape):
    source = read_image(vendors / f"{name}.tif")
    assert (source.shape, sizes(source)) == (shape, dict.fromkeys("yx", (nanometres, "nm")))


def test_a_tag_that_nothing_confirms_is_not_used():
    plane = '<prop id="spatial-calibration-{}" type="{}" value="{}"/>'.format
    tags = plane("x", "float", 0.5) + plane("y", "float", 0.5) + plane("units", "string", "um")
    text = f"<MetaData><PlaneInfo>{tags}</PlaneInfo></MetaData>"
    tifffile.imwrite("a.tif", PIXELS[0, 0], description=text, software="MetaSeries", metadata=None)
    assert sizes(read_image(Path("a.tif"))) == {}


@pytest.mark.parametrize("dtype", ["i1", "u2", ">i2", "f2", "f4"])
def test_an_mrc_volume(dtype):
    volume = (PIXELS[0] // 2).astype(dtype)
    mrcfile.write("a.dat", volume, voxel_size=(1.1, 2.2, 3.3))
    source = read("a.dat")
    np.testing.assert_array_equal(source.data, volume)
    assert (source.geometry.axis_labels, source.geometry.scale) == (tuple("zyx"), (3.3, 2.2, 1.1))
    assert source.geometry.units == ("angstrom",) * 3


def test_mrc_stacks_and_the_order_of_axes():
    mrcfile.write("a.mrc", PIXELS.astype("f4"))
    assert (read("a.mrc").geometry.axis_labels, sizes(read("a.mrc"))) == (tuple("tzyx"), {})
    with mrcfile.new("b.mrcs", PIXELS[0].astype("f4")) as file:
        file.set_image_stack()
        file.voxel_size = 2
    assert (read("b.mrcs").time_axis, set(sizes(read("b.mrcs")))) == (0, {"x", "y"})
    with mrcfile.new("c.map", PIXELS[0].astype("f4")) as file:
        file.voxel_size = (1, 2, 3)
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    geometry = read("c.map").geometry
    assert (geometry.axis_labels, geometry.scale) == (tuple("yxz"), (2, 1, 3))


def test_the_unsigned_bytes_of_imod():
    mrcfile.write("a.mrc", PIXELS[0, 0].view("i1"))
    with open("a.mrc", "r+b") as file:
        file.seek(152)
        file.write(b"IMOD")
    np.testing.assert_array_equal(read("a.mrc").data, PIXELS[0, 0], strict=True)


def test_a_missing_library_is_named(monkeypatch):
    with czi.create_czi("a.czi") as file:
        file.write(PIXELS[0, 0])
    monkeypatch.setitem(sys.modules, "pylibCZIrw.czi", None)
    with pytest.raises(ValueError, match=r"pylibCZIrw.*napari-liftbreg\[formats\]"):
        read_image(Path("a.czi"))


def test_a_czi_without_times_has_no_interval():
    with czi.create_czi("a.czi") as file:
        for t, frame in enumerate(PIXELS[0].astype("f4")):
            file.write(frame, plane={"T": t})
    source = read("a.czi")
    np.testing.assert_array_equal(source.data, PIXELS[0].astype("f4"), strict=True)
    assert (source.time_axis, sizes(source)) == (0, {})


@pytest.mark.parametrize(("name", "compression"), [("a.map.gz", "gzip"), ("a.dat", "bzip2")])
def test_a_compressed_mrc(name, compression):
    volume = PIXELS[0].astype("f4")
    with mrcfile.new(name, volume, compression=compression) as file:
        file.voxel_size = (1.1, 2.2, 3.3)
    source = read(name)
    np.testing.assert_array_equal(source.data, volume)
    assert source.geometry.scale == (3.3, 2.2, 1.1)
    Path(name).write_bytes(Path(name).read_bytes()[:-200])
    with pytest.raises(ValueError, match="cut off"):
        read(name)
