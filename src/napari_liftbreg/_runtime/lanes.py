"""Sixteen float32 as one value in a kernel, for loops that the compiler would not vectorise.

LLVM maps them to whatever vector registers the processor has. Operators work lane by lane,
and a number stands for itself in every lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiling import item_address, routine

LANES = 16  # fills the widest registers, and gives narrower ones several to overlap
_CACHE_LINE = 64

_VECTOR, _MASK = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_WORD = ir.IntType(32)


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """An array that starts a cache line, so that fewer vectors straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE
    return buffer[start : start + size].view(dtype).reshape(shape)


class _Lanes(types.Type):
    def __init__(self, of_truths: bool) -> None:
        self.of_truths = of_truths
        super().__init__(f"lanes of {'bool' if of_truths else 'float32'}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _MASK if kind.of_truths else _VECTOR)


_NUMBERS, _TRUTHS = _Lanes(of_truths=False), _Lanes(of_truths=True)


def _shuffled(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_WORD, LANES), picks)
    return builder.shuffle_vector(first, second, order)


def _call(builder: Any, name: str, result: Any, *args: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, args, **flags)


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    def vector(kind: Any, value: Any) -> Any:
        if isinstance(kind, _Lanes):
            return value
        number = context.cast(builder, value, kind, numba.float32)
        first = builder.insert_element(_VECTOR(None), number, _WORD(0))
        return _shuffled(builder, first, first, [0] * LANES)

    return list(map(vector, signature.args, args))


def greater(left: Any, right: Any) -> Any:
    return np.maximum(left, right)


def lesser(left: Any, right: Any) -> Any:
    return np.minimum(left, right)


def _define(function: Callable[..., Any], result: _Lanes, emit: Callable[..., Any]) -> None:
    """Without `overload`, which would compile a function for each use."""

    @type_callable(function)
    def _(_: Any) -> Any:
        return lambda left, right: result if _NUMBERS in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, args))

    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *kinds)(generate)


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


_define(operator.add, _NUMBERS, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define(operator.sub, _NUMBERS, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, _NUMBERS, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, _NUMBERS, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.gt, _TRUTHS, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.lt, _TRUTHS, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.eq, _TRUTHS, lambda builder, a, b: builder.fcmp_ordered("==", a, b))
_define(greater, _NUMBERS, _pick(">"))
_define(lesser, _NUMBERS, _pick("<"))


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _NUMBERS(number), lambda *call: _vectors(*call)[0]


@intrinsic
def where(_: Any, truths: Any, chosen: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*_vectors(context, builder, signature, args))

    return _NUMBERS(truths, chosen, other), generate


@intrinsic
def inverse_root(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        root = _call(builder, f"sqrt.v{LANES}f32", _VECTOR, *args, fastmath=["fast"])
        return builder.fdiv(_VECTOR(1.0), root, flags=["fast"])

    return _NUMBERS(_NUMBERS), generate


@intrinsic
def bits(_: Any, truths: Any) -> Any:
    """An integer with one bit for each lane, the first lane lowest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return numba.int64(truths), generate


def _row(context: Any, builder: Any, kind: Any, value: Any, index: Any) -> Any:
    """The address of the start of a 2-D array's row."""
    array = context.make_array(kind)(context, builder, value)
    offset = builder.mul(index, builder.extract_value(array.strides, 0))
    return cgutils.pointer_add(builder, array.data, offset, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """The start of a row of float32 or of unsigned integers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        start = builder.bitcast(_row(context, builder, array, *args), kind.as_pointer())
        values = builder.load(start, align=array.dtype.bitwidth // 8, typ=kind)
        return values if kind == _VECTOR else builder.uitofp(values, _VECTOR)

    return _NUMBERS(array, numba.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row(context, builder, array, *args[:2]), align=4)

    return numba.void(array, numba.intp, _NUMBERS), generate


def _span(context: Any, builder: Any, kind: Any, row: Any, x: Any, end: Any) -> tuple[Any, ...]:
    """The address of row[x], whether all lanes from there lie before `end`, and which do."""
    assert kind.dtype == numba.float32 and kind.layout == "C", kind
    item = item_address(context, builder, kind, row, x)
    count, word = builder.sub(end, x), ir.IntType(LANES)
    present = builder.sub(builder.shl(word(1), builder.trunc(count, word)), word(1))
    is_whole = builder.icmp_signed(">=", count, count.type(LANES))
    return builder.bitcast(item, _VECTOR.as_pointer()), is_whole, builder.bitcast(present, _MASK)


@intrinsic
def read(_: Any, row: Any, x: Any, end: Any, beyond: Any) -> Any:
    """A contiguous float32 row from x on. Lanes from `end` on are those of `beyond`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, is_whole, mask = _span(context, builder, row, *args[:3])
        values = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(start, align=4, typ=_VECTOR), values)
            with partial:
                name = f"masked.load.v{LANES}f32.p0"
                builder.store(_call(builder, name, _VECTOR, start, _WORD(4), mask, args[3]), values)
        return builder.load(values)

    return _NUMBERS(row, numba.intp, numba.intp, _NUMBERS), generate


@intrinsic
def write(_: Any, row: Any, x: Any, end: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start, is_whole, mask = _span(context, builder, row, *args[:3])
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(args[3], start, align=4)
            with partial:
                name = f"masked.store.v{LANES}f32.p0"
                _call(builder, name, ir.VoidType(), args[3], start, _WORD(4), mask)

    return numba.void(row, numba.intp, numba.intp, _NUMBERS), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have a contiguous array's item brought into the cache. It may lie past the end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item = item_address(context, builder, array, *args)
        for_reading, to_level_two, as_data = _WORD(0), _WORD(2), _WORD(1)
        address = builder.bitcast(item, cgutils.voidptr_t)
        _call(builder, "prefetch.p0", ir.VoidType(), address, for_reading, to_level_two, as_data)

    return numba.void(array, numba.intp), generate


@intrinsic
def _transpose_tile(_: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        half, numbers = LANES // 2, [context.get_constant(numba.intp, k) for k in range(LANES)]
        starts = [_row(context, builder, source, args[0], number) for number in numbers]
        rows = [builder.load(start, align=4, typ=_VECTOR) for start in starts]
        zipped = [k // 2 + LANES * (k % 2) for k in range(LANES)]
        # Each round turns the bits of (row, column) by one place.
        for _ in range(LANES.bit_length() - 1):
            rows = [
                _shuffled(builder, rows[k], rows[k + half], [pick + part for pick in zipped])
                for k in range(half)
                for part in (0, half)
            ]
        for number, row in zip(numbers, rows, strict=True):
            builder.store(row, _row(context, builder, target, args[1], number), align=4)

    return numba.void(source, target), generate


@routine
def copy(source: np.ndarray, target: np.ndarray, transposed: bool) -> None:
    """Between 2-D arrays with contiguous rows. `target` may be the larger."""
    height, width = source.shape
    for top in range(0, height, LANES):
        for left in range(0, width, LANES):
            tile = source[top : top + LANES, left : left + LANES]
            out = target[left:, top:] if transposed else target[top:, left:]
            if tile.size < LANES * LANES:
                for y in range(tile.shape[0]):
                    for x in range(tile.shape[1]):
                        out[(x, y) if transposed else (y, x)] = tile[y, x]
            elif transposed:
                _transpose_tile(tile, out)
            else:
                for y in range(LANES):
                    store(out, y, load(tile, y))
