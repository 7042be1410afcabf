"""Portable float maps (PFM), as Middlebury uses them: rows run upwards, and inf is unknown."""

import math
import re
from pathlib import Path

import numpy as np

from .._runtime.memory import require_memory

_HEADER = re.compile(rb"(P[Ff])\s+(?:#.*\n\s*)*(\d{1,12})\s+(\d{1,12})\s+(\S{1,40})[ \t]*(\r\n|\s)")


def read_pfm(path: Path) -> np.ndarray:
    """Read a PFM file as float32 (y, x) or (y, x, 3), with NaN where the file has inf.

    The sign of the header's scale gives the byte order. Its magnitude is ignored.
    """
    with path.open("rb") as file:
        header = _HEADER.match(file.read(1024))
        try:
            scale = float(header[4]) if header else 0.0
        except ValueError:
            scale = 0.0
        if header is None or scale == 0 or not math.isfinite(scale):
            raise ValueError(
                f"{path} is not a PFM file: it must begin with Pf or PF, the width and height, "
                "and a scale that is not 0."
            )
        shape = (int(header[3]), int(header[2]), *[3] * (header[1] == b"PF"))
        needed, found = 4 * math.prod(shape), path.stat().st_size - header.end()
        # A lone carriage return may be followed by data that starts like a line feed.
        shift = int(header[5] == b"\r\n" and found == needed - 1)
        if not needed or not 0 <= found + shift - needed <= 2:
            raise ValueError(
                f"{path} is damaged: its PFM header claims {shape[1]} × {shape[0]} pixels, "
                f"which is {needed} bytes, but {found} follow."
            )
        require_memory(2 * needed, f"Reading {path}", [], "use a smaller image")
        file.seek(header.end() - shift)
        stored = np.fromfile(file, "<f4" if scale < 0 else ">f4", needed // 4)
    image = stored.reshape(shape)[::-1].astype(np.float32)
    image[~np.isfinite(image)] = np.nan
    return image


def write_pfm(path: Path, image: np.ndarray) -> None:
    """Write a (y, x) or (y, x, 3) image as little-endian PFM, with inf in place of NaN."""
    if image.ndim != 2 and image.shape[2:] != (3,):
        raise ValueError(f"PFM holds one 2-D image, not shape {image.shape}. Use .tif instead.")
    header = f"{'Pf' if image.ndim == 2 else 'PF'}\n{image.shape[1]} {image.shape[0]}\n-1.0\n"
    data = np.where(np.isnan(image), np.inf, image)[::-1].astype("<f4")
    path.write_bytes(header.encode() + data.tobytes())
