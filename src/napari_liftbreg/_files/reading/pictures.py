"""Reading common picture formats such as PNG and JPEG, with Pillow or else with imageio."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.geometry import Geometry, geometry_of
from ..._images.source import Source
from .common import require_memory_for_image
from .values import apply_palette, encode_lut, is_display_lut, mask_missing, without_alpha

_NETPBM = re.compile(rb"P([2356])" + rb"(?:\s|#.*\n)+(\d+)" * 3 + rb"\s")
_PLAIN_MODES = "1", "L", "I", "F", "I;16", "I;16L", "I;16B", "I;16N", "RGB"


def _source_from_frames(
    frames: list[np.ndarray], label: str = "t", table: str | None = None
) -> Source:
    """Make a `Source` of one frame, or of several stacked along an axis named `label`.

    Grey frames among colour ones are expanded to RGB. `table` is an encoded lookup table.
    """
    is_rgb = max(frame.ndim for frame in frames) == 3
    geometry = Geometry(rgb=is_rgb)
    pixels = frames[0]
    if len(frames) > 1:
        shape = (*pixels.shape[:2], *[3] * is_rgb)
        frames = [f if f.shape == shape else np.ma.dstack([f] * 3) for f in frames]
        pixels = (np.ma.stack if any(map(np.ma.is_masked, frames)) else np.stack)(frames)
        geometry = geometry_of([label, "y", "x"], {}, is_rgb)
    return Source(pixels, geometry.looking(tables=(table,) if table else ()))


def _read_netpbm(path: Path, header: re.Match[bytes]) -> np.ndarray:
    """Read a PGM or PPM file, text or binary, with its values as they are stored.

    Pillow would stretch the values to its type's range, and cut colour to 8 bits.
    """
    kind, width, height, most = map(int, header.groups())
    shape, dtype = (height, width, *[3] * (kind in (3, 6))), np.dtype(">u2" if most > 255 else "u1")
    require_memory_for_image(path, shape, dtype.itemsize)
    body, count = path.read_bytes()[header.end() :], int(np.prod(shape))
    if kind < 5:
        return (
            np.array(re.sub(rb"#.*", b"", body).split()[:count], int).astype(dtype).reshape(shape)
        )
    return np.frombuffer(body, dtype, count).reshape(shape)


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


def read_picture(path: Path) -> Source:
    """Read all frames of a picture file. They lie along time, or along "view" for an MPO file."""
    import imageio.v3 as iio
    from PIL import Image, ImageSequence, UnidentifiedImageError

    with path.open("rb") as file:
        head = file.read(1024)
    if header := _NETPBM.match(head):
        return _source_from_frames([_read_netpbm(path, header)])
    if head.startswith(b"\x89PNG") and head[12:16] == b"IHDR":
        require_memory_for_image(
            path, (int.from_bytes(head[20:24]), int.from_bytes(head[16:20])), 8
        )
        if head[24] == 16 and head[25] != 0:  # Pillow would cut 16-bit colour to 8 bits
            import imagecodecs

            pixels = imagecodecs.png_decode(path.read_bytes())
            return _source_from_frames([pixels if pixels.shape[2] == 3 else without_alpha(pixels)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            picture = Image.open(path)
        except UnidentifiedImageError:
            try:
                return Source(iio.imread(path))
            except (OSError, ImportError):
                raise ValueError(f"{path} is no image of a known kind, or it is damaged.") from None
        with picture:
            require_memory_for_image(
                path, (getattr(picture, "n_frames", 1), *picture.size[::-1]), 8
            )
            table = _palette_of(picture)
            frames = [_frame_pixels(frame) for frame in ImageSequence.Iterator(picture)]
    # A camera's MPO may hold a preview beside its views.
    frames = [frame for frame in frames if frame.shape[:2] == frames[0].shape[:2]]
    lut = encode_lut(table) if table is not None and is_display_lut(table) else None
    return _source_from_frames(frames, "view" if picture.format == "MPO" else "t", lut)
