"""Reading image files, with their axes, geometry and appearance."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.source import Source, as_source
from ..._runtime.monitor import Forwarder, NullListener, listening
from ..pfm import read_pfm
from ..writing import as_path
from .common import require_bytes, select_image
from .czis import read_czi
from .file_names import slice_files
from .folders import stack_of_files
from .lifs import read_lif
from .mrcs import is_mrc, read_mrc
from .nd2s import read_nd2
from .ome_sets import one_of_each_set
from .pictures import read_picture
from .tiffs import read_tiff
from .zarrs import is_zarr, read_zarr

_TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_ND2_SIGNATURE = b"\xda\xce\xbe\x0a"
_JPEG_2000_SIGNATURE = b"\0\0\0\x0cjP  "  # which the first ND2 files have


class _NoteKeeper(Forwarder):
    """Keeps a reader's notes for the report of a run that has not begun, and passes on the rest."""

    def __init__(self) -> None:
        super().__init__()
        self.notes: list[str] = []

    def note(self, message: str) -> None:
        self.notes.append(message)


def _with_notes(read: Callable[..., Source], *arguments: Any) -> Source:
    """Call a reader, and add what it notes meanwhile to the notes of its image."""
    keeper = _NoteKeeper()
    with listening(keeper):
        source = read(*arguments)
    return dataclasses.replace(source, notes=(*source.notes, *keeper.notes))


def _read_npy(path: Path) -> Source:
    """Map a NumPy file into memory."""
    with path.open("rb") as file:
        npy = np.lib.format
        is_first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            file
        )
        require_bytes(path, file.tell() + math.prod(shape) * dtype.itemsize * (not dtype.hasobject))
    return Source(np.load(path, mmap_mode="r", allow_pickle=False))


def _read_file(path: Path, pick: str | None, lazy: bool) -> Source:
    """Read one file, choosing the reader mainly by its first bytes, as endings can mislead."""
    with path.open("rb") as file:
        head, suffix = file.read(16), path.suffix.lower()
    if not head:
        raise ValueError(f"{path} is empty. Was it cut off in copying?")
    if head.startswith(_TIFF_SIGNATURES):
        return read_tiff(path, pick, lazy)
    if head.startswith(b"ZISRAWFILE"):
        return read_czi(path, pick, lazy)
    if head.startswith((_ND2_SIGNATURE, *[_JPEG_2000_SIGNATURE] * (suffix == ".nd2"))):
        return read_nd2(path, pick, lazy)
    if head[:4] == b"p\0\0\0" and head[8:9] == b"*" and head[13:15] == b"<\0":
        return read_lif(path, pick, lazy)
    if head.startswith(b"\x93NUMPY"):
        source = _read_npy(path)
    elif is_mrc(path):
        source = read_mrc(path, lazy)
    elif head.startswith((b"Pf", b"PF")) or suffix == ".pfm":
        pixels = read_pfm(path)
        source = Source(pixels, Geometry(rgb=pixels.ndim == 3))
    else:
        return read_picture(path, pick)
    select_image(path, [path.stem], pick)
    return source


def _read_stack(
    files: Sequence[Path],
    pick: str | None,
    lazy: bool,
    z: Sequence[float] | None = None,
    is_listed: bool = False,
) -> Source:
    """Read files as one stack, in which each OME-TIFF set counts once."""
    read = functools.partial(read_image, pick=pick)
    sets = one_of_each_set(files, pick, is_listed, keeps_order=z is not None)
    if len(sets) == 1:
        return read(sets[0], lazy=lazy)
    return stack_of_files(sets or files, read, lazy, None if sets else z)


def _read(path: Path, pick: str | None, lazy: bool) -> Source:
    """Read a Zarr store, a single file, or a folder of slices or of an OME-TIFF set."""
    if is_zarr(path):
        return read_zarr(path, pick)
    if not path.is_dir():
        return _read_file(path, pick, lazy)
    return _read_stack(slice_files(path), pick, lazy)


def split_image_path(path: Path) -> tuple[Path, str | None]:
    """Split a path such as scans.lif/xz into the file, and the name of an image within it."""
    file = None if path.exists() else next(filter(Path.is_file, path.parents), None)
    return (path, None) if file is None else (file, path.relative_to(file).as_posix())


def read_image(path: Path, pick: str | None = None, lazy: bool = False) -> Source:
    """Read any supported file or folder, and name the image after it.

    Where a file holds several images, `pick` is the number or the name of one. So is the rest of a
    path that goes on below the file. With `lazy`, even a small image is read only when it is used,
    if its format allows that. Any failure to decode becomes a ValueError that names the path.
    """
    path, within = split_image_path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        source = _with_notes(_read, path, within or pick, lazy)
    except Exception as error:  # decoders answer damage with every kind of exception
        if isinstance(error, Warning) or (
            isinstance(error, ValueError) and str(path) in str(error)
        ):
            raise
        cause = str(error).rstrip(".") or type(error).__name__
        raise ValueError(
            f"{path} cannot be read, and may be cut off or damaged: {cause}."
        ) from error
    is_private = not source.is_lazy and not isinstance(source.data, np.memmap)
    geometry = dataclasses.replace(source.geometry, name=path.stem)
    return dataclasses.replace(source, geometry=geometry, is_private=is_private)


def read_geometry(path: Path, pick: str | None = None) -> tuple[tuple[int, ...], Geometry]:
    """Return the shape and the geometry of a file's image, as `peek` finds them."""
    source = peek(path, pick)
    return source.shape, source.geometry


def peek(path: Path, pick: str | None = None) -> Source:
    """Open a file's image lazily, without any warnings.

    Only plain pictures, such as PNG and JPEG, and TIFFs with a palette are decoded for this.
    """
    with listening(NullListener()):
        return read_image(path, pick, lazy=True)


def open_image(
    value: Any, name: str, z: Sequence[float] | None = None, pick: str | None = None
) -> Source:
    """Convert any input to a `Source`: a path, a list of the slices' paths, an array or a layer.

    `name` is what error messages call the input. If the slices' positions `z` are given, listed
    files stay in their order.
    """
    is_list = isinstance(value, list | tuple) and len(value) > 0
    if isinstance(value, str | os.PathLike):
        value = read_image(as_path(value), pick)
    elif is_list and all(isinstance(one, str | os.PathLike) for one in value):
        value = _with_notes(_read_stack, [as_path(one) for one in value], pick, False, z, True)
    return as_source(value, name)
