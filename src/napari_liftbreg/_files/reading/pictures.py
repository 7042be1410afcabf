"""Reading common picture formats such as PNG and JPEG, with Pillow or else with imageio."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Geometry, geometry_of
from ..._images.source import Source
from ..._runtime.monitor import warn
from .common import require_bytes, require_memory_for_image, select_image, start_of_final_zeros
from .values import (
    apply_palette,
    encode_lut,
    encode_profile,
    is_display_lut,
    mask_missing,
    without_alpha,
)

_END_MARKS = {b"\x89PNG": b"IEND", b"\xff\xd8": b"\xff\xd9"}  # by how a file begins
_NETPBM = re.compile(rb"P[2356]\s")
_PLAIN_MODES = "1", "L", "I", "F", "I;16", "I;16L", "I;16B", "I;16N", "RGB"


def _source_from_frames(
    frames: list[np.ndarray],
    label: str = "t",
    table: str | None = None,
    profile: bytes | None = None,
) -> Source:
    """Make a `Source` of one frame, or of several stacked along an axis named `label`.

    Grey frames among colour ones are expanded to RGB. `table` is an encoded lookup table, and
    `profile` the file's ICC profile.
    """
    is_rgb = max(frame.ndim for frame in frames) == 3
    geometry = Geometry(rgb=is_rgb)
    pixels = frames[0]
    if len(frames) > 1:
        shape = (*pixels.shape[:2], *[3] * is_rgb)
        frames = [f if f.shape == shape else np.ma.dstack([f] * 3) for f in frames]
        pixels = (np.ma.stack if any(map(np.ma.is_masked, frames)) else np.stack)(frames)
        geometry = geometry_of([label, "y", "x"], {}, is_rgb)
    tables = (table,) if table else ()
    return Source(pixels, geometry.looking(tables=tables, profile=encode_profile(profile, is_rgb)))


def _read_netpbm(path: Path) -> list[np.ndarray]:
    """Read the frames of a PGM or PPM file, text or binary, with their values as they are stored.

    Pillow would stretch the values to its type's range, and cut colour to 8 bits.
    """
    import netpbmfile

    with netpbmfile.NetpbmFile(path) as file:
        shape = (file.height, file.width, *[3] * (file.depth == 3))
        require_memory_for_image(path, shape, file.dtype.itemsize)
        size = math.prod(shape) * file.dtype.itemsize
        is_binary = file.magicnumber in ("P5", "P6")
        require_bytes(path, file.dataoffset + size * is_binary)
        frames = list(file.asarray().reshape(-1, *shape))
        rest = path.stat().st_size - file.dataoffset - size
    if is_binary and rest % size > len(b"\r\n"):
        warn(f"{path} has {rest:,} bytes after its first image, cut off or of another kind.")
        return frames[:1]
    return frames


def _has_gif_trailer(path: Path) -> bool:
    """Return whether a GIF's blocks reach its end mark. Pillow misses a cut between them."""

    def skip_descriptor(before: int, after: int) -> None:
        """Skip the bytes around a byte of flags, and the colour table that it announces."""
        flags = int.from_bytes(file.read(before + 1)[before:])
        file.read(after + (6 << (flags & 7) if flags & 0x80 else 0))

    with path.open("rb") as file:
        skip_descriptor(10, 2)
        while (mark := file.read(1)) not in (b";", b""):
            if mark == b",":  # a frame
                skip_descriptor(8, 1)
            elif mark == b"!":  # an extension
                file.read(1)
            else:  # padding
                continue
            while size := int.from_bytes(file.read(1)):
                file.read(size)
    return mark == b";"


def _palette_of(picture: Any) -> np.ndarray | None:
    """Return the palette of a Pillow image as (3, entries), or None if it has none."""
    return np.reshape(picture.getpalette(), (-1, 3)).T if picture.mode in ("P", "PA") else None


