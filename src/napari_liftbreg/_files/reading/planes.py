"""Assembling an array from a file that a library reads plane by plane."""

import itertools
import math
import threading
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.monitor import report
from .common import cut_off_error, is_large, require_memory_for_image

_TILE_SIDE = 4096  # of a lazy array's chunks, where a part of a plane can be read alone

# Called with the open file, the plane's index, and a slice for each of the plane's axes.
PlaneReader = Callable[[Any, tuple[int, ...], tuple[slice, ...]], np.ndarray]


class Planes:
    """An array-like view of a file, of shape (*counts, *plane), that reads planes on demand.

    It can be pickled if `open_file` and `read_plane` can. Each process opens the file for itself.
    """

    def __init__(
        self,
        path: Path,
        open_file: Callable[[], AbstractContextManager[Any]],
        read_plane: PlaneReader,
        counts: tuple[int, ...],
        plane: tuple[int, ...],
        dtype: Any,
    ) -> None:
        self._arguments = path, open_file, read_plane, counts, plane, dtype
        self._path, self._open_file, self._read_plane = path, open_file, read_plane
        self._counts = counts
        self.shape, self.dtype = (*counts, *plane), np.dtype(dtype).newbyteorder("=")
        self.ndim = len(self.shape)
        self._lock, self._resources = threading.Lock(), ExitStack()
        self._file: Any = None
        weakref.finalize(self, self._resources.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def _read(self, index: tuple[int, ...], window: tuple[slice, ...]) -> np.ndarray:
        """Read a window of one plane. An error names the file, even in the middle of a run."""
        try:
            with self._lock:
                if self._file is None:
                    self._file = self._resources.enter_context(self._open_file())
                return self._read_plane(self._file, index, window)
        except (OSError, RuntimeError, ValueError) as error:
            raise cut_off_error(
                self._path, f"the plane {index} cannot be read ({error})"
            ) from error

    def __getitem__(self, region: tuple[Any, ...]) -> np.ndarray:
        """Read a region, which has an integer or a slice for each axis."""
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, region, strict=True)]
        ranges, count = [np.atleast_1d(one) for one in chosen], len(self._counts)
        values = np.empty([len(one) for one in ranges], self.dtype)
        if values.size:
            window = tuple(slice(int(one.min()), int(one.max()) + 1) for one in ranges[count:])
            within = tuple(
                slice(None, None, part.step if isinstance(part, slice) else None)
                for part in region[count:]
            )
            indices = itertools.product(*(one.tolist() for one in ranges[:count]))
            for place, index in zip(np.ndindex(values.shape[:count]), indices, strict=True):
                report("reading")
                values[place] = self._read(index, window)[within]
        return values.reshape([len(one) for one in chosen if one.ndim])

    def as_array(self, lazy: bool, in_tiles: bool = False) -> Any:
        """Return all pixels in memory, or as a Dask array if they are large or `lazy` is set.

        With `in_tiles`, a chunk is a part of a plane, and otherwise a whole one.
        """
        if not lazy and not is_large(math.prod(self.shape) * self.dtype.itemsize):
            with self._resources:
                values = self[(slice(None),) * self.ndim]
            self._file = None
            return values
        import dask.array as da

        count = len(self._counts)
        if not in_tiles:
            require_memory_for_image(self._path, self.shape[count:], self.dtype.itemsize)
        chunks = (*[1] * count, *[_TILE_SIDE if in_tiles else -1] * (self.ndim - count))
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name=False, meta=meta, fancy=False)
