"""Finding the layers that are the channels of one image, and joining them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.layers import Image

from .._images.geometry import Appearance
from .._images.source import as_dask
from .grid import is_opaque
from .link import is_input


def split_at_opaque[Item](
    items: Sequence[Item], layer_of: Callable[[Item], Any]
) -> list[list[Item]]:
    """Divide items whose layers are alike, from the bottom up, into their composites.

    A composite has at most one opaque layer. Of several, each covers those below and begins anew.
    """
    opaque = [is_opaque(layer_of(item)) for item in items]
    composites: list[list[Item]] = []
    for item, covers in zip(items, opaque, strict=True):
        if not composites or (covers and sum(opaque) > 1):
            composites.append([])
        composites[-1].append(item)
    return composites


def like_stacks(layers: Sequence[Any]) -> list[list[Any]]:
    """Return each group of two or more stacks with one shape and one place."""
    groups: dict[Any, list[Any]] = {}
    for one in layers:
        if isinstance(one, Image) and one.ndim > 2 and not one.rgb:
            kind = tuple(one.data.shape), tuple(one.scale), tuple(one.translate)
            groups.setdefault(kind, []).append(one)
    return [group for group in groups.values() if len(group) > 1]


def composite_stacks(layers: Sequence[Any]) -> list[list[Any]]:
    """Return each group of the user's `like_stacks` that are blended with each other."""
    own = list(filter(is_input, layers))
    found = (one for like in like_stacks(own) for one in split_at_opaque(like, lambda x: x))
    return [group for group in found if len(group) > 1]


def appearance_of(layers: Sequence[Any], names: Sequence[str]) -> Appearance:
    """Return the appearance of a composite: its channels' names, colours and ranges."""
    colours = (layer.colormap.map(np.linspace(0, 1, 256))[:, :3] for layer in layers)
    tables = tuple((255 * one.T).round().astype(np.uint8).tobytes().hex() for one in colours)
    ranges = tuple(tuple(map(float, layer.contrast_limits)) for layer in layers)
    return Appearance("", tuple(names), tables, ranges, "composite")


class _Uncopied:
    """An array without a `copy` method, which Dask would call when it wraps a NumPy array."""

    def __init__(self, data: np.ndarray) -> None:
        self._data, self.shape, self.dtype, self.ndim = data, data.shape, data.dtype, data.ndim

    def __getitem__(self, index: Any) -> Any:
        return self._data[index]


def join_lazily(channels: Sequence[Any], axis: int) -> Any:
    """Stack arrays along a new axis, without reading or copying them."""
    import dask.array as da

    def wrapped(data: Any) -> Any:
        if not isinstance(data, np.ndarray):
            return as_dask(data)
        planes = (*[1] * (data.ndim - 2), -1, -1)
        return da.from_array(_Uncopied(data), planes, name=False, meta=np.empty(0, data.dtype))

    return da.stack(list(map(wrapped, channels)), axis)
