"""Sixteen float32 numbers as one value in a kernel: a SIMD vector, whose numbers are its lanes.

The solver's loops carry values from pixel to pixel and prefetch, and LLVM would not vectorise
them by itself. It maps these vectors to whatever registers the processor has. Operators work
lane by lane, and a float32 number stands for itself in every lane. A comparison gives a mask,
which `where` takes.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiling import routine

LANES = 16  # fills the widest registers, and gives narrower ones several to overlap

LLVM_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_LLVM_MASK = ir.VectorType(ir.IntType(1), LANES)
_INT32, _BYTES = ir.IntType(32), ir.IntType(8).as_pointer()


class _LanesType(numba.types.Type):
    """Numba's type for a vector or a mask."""

    def __init__(self, is_mask: bool) -> None:
        self.is_mask = is_mask
        super().__init__(f"lanes of {'bool' if is_mask else 'float32'}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _LLVM_MASK if lanes.is_mask else LLVM_VECTOR)


VECTOR, _MASK = _LanesType(is_mask=False), _LanesType(is_mask=True)


def shuffled(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """Emit a vector of the lanes `picks`, which count through `first` and then `second`."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, LANES), picks))


def pointer_to(builder: Any, item: Any, address: Any, offset: Any) -> Any:
    """Emit a pointer to an `item` that lies `offset` bytes after an integer address."""
    start = builder.inttoptr(address, _BYTES)
    return builder.bitcast(builder.gep(start, [offset]), item.as_pointer())


def _call_llvm(builder: Any, name: str, result: Any, *args: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    function = builder.module.declare_intrinsic(f"llvm.{name}", fnty=signature)
    return builder.call(function, args, **flags)


def _in_all_lanes(builder: Any, value: Any) -> Any:
    """Emit a vector that has a number in every lane. A vector stays as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INT32(0))
    return shuffled(builder, first, first, [0] * LANES)


def maximum(left: Any, right: Any) -> Any:
    return np.maximum(left, right)


def minimum(left: Any, right: Any) -> Any:
    return np.minimum(left, right)


def _define(function: Callable[..., Any], result: _LanesType, emit: Callable[..., Any]) -> None:
    """Teach Numba a function of two vectors, or of a vector and a float32 number."""
    operands = (VECTOR, VECTOR), (VECTOR, numba.float32), (numba.float32, VECTOR)

    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda left, right: result if (left, right) in operands else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_in_all_lanes(builder, arg) for arg in args))

    for pair in operands:
        lower_builtin(function, *pair)(generate)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # The flag allows fused multiply-adds. Without any flag, Numba would add all of fastmath's.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _extreme(name: str) -> Callable[..., Any]:
    name = f"{name}.v{LANES}f32"
    return lambda builder, a, b: _call_llvm(
        builder, name, LLVM_VECTOR, a, b, fastmath=["nnan", "nsz"]
    )


_define(operator.add, VECTOR, _arithmetic("fadd"))
_define(operator.iadd, VECTOR, _arithmetic("fadd"))
_define(operator.sub, VECTOR, _arithmetic("fsub"))
_define(operator.isub, VECTOR, _arithmetic("fsub"))
_define(operator.mul, VECTOR, _arithmetic("fmul"))
_define(operator.truediv, VECTOR, _arithmetic("fdiv"))
_define(operator.gt, _MASK, _comparison(">"))
_define(operator.lt, _MASK, _comparison("<"))
_define(operator.eq, _MASK, _comparison("=="))
_define(maximum, VECTOR, _extreme("maxnum"))
_define(minimum, VECTOR, _extreme("minnum"))


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """A vector with this number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _in_all_lanes(builder, args[0])

    return VECTOR(numba.float32), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """As `np.where`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*(_in_all_lanes(builder, arg) for arg in args))

    choices = (VECTOR if one == VECTOR else numba.float32 for one in (chosen, other))
    return VECTOR(_MASK, *choices), generate


@intrinsic
def inverse_sqrt(_: Any, value: Any) -> Any:
    """1 / √value, by the processor's estimate and a Newton step where it has one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        root = _call_llvm(builder, f"sqrt.v{LANES}f32", LLVM_VECTOR, *args, fastmath=["fast"])
        return builder.fdiv(LLVM_VECTOR(1.0), root, flags=["fast"])

    return VECTOR(VECTOR), generate


def _for_each_lane(name: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, f"{name}.v{LANES}f32", LLVM_VECTOR, *args)

    return intrinsic(lambda _, value: (VECTOR(VECTOR), generate))


absolute, sqrt = _for_each_lane("fabs"), _for_each_lane("sqrt")


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """The sum of a vector's lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, number = f"vector.reduce.fadd.v{LANES}f32", ir.FloatType()
        return _call_llvm(builder, name, number, number(0), *args, fastmath=["reassoc"])

    return numba.float32(VECTOR), generate


@intrinsic
def is_inside(_: Any, x: Any, width: Any) -> Any:
    """The mask of those lanes of a row's vector `x` that are among its first `width` pixels."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        remaining = builder.sub(args[1], builder.mul(args[0], args[0].type(LANES)))
        limits = _in_all_lanes(builder, builder.trunc(remaining, _INT32))
        return builder.icmp_signed("<", limits.type(list(range(LANES))), limits)

    return _MASK(numba.intp, numba.intp), generate


@intrinsic
def mask_bits(_: Any, mask: Any) -> Any:
    """An integer with one bit for each lane of a mask, the first lane lowest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return numba.int64(_MASK), generate


@intrinsic
def load_at(_: Any, array: Any, address: Any, offset: Any) -> Any:
    """Read a vector `offset` bytes after an address in `array`. uint16 becomes float32."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_uint16 = array.dtype == numba.uint16
        stored = ir.VectorType(ir.IntType(16), LANES) if is_uint16 else LLVM_VECTOR
        start = pointer_to(builder, stored, *args[1:])
        values = builder.load(start, align=2 if is_uint16 else 4, typ=stored)
        return builder.uitofp(values, LLVM_VECTOR) if is_uint16 else values

    return VECTOR(array, numba.uintp, numba.intp), generate


@intrinsic
def _store_at(_: Any, address: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], pointer_to(builder, LLVM_VECTOR, *args[:2]), align=4)

    return numba.void(numba.uintp, numba.intp, VECTOR), generate


@intrinsic
def _prefetch_at(_: Any, address: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for_reading, to_level_two, as_data = _INT32(0), _INT32(2), _INT32(1)
        item = pointer_to(builder, ir.IntType(8), *args)
        _call_llvm(builder, "prefetch.p0", ir.VoidType(), item, for_reading, to_level_two, as_data)

    return numba.void(numba.uintp, numba.intp), generate


@routine
def load(array: np.ndarray, row: int) -> Any:
    """Read the first sixteen numbers of a row of a 2-D array of float32 or uint16."""
    return load_at(array, array.ctypes.data, row * array.strides[0])


@routine
def store(array: np.ndarray, row: int, value: Any) -> None:
    """Write a vector to the start of a row of a 2-D array of float32."""
    _store_at(array.ctypes.data, row * array.strides[0], value)


@routine
def prefetch(array: np.ndarray, index: int) -> None:
    """Have an item of a contiguous array brought into the cache. It may lie past the end."""
    _prefetch_at(array.ctypes.data, index * array.itemsize)
