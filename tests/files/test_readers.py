import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from napari_liftbreg._files.pfm import read_pfm, write_pfm
from napari_liftbreg._files.reading import read_image
from napari_liftbreg._modes.stereo.calibration import read_calibration

CALIB = """cam0=[999.4 0 294.2; 0 999.4 252.9; 0 0 1]
cam1=[999.4 0 326.9; 0 999.4 252.9; 0 0 1]
doffs=32.7
baseline=193.0
width=741
ndisp=70
"""
PFM = b"Pf\n3 2\n-1.0\n" + np.arange(6, dtype="<f4").tobytes()
RAMP = np.arange(60, dtype=np.uint8).reshape(6, 10) * 4
COLOUR = np.dstack([RAMP, RAMP[::-1], RAMP // 2])
edits = st.lists(
    st.tuples(st.integers(0, 140), st.integers(0, 9), st.binary(max_size=4)), max_size=3
)


def damaged(content, changes):
    for start, length, new in changes:
        start %= len(content) + 1
        content = content[:start] + new + content[start + length :]
    return content


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("parsed") / "file"


@pytest.mark.parametrize(("order", "scale"), [("<", "-0.004"), (">", "1")])
@pytest.mark.parametrize(("mark", "shape"), [("Pf", (2, 3)), ("PF", (2, 3, 3))])
def test_pfm_rows_run_upwards_and_inf_is_unknown(file, order, scale, mark, shape):
    stored = np.arange(np.prod(shape), dtype=f"{order}f4").reshape(shape)
    stored[0, 0] = np.inf
    file.write_bytes(f"{mark}\n3 2\n{scale}\n".encode() + stored.tobytes())
    image = read_pfm(file)
    np.testing.assert_array_equal(image, np.where(np.isinf(stored), np.nan, stored)[::-1])
    write_pfm(file, image)
    assert file.read_bytes().endswith(stored.astype("<f4").tobytes())


@settings(max_examples=300)
@given(edits)
def test_any_damaged_pfm_is_read_or_clearly_refused(file, changes):
    file.write_bytes(damaged(PFM, changes))
    try:
        assert read_pfm(file).dtype == np.float32
    except ValueError as error:
        assert str(file) in str(error)


@settings(max_examples=300)
@given(edits)
def test_any_damaged_calibration_is_read_or_clearly_refused(file, changes):
    file.write_bytes(damaged(CALIB.encode(), changes))
    try:
        assert min(read_calibration(file)[:2]) > 0
    except ValueError as error:
        assert str(file) in str(error)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", " \t\n\n"])
def test_calibration_in_any_dress(file, encoding, end):
    file.write_bytes(CALIB.replace("=", " =\t").replace("\n", end).encode(encoding))
    assert read_calibration(file) == (999.4, 193.0, 32.7, 70, 741)


def test_png_of_every_kind(tmp_path):
    path, palette = tmp_path / "à b.PNG", Image.fromarray(COLOUR).quantize(64)
    kinds = [
        (Image.fromarray(RAMP), RAMP),
        (Image.fromarray(RAMP.astype("u2") * 200), RAMP.astype("u2") * 200),
        (Image.fromarray(COLOUR).convert("RGBA"), COLOUR),
        (Image.fromarray(RAMP).convert("LA"), RAMP),
        (palette, np.asarray(palette.convert("RGB"))),
    ]
    for picture, expected in kinds:
        picture.save(path, "PNG")
        np.testing.assert_array_equal(read_image(path).data, expected)
    path.write_bytes(imagecodecs.png_encode(COLOUR.astype("u2") * 201))
    np.testing.assert_array_equal(read_image(path).data, COLOUR.astype("u2") * 201)


def test_jpeg_npy_and_zarr(tmp_path):
    Image.fromarray(RAMP).save(tmp_path / "a.JPeG", "JPEG", quality=100)
    np.save(tmp_path / "a.npy", RAMP)
    zarr.create_array(tmp_path / "a.zarr", data=RAMP)
    np.testing.assert_allclose(read_image(tmp_path / "a.JPeG").data.astype(int), RAMP, atol=2)
    for name in ("a.npy", "a.zarr"):
        np.testing.assert_array_equal(read_image(tmp_path / name).data, RAMP)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (2, 2), "metadata": {"spacing": 3, "unit": "micron"}},
        {"ome": True, "metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3}},
    ],
)
def test_tiff_stacks_bring_their_axes_and_spacing(tmp_path, options):
    options = options | {"metadata": options["metadata"] | {"axes": "TZCYX"}}
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((2, 5, 2, 6, 7), "u2"), **options)
    source = read_image(tmp_path / "a.tif")
    assert (source.time_axis, source.channel_axis) == (0, 2)
    assert source.geometry.scale == (1, 3, 1, 0.5, 0.5)
    assert source.geometry.units[-1] == "um"


def test_headers_that_claim_a_huge_image(tmp_path):
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 900_000, 900_000, 8, 0, 0, 0, 0)
    png = b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + struct.pack(">I", zlib.crc32(chunk))
    (tmp_path / "a.png").write_bytes(png)
    (tmp_path / "a.pfm").write_bytes(b"Pf\n900000 900000\n-1\n")
    tifffile.imwrite(tmp_path / "a.tif", RAMP, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(900_000)
    for name in ("a.png", "a.pfm", "a.tif"):
        with pytest.raises(ValueError, match="claims 900000 × 900000"):
            read_image(tmp_path / name)
