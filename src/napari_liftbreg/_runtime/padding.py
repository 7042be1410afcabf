"""Arrays whose rows start on a vector and end in zeros, so that kernels need no masks.

Python sees a view without the padding. A kernel sees whole vectors, and keeps the zeros.
"""

import math
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import typeof_impl
from numpy.lib.stride_tricks import as_strided

from .lanes import LANES, NUMBERS

_CACHE_LINE, _HUGE_PAGE = 64, 2**21
_ZEROED_BY_THE_SYSTEM = 2**25  # smaller blocks may come from the heap


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """A contiguous array that starts a cache line."""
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
    return aligned_zeros(padded_shape(shape), dtype)[..., : shape[-1]]


def _with_padding(array: np.ndarray) -> np.ndarray | None:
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
    """A copy, unless the array is padded already."""
    if _with_padding(array) is not None:
        return array
    copy = padded_zeros(array.shape, array.dtype)
    copy[...] = array
    return copy


def with_padding(array: np.ndarray) -> np.ndarray:
    """The contiguous array of which a padded one is a view."""
    whole = _with_padding(array) if array.size else padded_zeros(padded_shape(array.shape))
    assert whole is not None, "the array is not padded"
    return whole


class Vectors(np.ndarray):
    """To a kernel, each item of this array is a value of `lanes.py`."""


@typeof_impl.register(Vectors)
def _(array: Vectors, _: Any) -> Any:
    return types.Array(NUMBERS, array.ndim, "C")


def vector_zeros(*shape: int) -> np.ndarray:
    return aligned_zeros(shape, f"V{4 * LANES}").view(Vectors)


def as_vectors(array: np.ndarray) -> np.ndarray:
    """A padded float32 (…, z, y, x) as (…, z · y, vectors)."""
    *lead, depth, height, width = (whole := with_padding(array)).shape
    return whole.reshape(*lead, depth * height, width).view(f"V{4 * LANES}").view(Vectors)
