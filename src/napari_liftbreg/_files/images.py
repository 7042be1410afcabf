"""Reading image files, with their axes and spacing."""

import dataclasses
import logging
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._images.source import Geometry, Source, as_dask
from .._runtime.memory import available_memory, readable_shape, require_memory
from .pfm import read_pfm

# A file larger than this share of free memory is read lazily, where its format allows.
_EAGER_SHARE = 0.02
_UNIT_NAMES = {"micron": "um", "microns": "um", "µm": "um", "μm": "um", "\\u00B5m": "um"}
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "um"}  # inches are nearly always a printer's default


def _require_room(path: Path, shape: tuple[int, ...], itemsize: int) -> None:
    job = f"{path}, whose header claims {readable_shape(shape)} pixels,"
    require_memory(math.prod(shape) * itemsize, job, [], "check the file, or convert it to Zarr")


def _without_alpha(pixels: np.ndarray) -> Source:
    """Fully transparent pixels become missing data."""
    if pixels.ndim == 3 and pixels.shape[2] in (2, 4):
        colours, hidden = pixels[..., :-1], pixels[..., -1:] == 0
        if hidden.any() and not hidden.all():
            colours = np.ma.array(colours, mask=np.broadcast_to(hidden, colours.shape))
        pixels = colours if colours.shape[2] == 3 else colours[..., 0]
    return Source(pixels, Geometry(rgb=pixels.ndim == 3))


