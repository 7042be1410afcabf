"""Reading image files, with their axes, geometry and appearance."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Geometry
from ..._images.source import Source
from ..pfm import read_pfm
from ..writing import as_path
from .folders import natural_key, slice_files, stack_of_files
from .microscopes import BIOIO_READERS, read_with_bioio
from .pictures import read_picture
from .tiffs import is_ome_set, read_tiff
from .zarrs import is_zarr, read_zarr

_TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


def _read_file(path: Path, pick: str | None) -> Source:
    """Read one file, choosing the reader mainly by its first bytes, as endings can mislead."""
    with path.open("rb") as file:
        head = file.read(6)
    if head.startswith(_TIFF_SIGNATURES):
        return read_tiff(path, pick)
    if path.suffix.lower() in BIOIO_READERS:
        return read_with_bioio(path, pick)
    if head == b"\x93NUMPY":
        return Source(np.load(path, mmap_mode="r", allow_pickle=False))
    if head.startswith((b"Pf", b"PF")) or path.suffix.lower() == ".pfm":
        pixels = read_pfm(path)
        return Source(pixels, Geometry(rgb=pixels.ndim == 3))
    return read_picture(path)


def _read(path: Path, pick: str | None) -> Source:
    """Read a Zarr store, a single file, or a folder of slices or of an OME-TIFF set."""
    if is_zarr(path):
        return read_zarr(path, pick)
    if not path.is_dir():
        return _read_file(path, pick)
    files = slice_files(path)
    if is_ome_set(files[0]):
        return read_tiff(files[0], pick)
    return stack_of_files(files, read_image)


def read_image(path: Path, pick: str | None = None) -> Source:
    """Read any supported file or folder, and name the image after it.

    `pick` is the number or the name of one image, where the file holds several. Any failure to
    decode becomes a ValueError that names the path.
    """
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        source = _read(path, pick)
    except Exception as error:  # decoders answer damage with every kind of exception
        if isinstance(error, Warning) or (
            isinstance(error, ValueError) and str(path) in str(error)
        ):
            raise
        raise ValueError(f"{path} cannot be read: {error or type(error).__name__}") from error
    return Source(source.data, dataclasses.replace(source.geometry, name=path.stem))


def read_stack(value: Any) -> Any:
    """Read a path, or a list of the slices' paths, as a `Source`. Return anything else as it is."""
    if isinstance(value, str | os.PathLike):
        return read_image(as_path(value))
    is_list = isinstance(value, list | tuple) and len(value) > 0
    if is_list and all(isinstance(one, str | os.PathLike) for one in value):
        return stack_of_files(sorted(map(as_path, value), key=natural_key), read_image)
    return value
