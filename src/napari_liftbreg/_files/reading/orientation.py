"""Bringing the slices of a stack to one orientation, where their tags disagree.

A camera that points down guesses its orientation anew for each picture. Its tags then differ though
its pixels lie alike. A picture that was turned later may have a tag that turns it back.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._images.source import Source, read_floats
from ..._runtime.monitor import warn
from .tiff_damage import collected_complaints

_TAG = 274
# What shows a stored picture upright: whether to swap its axes, and the steps along y and x then.
_TURNS = {
    1: (False, 1, 1),
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_INVERSES = {6: 8, 8: 6}  # each of the others undoes itself
_COMPARED_SIDE = 64


def turned(pixels: Any, orientations: Sequence[int]) -> Any:
    """Turn or mirror the first two axes as each of these values of the orientation tag asks."""
    for orientation in orientations:
        is_swapped, down, across = _TURNS[orientation]
        pixels = (pixels.swapaxes(0, 1) if is_swapped else pixels)[::down, ::across]
    return pixels


def _orientation_of(path: Path) -> tuple[int, bool]:
    """Return a file's orientation tag, and whether our reader applies it. In TIFF it does not."""
    import tifffile
    from PIL import Image

    # A file that cannot be opened here is named by its own reader.
    with suppress(Exception), collected_complaints(), warnings.catch_warnings(action="ignore"):
        with path.open("rb") as file:
            is_tiff = file.read(2) in (b"II", b"MM")
        if is_tiff:
            with tifffile.TiffFile(path) as tiff:
                found = tiff.pages.first.tags.valueof(_TAG)
        else:
            with Image.open(path) as picture:
                # Without this test, Pillow would decode a whole PNG in search of the tag.
                has_tags = picture.format != "PNG" or "exif" in picture.info
                found = picture.getexif().get(_TAG) if has_tags else None
        return (int(found) if found in _TURNS else 1), not is_tiff
    return 1, False


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    """Return the covariance of two pictures at a low resolution, or -inf if their shapes differ."""
    from skimage.measure import block_reduce

    if one.shape != other.shape:
        return -np.inf
    block = (*[max(1, min(one.shape[:2]) // _COMPARED_SIDE)] * 2, *one.shape[2:])
    small = [block_reduce(np.nan_to_num(image), block, np.mean) for image in (one, other)]
    return float(np.mean((small[0] - small[0].mean()) * (small[1] - small[1].mean())))


def turns_of(files: Sequence[Path], read: Callable[[Path], Source]) -> list[tuple[int, ...]]:
    """Return for each file the turns that bring its picture, as it is read, in line with the rest.

    A file whose tag differs from the usual one is either taken as stored or as its tag says,
    whichever looks more like the nearest usual file. A warning names these files.
    """
    tags, are_applied = zip(*map(_orientation_of, files), strict=True)
    usual = Counter(tags).most_common(1)[0][0]
    odd = [k for k, tag in enumerate(tags) if tag != usual]
    turns: list[tuple[int, ...]] = [()] * len(files)
    for k in odd:
        nearest = min((j for j, tag in enumerate(tags) if tag == usual), key=lambda j: abs(j - k))
        sources = read(files[k]), read(files[nearest])
        if all(len(one.shape) - one.geometry.rgb == 2 for one in sources):
            own, model = (read_floats(one.data, np.float32) for one in sources)
            as_stored = _INVERSES.get(tags[k], tags[k]), usual
            as_tagged = tags[k], _INVERSES.get(usual, usual)
            choices = (), as_stored if are_applied[k] else as_tagged
            turns[k] = max(choices, key=lambda one: _likeness(turned(own, one), model))
    if odd:
        names = ", ".join(files[k].name for k in odd[:5]) + ", …" * (len(odd) > 5)
        warn(
            f"The orientation tags of {len(odd)} of the {len(files)} files differ from the rest: "
            f"{names}. Each is taken as stored or as tagged, whichever matches its neighbour."
        )
    return turns
