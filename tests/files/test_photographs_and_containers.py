"""What goes out is what other programs expect: RGB with its profile, and OME-Zarr's containers."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
from napari.components import ViewerModel
from napari_ome_zarr import napari_get_reader
from PIL import Image, ImageCms
from support import focal_stack

import napari_liftbreg as lb
from napari_liftbreg._files.reading import read_image

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
STACK = np.stack([focal_stack() // k for k in (1, 2, 3)], -1)
LIGHT = {"weight": 1e-4, "steps": 1}


def opened(name):
    """Return the pixels and the profile of an RGB file, as other libraries read them."""
    content = Path(name).read_bytes()
    if name.endswith(".png"):
        return imagecodecs.png_decode(content), Image.open(io.BytesIO(content)).info["icc_profile"]
    with tifffile.TiffFile(name) as tiff:
        (page,) = tiff.pages
        assert page.photometric == tifffile.PHOTOMETRIC.RGB
        return page.asarray(), page.iccprofile


@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif", "b.png"])
@pytest.mark.parametrize("image", [STACK[2], STACK[2].astype("u2") * 257], ids=["8", "16"])
def test_a_photograph_stays_rgb_with_its_profile(image, target):
    tifffile.imwrite("a.tif", image, photometric="rgb", iccprofile=PROFILE)
    for source, name in (("a.tif", target), (target, f"again-{target}")):
        lb.denoise(source, **LIGHT).export(name, dtype="input")
        pixels, profile = opened(name)
        np.testing.assert_array_equal(pixels, image, strict=True)
        assert profile == PROFILE


def test_a_fused_photograph_has_the_profile_and_its_height_has_none():
    Path("a").mkdir()
    for k, image in enumerate(STACK):
        Image.fromarray(image).save(f"a/{k}.jpg", quality=95, icc_profile=PROFILE)
    lb.focus("a", steps=2).save("run.zarr")
    space = lb.load("run.zarr")
    space.export("fused.tif", "fused")
    pixels, profile = opened("fused.tif")
    np.testing.assert_array_equal(pixels, np.asarray(space.fused), strict=True)
    assert profile == PROFILE
    space.export("height.tif")
    with tifffile.TiffFile("height.tif") as tiff:
        assert tiff.pages.first.iccprofile is None


def test_the_profile_of_inks_is_not_that_of_the_rgb_made_of_them():
    inks = PROFILE[:16] + b"CMYK" + PROFILE[20:]
    Image.fromarray(STACK[2]).convert("CMYK").save("a.jpg", icc_profile=inks)
    assert read_image(Path("a.jpg")).geometry.appearance.profile == ""


def test_six_axes_open_in_napari_ome_zarr():
    pixels = np.random.default_rng(0).random((2, 2, 2, 3, 6, 7))
    sizes = {"x": ("x", 0.5 * np.arange(7), {"units": "um"})}
    space = lb.denoise(xr.DataArray(pixels, sizes, ("well", *"tczyx")), **LIGHT)
    space.export("a.ome.zarr")
    viewer = ViewerModel()
    for data, keywords, _ in napari_get_reader("a.ome.zarr")():
        viewer.add_image(data, **keywords)
    layers = viewer.layers
    assert len(layers) == 4
    for layer, (well, channel) in zip(layers, np.ndindex(2, 2), strict=True):
        data = layer.data[0] if layer.multiscale else layer.data
        np.testing.assert_array_equal(np.asarray(data), space.result[well, :, channel])
        assert layer.scale[-1] == 0.5
    np.testing.assert_array_equal(
        np.asarray(read_image(Path("a.ome.zarr/1")).data), space.result[1]
    )
