"""Writing images for other programs."""

import tempfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.layout import Layout
from ..._runtime.monitor import warn
from ..pfm import write_pfm
from ..writing import replacing
from .ome_zarr import write_ome_zarr
from .picture import Picture
from .tiffs import write_ome_tiff, write_tiff

FORMATS = ("ome.tif", "ome.zarr", "tif", "png", "pfm", "npy")
CONTENTS = ("result", "iterates", "differences")
_SINGLE_IMAGE_FORMATS = ("pfm", "png")
_PNG_HEADER_BYTES = 33


def format_of(path: Path) -> str | None:
    """Return the entry of `FORMATS` that the path ends in, or None. .tiff counts as .tif."""
    name = path.name.lower().replace(".tiff", ".tif")
    return next((kind for kind in FORMATS if name.endswith(f".{kind}")), None)


def check_holds_stack(kind: str) -> None:
    """Raise a ValueError if the format `kind` cannot hold a stack of steps."""
    if kind in _SINGLE_IMAGE_FORMATS:
        raise ValueError(
            f"{kind.upper()} holds one image, not a stack. Export the result, or use .tif."
        )


def check_fits(kind: str, layout: Layout, stacked: bool) -> None:
    """Raise a ValueError if the format `kind` cannot hold an image of this layout.

    `stacked` says whether there is one such image for each step. Only PNG and PFM have limits.
    """
    if stacked:
        check_holds_stack(kind)
    if kind not in _SINGLE_IMAGE_FORMATS:
        return
    if (
        layout.frames > 1
        or layout.is_volume
        or layout.channels not in (1, 3, *[4] * (kind == "png"))
    ):
        raise ValueError(
            f"{kind.upper()} holds one 2-D image, not shape {layout.shape}. Use .tif instead."
        )


def check_writable(target: Path) -> None:
    """Raise an OSError if no file can be made in the target's nearest existing folder."""
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
        target.is_file()  # a name may be too long
    except OSError as error:
        raise OSError(f"{target} cannot be written: {error.strerror}.") from None


def _as_2d_image(picture: Picture) -> np.ndarray:
    """Return a picture of one 2-D image as (y, x) or (y, x, channels), in the type to write."""
    layout = picture.layout
    image = np.asarray(picture.cast(picture.image))
    if layout.channel_axis is not None:
        image = np.moveaxis(image, layout.channel_axis, -1)
    return image.reshape(
        *(1, *layout.spatial_shape)[-2:], *[layout.channels] * (layout.channels > 1)
    )


def _with_profile(png: bytes, profile: bytes) -> bytes:
    """Insert an ICC profile after a PNG's header. Pillow could do so, but not in 16-bit colour."""
    content = b"ICC profile\0\0" + zlib.compress(profile)
    chunk = b"iCCP" + content
    chunk = len(content).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return png[:_PNG_HEADER_BYTES] + chunk + png[_PNG_HEADER_BYTES:]


def _write_png(path: Path, picture: Picture) -> None:
    """Write a PNG in the input's 8 or 16 bits, or else stretched to 16 bits with a warning."""
    import imagecodecs

    own = np.dtype(picture.geometry.appearance.dtype or "f4")
    if own.kind == "u" and own.itemsize <= 2:
        image = _as_2d_image(picture._replace(dtype=own))
    else:
        image = _as_2d_image(picture._replace(dtype=np.dtype("f4")))
        low, high = np.nanmin(image), np.nanmax(image)
        warn(f"PNG holds whole numbers, so {low:g} to {high:g} are written as 0 to 65535.")
        image = np.nan_to_num((image - low) * (65535 / (high - low or 1))).round().astype("u2")
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(image)))
    path.write_bytes(_with_profile(encoded, picture.profile) if picture.profile else encoded)


def _write_npy(path: Path, picture: Picture) -> None:
    """Write a NumPy file through a memory map, so that a lazy image need not fit in memory."""
    image: Any = picture.cast(picture.image)
    target = np.lib.format.open_memmap(path, "w+", picture.dtype, tuple(map(int, image.shape)))
    if isinstance(image, np.ndarray):
        target[...] = image
    else:
        image.store(target, scheduler="threads")
    target.flush()


_WRITERS = {
    "ome.tif": write_ome_tiff,
    "ome.zarr": write_ome_zarr,
    "tif": write_tiff,
    "png": _write_png,
    "pfm": lambda path, picture: write_pfm(path, _as_2d_image(picture)),
    "npy": _write_npy,
}


def write_image(target: Path, picture: Picture, kind: str | None = None) -> None:
    """Write a picture in the format `kind`, by default the one that the target's ending names.

    An existing file or OME-Zarr is replaced once the new one is complete. Any other folder is
    refused.
    """
    kind = kind or format_of(target)
    if kind is None:
        raise ValueError(f"{target.name} must end in one of .{', .'.join(FORMATS)}.")
    check_fits(kind, picture.layout, picture.is_stacked)
    if target.is_dir() and not (kind == "ome.zarr" and (target / ".zgroup").exists()):
        raise FileExistsError(f"{target} is a folder, so it is kept. Choose another name.")
    with replacing(target) as draft:
        _WRITERS[kind](draft, picture)
