"""Arrays whose rows are padded with zeros to whole vectors, so that kernels need no masks.

Python sees a view without the padding. A kernel sees whole vectors, and must leave the padding 0.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import typeof_impl
from numpy.lib.stride_tricks import as_strided

from .lanes import LANES, VECTOR

_CACHE_LINE, _HUGE_PAGE = 64, 2**21
_ZEROED_BY_THE_SYSTEM = 2**25  # bytes; smaller blocks may come from the heap
_VECTOR_DTYPE = np.dtype(f"V{4 * LANES}")


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Allocate a contiguous array of zeros that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    # NumPy asks for huge pages from this size on. They are far quicker to touch for the first
    # time, but only if they lie wholly inside, and if the allocator has not touched them.
    unit = _HUGE_PAGE if size >= 2 * _HUGE_PAGE else _CACHE_LINE
    is_zeroed = size >= _ZEROED_BY_THE_SYSTEM
    buffer = (np.zeros if is_zeroed else np.empty)(size + -size % unit + unit, np.uint8)
    start = -buffer.ctypes.data % unit
    if not is_zeroed:
        buffer[start : start + size] = 0
    return buffer[start : start + size].view(dtype).reshape(shape)


def padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return *shape[:-1], shape[-1] + -shape[-1] % LANES


def padded_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Allocate a padded array of zeros, and return the view without the padding."""
    return aligned_zeros(padded_shape(shape), dtype)[..., : shape[-1]]


def _with_padding(array: np.ndarray) -> np.ndarray | None:
    """As `with_padding`, but None for an array that is not laid out as a padded one."""
    if not array.size or not array.flags.writeable or array.ctypes.data % (LANES * array.itemsize):
        return None
    shape = padded_shape(array.shape)
    if shape == array.shape:
        return array if array.flags.c_contiguous else None
    strides = tuple(array.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
    if array.strides != strides:
        return None
    whole = as_strided(array, shape)
    return None if whole[..., array.shape[-1] :].any() else whole


def as_padded(array: np.ndarray) -> np.ndarray:
    """Return a padded copy of an array, or the array itself if it is padded already."""
    if _with_padding(array) is not None:
        return array
    copy = padded_zeros(array.shape, array.dtype)
    copy[...] = array
    return copy


def with_padding(array: np.ndarray) -> np.ndarray:
    """Return the contiguous array, padding included, of which a padded one is a view."""
    whole = _with_padding(array) if array.size else padded_zeros(padded_shape(array.shape))
    assert whole is not None, "the array is not padded"
    return whole


class Vectors(np.ndarray):
    """An array whose items a kernel reads and writes as the vectors of `lanes.py`."""


@typeof_impl.register(Vectors)
def _numba_type(array: Vectors, _: Any) -> Any:
    return numba.types.Array(VECTOR, array.ndim, "C")


def vector_zeros(*shape: int) -> np.ndarray:
    return aligned_zeros(shape, _VECTOR_DTYPE).view(Vectors)


def as_vectors(array: np.ndarray) -> np.ndarray:
    """View a padded float32 array (…, z, y, x) as the vectors (…, z · y, x / 16)."""
    *lead, depth, height, width = (whole := with_padding(array)).shape
    return whole.reshape(*lead, depth * height, width).view(_VECTOR_DTYPE).view(Vectors)