def _read_picture(path: Path) -> Source:
    import imageio.v3 as iio
    from PIL import Image

    with path.open("rb") as file:
        head = file.read(26)
    if head.startswith(b"\x89PNG") and head[12:16] == b"IHDR":
        _require_room(path, (int.from_bytes(head[20:24]), int.from_bytes(head[16:20])), 8)
        if head[24] == 16 and head[25] != 0:  # Pillow would cut 16-bit colour to 8 bits
            import imagecodecs

            return _without_alpha(imagecodecs.png_decode(path.read_bytes()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        with Image.open(path) as picture:
            _require_room(path, picture.size[::-1], 8)
            mode = {"P": "RGBA", "PA": "RGBA", "CMYK": "RGB"}.get(picture.mode)
        return _without_alpha(iio.imread(path, plugin="pillow", index=0, mode=mode, rotate=True))


def _tiff_spacing(tiff: Any) -> dict[str, tuple[float, str]]:
    """The pixel size and its unit, by axis letter."""
    import tifffile

    if tiff.is_ome:
        image = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
        pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
        keys = {axis: (f"PhysicalSize{axis}", "um") for axis in "XYZ"} | {
            "T": ("TimeIncrement", "s")
        }
        return {
            axis: (float(pixels[key]), pixels.get(f"{key}Unit", unit))
            for axis, (key, unit) in keys.items()
            if key in pixels
        }
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    unit = imagej.get("unit") or _RESOLUTION_UNITS.get(int(page.resolutionunit))
    if unit is None and not imagej:
        return {}
    resolutions = zip("XY", page.resolution, strict=True)
    spacing = {axis: (1 / dots, unit or "pixel") for axis, dots in resolutions if dots}
    if "spacing" in imagej:
        spacing["Z"] = (abs(imagej["spacing"]), imagej.get("zunit", unit or "pixel"))
    if "finterval" in imagej:
        spacing["T"] = (imagej["finterval"], imagej.get("tunit", "s"))
    return spacing


def _geometry(
    axes: list[str], spacing: dict[str, tuple[float, str]], rgb: bool = False
) -> Geometry:
    known = {axis: size for axis, size in spacing.items() if 0 < size[0] < math.inf}
    sizes = [known.get(axis, (1.0, "pixel")) for axis in axes]
    # A volume without a slice distance has cubic voxels, not slices of 1 beside pixels of 0.1.
    if "Z" in axes and "Z" not in known:
        sizes[axes.index("Z")] = sizes[-1]
    return Geometry(
        scale=tuple(float(size) for size, _ in sizes),
        translate=(0.0,) * len(axes),
        units=tuple(_UNIT_NAMES.get(unit, unit) for _, unit in sizes),
        axis_labels=tuple(axis.lower() for axis in axes),
        rgb=rgb,
    )


def _read_tiff_page(path: Path, index: int) -> np.ndarray:
    import tifffile

    return np.asarray(tifffile.imread(path, key=index, series=0))


def _lazy_tiff(path: Path, series: Any) -> Any:
    import dask
    import dask.array as da
    import tifffile

    if series.dataoffset is not None:
        return tifffile.memmap(path, mode="r")
    shape, read = series.keyframe.shape, dask.delayed(_read_tiff_page)
    _require_room(path, shape, series.dtype.itemsize)
    pages = [da.from_delayed(read(path, k), shape, series.dtype) for k in range(len(series))]
    return da.stack(pages).reshape(series.shape)


def _read_tiff(path: Path) -> Source:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(path) as tiff:
        series, spacing = tiff.series[0], _tiff_spacing(tiff)
        axes, page = list(series.axes), series.keyframe
        if series.nbytes > _EAGER_SHARE * available_memory():
            if page.compression == 1 and series.nbytes > path.stat().st_size:
                _require_room(path, series.shape, series.dtype.itemsize)
            pixels = _lazy_tiff(path, series)
        else:
            pixels = series.asarray()
        # ImageJ's palettes only tint measured values.
        if page.photometric == 3 and not tiff.is_imagej and page.colormap is not None:
            pixels, axes = (page.colormap.T >> 8).astype(np.uint8)[np.asarray(pixels)], [*axes, "S"]
    rgb = axes[-1] == "S" and pixels.shape[-1] in (3, 4)
    return Source(pixels, _geometry(axes[:-1] if rgb else axes, spacing, rgb))


def _read_npy(path: Path) -> Source:
    return Source(np.load(path, mmap_mode="r", allow_pickle=False))


def _read_zarr(path: Path) -> Source:
    import zarr

    from . import store

    if store.is_store(path):
        record = store.load(path)
        return Source(record.images["result"], record.geometry)
    node: Any = zarr.open(str(path), mode="r")
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or node.attrs.get(
            "_ARRAY_DIMENSIONS"
        )
        axes = [str(name).upper() for name in names] if isinstance(names, list | tuple) else []
        return Source(as_dask(node), _geometry(axes, {}))
    if pyramids := node.attrs.get("ome", node.attrs).get("multiscales"):
        finest, described = pyramids[0]["datasets"][0], pyramids[0].get("axes", list("tczyx"))
        described = [axis if isinstance(axis, dict) else {"name": axis} for axis in described]
        axes = [axis["name"].upper() for axis in described]
        scale: list[float] = next(
            (t["scale"] for t in finest.get("coordinateTransformations", []) if "scale" in t), []
        )
        sizes = zip(axes, scale, described, strict=False)
        spacing = {axis: (size, entry.get("unit", "pixel")) for axis, size, entry in sizes}
        return Source(as_dask(node[finest["path"]]), _geometry(axes, spacing))
    names = sorted(node.array_keys())
    if len(names) != 1:
        raise ValueError(f"it is a group with the arrays {names}; give the path of one of them")
    return _read_zarr(path / names[0])


def _read_float_map(path: Path) -> Source:
    pixels = read_pfm(path)
    return Source(pixels, Geometry(rgb=pixels.ndim == 3))


_READERS: dict[str, Callable[[Path], Source]] = {
    **dict.fromkeys((".png", ".jpg", ".jpeg"), _read_picture),
    **dict.fromkeys((".tif", ".tiff"), _read_tiff),
    ".pfm": _read_float_map,
    ".npy": _read_npy,
    ".zarr": _read_zarr,
}


def read_image(path: Path) -> Source:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    is_zarr = any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))
    reader = _read_zarr if is_zarr else _READERS.get(path.suffix.lower())
    if reader is None:
        raise ValueError(f"{path} is of no known kind. These are read: {', '.join(_READERS)}.")
    try:
        source = reader(path)
    except Exception as error:  # decoders answer damage with every kind of exception
        if isinstance(error, ValueError) and str(path) in str(error):
            raise
        raise ValueError(f"{path} cannot be read: {error or type(error).__name__}") from error
    return Source(source.data, dataclasses.replace(source.geometry, name=path.stem))
