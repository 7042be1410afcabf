"""Converting stored numbers to measured values: palettes, alpha and CMYK."""

import base64
from typing import Any

import numpy as np

# A reader's note begins with these words if the values are not the numbers that the file stores.
CONVERTED = "The stored numbers are converted to values"
# A lookup table (LUT) that is only for display runs smoothly through many colours. The palette
# of a quantised picture jumps, or ends in padding.
_MAX_LUT_STEP, _MIN_LUT_COLOURS = 24, 100


def encode_lut(table: np.ndarray) -> str:
    """Encode a (3, entries) lookup table of 0 to 255 as the text that `Appearance.tables` holds."""
    entries = np.linspace(0, table.shape[1] - 1, 256).round().astype(int)
    return table[:, entries].astype(np.uint8).tobytes().hex()


def linear_lut(colour: Any) -> str:
    """Return the encoded lookup table that runs linearly from black to an RGB colour."""
    return encode_lut(np.outer(colour, np.linspace(0, 1, 256)).round())


def is_display_lut(table: np.ndarray) -> bool:
    """Return whether a palette is only for display, so that its indices are the measured values.

    That is so for the identity grey ramp, a smooth colour map, and any table of over 256 entries.
    The table is (3, entries), of 0 to 255.
    """
    table, count = table.astype(int), table.shape[1]
    if (table == table[0]).all():
        return count > 256 or bool(np.abs(table[0] - np.arange(count)).max() <= 1)
    is_smooth = np.abs(np.diff(table)).max() <= _MAX_LUT_STEP
    return count > 256 or bool(is_smooth and np.unique(table, axis=1).shape[1] >= _MIN_LUT_COLOURS)


def encode_profile(profile: bytes | None, is_rgb: bool) -> str:
    """Encode an ICC profile as `Appearance.profile` holds it, if it is for such pixels."""
    fits = profile and profile[16:20] == (b"RGB " if is_rgb else b"GRAY")
    return base64.b64encode(profile).decode() if profile and fits else ""


def apply_palette(indices: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Replace indices by their palette entries: grey for a grey palette, or else with RGB last."""
    colours = table.T.astype(np.uint8)
    return np.asarray((colours[:, 0] if (table == table[0]).all() else colours)[indices])


def mask_missing(pixels: Any, hidden: Any) -> Any:
    """Mark the `hidden` pixels as missing: with a mask in a NumPy array, with NaN in a lazy one.

    A NumPy array in which every pixel is hidden is returned as it is.
    """
    if not isinstance(pixels, np.ndarray):
        return np.where(hidden, np.float32("nan"), pixels)
    if hidden.any() and not hidden.all():
        return np.ma.array(pixels, mask=np.broadcast_to(hidden, pixels.shape))
    return pixels


def without_alpha(samples: Any, index: int = -1, is_premultiplied: bool = False) -> Any:
    """Remove the alpha sample at `index` of the last axis, undoing any premultiplication.

    Fully transparent pixels become missing data. If one sample remains, its axis is dropped.
    """
    index %= samples.shape[-1]
    alpha = samples[..., index : index + 1]
    colours = samples[..., [k for k in range(samples.shape[-1]) if k != index]]
    if is_premultiplied:
        opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1
        colours = colours * (np.float32(opaque) / np.where(alpha > 0, alpha, opaque))
    colours = mask_missing(colours, alpha == 0)
    return colours[..., 0] if colours.shape[-1] == 1 else colours


def cmyk_to_rgb(cmyk: Any) -> Any:
    """Convert integer CMYK samples along the last axis to RGB of the same type."""
    full = np.iinfo(cmyk.dtype).max
    light = (full - cmyk[..., :3]) * (1 - cmyk[..., 3:4] / np.float32(full))
    return light.round().astype(cmyk.dtype)
