"""Correcting napari's thumbnail of a colour image in floating point."""

from typing import Any

import numpy as np

_THUMBNAIL_SIDE = 32


def _thumbnail(image: Any, limits: list[float]) -> np.ndarray:
    """Return a small RGBA image of the middle plane of a colour image, scaled to `limits`."""
    image = image[tuple(size // 2 for size in image.shape[:-3])]
    stride, (low, high) = max(image.shape[:2]) // _THUMBNAIL_SIDE + 1, limits
    small = np.nan_to_num((np.asarray(image[::stride, ::stride, :3]) - low) / (high - low))
    return (255 * np.dstack([small.clip(0, 1), np.ones(small.shape[:2])])).astype(np.uint8)


def fix_float_thumbnail(layer: Any) -> None:
    """Replace the thumbnail of a floating-point RGB layer, now and whenever napari redraws it.

    napari takes floating-point colours to end at 1, and so would draw the thumbnail white.
    """
    known: dict[int, np.ndarray] = {}

    def replace_thumbnail(_: Any) -> None:
        if id(layer.data) not in known or isinstance(layer.data, np.ndarray):  # lazy data is slow
            known.clear()
            known[id(layer.data)] = _thumbnail(layer.data, layer.contrast_limits)
        with layer.events.thumbnail.blocker(replace_thumbnail):
            layer.thumbnail = known[id(layer.data)]

    layer.events.thumbnail.connect(replace_thumbnail)
    replace_thumbnail(None)
