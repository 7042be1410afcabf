"""A lazy volume that marks where a surface and its band pass through a stack."""

import math
from typing import Any

import numpy as np

IN_BAND, ON_SURFACE = 1, 2


class Marks:
    """An array of a stack's shape, of which only the part that is asked for is computed.

    A voxel is `ON_SURFACE` in the slice nearest to the surface, `IN_BAND` in the other slices that
    are projected, and otherwise 0. It can be indexed with whole numbers and slices.
    """

    dtype = np.dtype("u1")

    def __init__(self, space: Any, z_axis: int, channel_axis: int | None) -> None:
        """The axes are this array's. Along any `channel_axis` it has the length 1."""
        self._heights, self._settings = space.result, space.settings
        self._z = np.array(space.settings["z"])
        self._z_axis, self._channel_axis = z_axis, channel_axis
        shape = list(space.result.shape)
        for axis in sorted(one for one in (z_axis, channel_axis) if one is not None):
            shape.insert(axis, len(self._z) if axis == z_axis else 1)
        self.shape, self.ndim, self.size = tuple(shape), len(shape), math.prod(shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[()], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        given = list(index) if isinstance(index, tuple) else [index]
        place = given.index(...) if ... in given else len(given)
        given = [one for one in given if one is not ...]
        given[place:place] = [slice(None)] * (self.ndim - len(given))
        parts = [one if isinstance(one, slice) else slice(one, one + 1 or None) for one in given]
        added = [axis for axis in (self._z_axis, self._channel_axis) if axis is not None]
        heights = np.asarray(self._heights[tuple(p for a, p in enumerate(parts) if a not in added)])
        # As in the projection, the band is counted in slices, in the order of their positions.
        surface = np.interp(heights, np.sort(self._z), np.arange(len(self._z)))
        ranks = np.argsort(np.argsort(self._z))[parts[self._z_axis]]
        marks = np.zeros((len(ranks), *heights.shape), self.dtype)
        for plane, rank in zip(marks, ranks, strict=True):
            plane[self._is_projected(rank - surface - self._settings["offset"])] = IN_BAND
            plane[(rank - surface > -0.5) & (rank - surface <= 0.5)] = ON_SURFACE
        marks = np.moveaxis(marks, 0, self._z_axis - (min(added) < self._z_axis))
        if self._channel_axis is not None:
            marks = np.expand_dims(marks, self._channel_axis)
        return marks[tuple(slice(None) if isinstance(one, slice) else 0 for one in given)]

    def _is_projected(self, distances: np.ndarray) -> np.ndarray:
        """Return which slices count, at these distances from the middle of the band."""
        reach = self._settings["thickness"] / 2
        if self._settings["method"] == "mean":
            return np.asarray(np.abs(distances) < reach + 0.5)
        return np.asarray((distances > -reach) & (distances <= reach))