def _frame_pixels(picture: Any) -> np.ndarray:
    """Convert one Pillow frame to an upright grey or RGB array, with transparent pixels masked."""
    from PIL import ImageOps

    picture = ImageOps.exif_transpose(picture)
    key = picture.info.get("transparency")
    if (table := _palette_of(picture)) is not None:
        indices = np.atleast_3d(picture)[..., 0]
        pixels = indices if is_display_lut(table) else apply_palette(indices, table)
        hidden = np.asarray(picture.convert("RGBA"))[..., 3] == 0
        return mask_missing(pixels, hidden if pixels.ndim == 2 else hidden[..., None])
    if picture.mode in ("LA", "RGBA"):
        return without_alpha(np.asarray(picture))
    pixels = np.asarray(picture if picture.mode in _PLAIN_MODES else picture.convert("RGB"))
    if key is None:
        return pixels
    return mask_missing(
        pixels, pixels == key if pixels.ndim == 2 else (pixels == key).all(2)[..., None]
    )


def _warn_of_zeroed_end(path: Path, head: bytes) -> None:
    """Warn if a PNG or JPEG ends in zeros in place of its end mark, as Pillow may decode those."""
    marks = [end for start, end in _END_MARKS.items() if head.startswith(start)]
    if marks and (zeros := start_of_final_zeros(path)) < (size := path.stat().st_size) - 16:
        with path.open("rb") as file:
            file.seek(max(zeros - 16, 0))
            if marks[0] not in file.read(16):
                warn(f"{path} may be cut off: all after byte {zeros:,} of {size:,} is zeros.")


def _read_frames(path: Path) -> Source:
    """Read all frames of a picture file. They lie along time, or along "view" for an MPO file."""
    import imageio.v3 as iio
    from PIL import Image, ImageSequence, PngImagePlugin, UnidentifiedImageError

    with path.open("rb") as file:
        head = file.read(1024)
    _warn_of_zeroed_end(path, head)
    if _NETPBM.match(head):
        return _source_from_frames(_read_netpbm(path))
    if head.startswith(b"\x89PNG") and head[12:16] == b"IHDR":
        require_memory_for_image(
            path, (int.from_bytes(head[20:24]), int.from_bytes(head[16:20])), 8
        )
        if head[24] == 16 and head[25] != 0:  # Pillow would cut 16-bit colour to 8 bits
            import imagecodecs

            pixels = imagecodecs.png_decode(path.read_bytes())
            pixels = pixels if pixels.shape[2] == 3 else without_alpha(pixels)
            with PngImagePlugin.PngImageFile(path) as header:
                return _source_from_frames([pixels], profile=header.info.get("icc_profile"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            picture = Image.open(path)
        except UnidentifiedImageError:
            try:
                return Source(iio.imread(path))
            except OSError, ImportError:
                raise ValueError(f"{path} is no image of a known kind, or it is damaged.") from None
        with picture:
            require_memory_for_image(
                path, (getattr(picture, "n_frames", 1), *picture.size[::-1]), 8
            )
            table, profile = _palette_of(picture), picture.info.get("icc_profile")
            frames = [_frame_pixels(frame) for frame in ImageSequence.Iterator(picture)]
    if picture.format == "GIF" and not _has_gif_trailer(path):
        warn(
            f"{path} lacks its end mark, and may be cut off after frame {len(frames)}. A GIF does "
            "not say how many frames it should have."
        )
    # A camera's MPO may hold a preview beside its views.
    frames = [frame for frame in frames if frame.shape[:2] == frames[0].shape[:2]]
    lut = encode_lut(table) if table is not None and is_display_lut(table) else None
    return _source_from_frames(frames, "view" if picture.format == "MPO" else "t", lut, profile)


def read_picture(path: Path, pick: str | None = None) -> Source:
    """Read a picture file. Of an MPO file's views, `pick` selects one."""
    source = _read_frames(path)
    if pick is None or source.geometry.axis_labels[:1] != ("view",):
        select_image(path, [path.stem], pick)
        return source
    view = select_image(path, [f"view {k}" for k in range(source.shape[0])], pick)
    return Source(source.data[view], source.geometry.without(0))
