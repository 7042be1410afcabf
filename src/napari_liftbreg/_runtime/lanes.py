"""Sixteen float32 as one value in a kernel, for loops that the compiler would not vectorise.

LLVM maps them to whatever vector registers the processor has. Operators work lane by lane,
and a number stands for itself in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiling import item_address

LANES = 16  # fills the widest registers, and gives narrower ones several to overlap

VECTOR, _MASK = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_WORD = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, of_truths: bool) -> None:
        self.of_truths = of_truths
        super().__init__(f"lanes of {'bool' if of_truths else 'float32'}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _MASK if kind.of_truths else VECTOR)


NUMBERS, _TRUTHS = _Lanes(of_truths=False), _Lanes(of_truths=True)


def shuffled(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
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
        first = builder.insert_element(VECTOR(None), number, _WORD(0))
        return shuffled(builder, first, first, [0] * LANES)

    return list(map(vector, signature.args, args))


def greater(left: Any, right: Any) -> Any:
    return np.maximum(left, right)


def lesser(left: Any, right: Any) -> Any:
    return np.minimum(left, right)


def _define(function: Callable[..., Any], result: _Lanes, emit: Callable[..., Any]) -> None:
    """Without `overload`, which would compile a function for each use."""

    @type_callable(function)
    def _(_: Any) -> Any:
        return lambda left, right: result if NUMBERS in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, args))

    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *kinds)(generate)


def _pick(name: str) -> Callable[..., Any]:
    name = f"{name}.v{LANES}f32"
    return lambda builder, a, b: _call(builder, name, VECTOR, a, b, fastmath=["nnan", "nsz"])


for _sum in (operator.add, operator.iadd):
    _define(_sum, NUMBERS, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
for _difference in (operator.sub, operator.isub):
    _define(_difference, NUMBERS, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, NUMBERS, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
# Without a flag Numba would allow an estimated reciprocal, which takes four instructions.
_define(operator.truediv, NUMBERS, lambda builder, a, b: builder.fdiv(a, b, flags=["contract"]))
_define(operator.gt, _TRUTHS, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.lt, _TRUTHS, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.eq, _TRUTHS, lambda builder, a, b: builder.fcmp_ordered("==", a, b))
_define(greater, NUMBERS, _pick("maxnum"))
_define(lesser, NUMBERS, _pick("minnum"))


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return NUMBERS(number), lambda *call: _vectors(*call)[0]


@intrinsic
def where(_: Any, truths: Any, chosen: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*_vectors(context, builder, signature, args))

    return NUMBERS(truths, chosen, other), generate


@intrinsic
def inverse_root(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        root = _call(builder, f"sqrt.v{LANES}f32", VECTOR, *args, fastmath=["fast"])
        return builder.fdiv(VECTOR(1.0), root, flags=["fast"])

    return NUMBERS(NUMBERS), generate


def _of_each_lane(name: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"{name}.v{LANES}f32", VECTOR, *args)

    return intrinsic(lambda _, value: (NUMBERS(NUMBERS), generate))


magnitude, root = _of_each_lane("fabs"), _of_each_lane("sqrt")


@intrinsic
def total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, number = f"vector.reduce.fadd.v{LANES}f32", ir.FloatType()
        return _call(builder, name, number, number(0), *args, fastmath=["reassoc"])

    return numba.float32(NUMBERS), generate


@intrinsic
def within(_: Any, vector: Any, count: Any) -> Any:
    """Which lanes of a row's `vector` are among its first `count` items."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = builder.sub(args[1], builder.mul(args[0], args[0].type(LANES)))
        words = ir.VectorType(_WORD, LANES)
        first = builder.insert_element(words(None), builder.trunc(left, _WORD), _WORD(0))
        limits = shuffled(builder, first, first, [0] * LANES)
        return builder.icmp_signed("<", words(list(range(LANES))), limits)

    return _TRUTHS(numba.intp, numba.intp), generate


@intrinsic
def bits(_: Any, truths: Any) -> Any:
    """An integer with one bit for each lane, the first lane lowest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return numba.int64(truths), generate


def row_address(context: Any, builder: Any, kind: Any, value: Any, index: Any) -> Any:
    """The address of the start of a 2-D array's row."""
    array = context.make_array(kind)(context, builder, value)
    offset = builder.mul(index, builder.extract_value(array.strides, 0))
    return cgutils.pointer_add(builder, array.data, offset, VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """The start of a row of float32 or of unsigned integers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        start = builder.bitcast(row_address(context, builder, array, *args), kind.as_pointer())
        values = builder.load(start, align=array.dtype.bitwidth // 8, typ=kind)
        return values if kind == VECTOR else builder.uitofp(values, VECTOR)

    return NUMBERS(array, numba.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], row_address(context, builder, array, *args[:2]), align=4)

    return numba.void(array, numba.intp, NUMBERS), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have a contiguous array's item brought into the cache. It may lie past the end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item = item_address(context, builder, array, *args)
        for_reading, to_level_two, as_data = _WORD(0), _WORD(2), _WORD(1)
        address = builder.bitcast(item, cgutils.voidptr_t)
        _call(builder, "prefetch.p0", ir.VoidType(), address, for_reading, to_level_two, as_data)

    return numba.void(array, numba.intp), generate
