"""Reading the MRC files of electron microscopy, through the library mrcfile."""

import bz2
import functools
import gzip
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Measure, geometry_of
from ..._images.source import Source
from .common import cut_off_error, require_memory_for_image
from .planes import Planes

# Older files lack the mark "MAP " in their header, and are known only by their ending.
_SUFFIXES = ".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"
_IMOD_STAMP = 1146047817  # followed by flags, the lowest of which says that bytes are signed
_MARK = slice(208, 212)


def _unpacker(path: Path) -> Any:
    """Return the function that opens a compressed file, or None for any other file."""
    with path.open("rb") as file:
        head = file.read(_MARK.stop)
    openers = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
    return None if head[_MARK] == b"MAP " else openers.get(head[:3])


def is_mrc(path: Path) -> bool:
    """Return whether a file is an MRC file, plain or compressed with gzip or bzip2."""
    unpack = _unpacker(path)
    if {path.suffix.lower(), Path(path.stem).suffix.lower() * bool(unpack)} & set(_SUFFIXES):
        return True
    with (unpack or open)(path, "rb") as file:
        return bool(file.read(_MARK.stop)[_MARK] == b"MAP ")


def _length(path: Path) -> int:
    """Return the number of bytes in a file, or of those that can be unpacked from it."""
    if not (unpack := _unpacker(path)):
        return path.stat().st_size
    length = 0
    with unpack(path) as file, suppress(EOFError):
        while part := file.read1(1 << 20):
            length += len(part)
    return length


@contextmanager
def _opened(path: Path, header_only: bool = False) -> Iterator[Any]:
    """Open a file even if its header lacks the later marks. Only compressed pixels are read."""
    import mrcfile

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if header_only or _unpacker(path):
            file = mrcfile.open(path, permissive=True, header_only=header_only)
        else:
            file = mrcfile.mmap(path, permissive=True)
    with file:
        yield file


def _read_section(file: Any, index: tuple[int, ...], window: tuple[slice, ...]) -> np.ndarray:
    return np.array(file.data[(*index, *window)])


def _has_unsigned_bytes(header: Any) -> bool:
    """Return whether IMOD has marked the file's bytes as unsigned, against the standard."""
    stamp, flags = np.frombuffer(header.extra2.tobytes(), header.mode.dtype, 2, offset=40)
    return bool(header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1)


def read_mrc(path: Path, lazy: bool) -> Source:
    """Read an MRC file, in ångströms. The images of a stack, such as a tilt series, are frames."""
    from mrcfile import utils

    with _opened(path, header_only=True) as file:
        header = file.header
        shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
        with np.errstate(divide="ignore", invalid="ignore"):
            sizes = file.voxel_size
    if min(shape) < 1 or dtype.kind == "c":
        raise ValueError(f"{path} holds no image of real numbers, but {shape} of {dtype.name}.")
    if _unpacker(path):
        require_memory_for_image(path, shape, dtype.itemsize)
    section = shape[-2] * shape[-1] * dtype.itemsize
    found = (_length(path) - header.nbytes - int(header.nsymbt)) // section
    if found < (total := math.prod(shape[:-2])):
        raise cut_off_error(path, f"it holds {max(found, 0)} of {total} sections")
    # The header says which of x, y and z run along the sections, the rows and the columns.
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    spatial = ["xyz"[k - 1] for k in (order if sorted(order) == [1, 2, 3] else (3, 2, 1))]
    is_stack = len(shape) == 3 and int(header.ispg) == 0
    labels = ["t", *spatial[is_stack:]][-len(shape) :]
    # The sizes are single precision, whose shortest decimal is what was meant.
    measures = {axis: Measure(float(str(sizes[axis])), "angstrom") for axis in "xyz"}
    if "z" not in labels:
        del measures["z"]
    dtype = np.dtype("u1") if _has_unsigned_bytes(header) else dtype
    planes = Planes(
        path, functools.partial(_opened, path), _read_section, shape[:-2], shape[-2:], dtype
    )
    return Source(planes.as_array(lazy, in_tiles=True), geometry_of(labels, measures))
