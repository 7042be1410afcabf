"""Short machine code for what kernels do most: indexing, and `min` and `max`.

Numba's general forms take many times the instructions, which LLVM must then remove again.
There is one difference: only a literal index counts from the end when it is negative.
"""

import functools
from typing import Any

import numba
from llvmlite import ir as llvm
from numba.core import cgutils
from numba.core.lowering import Lower
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

types: Any = numba.types  # its stubs are incomplete
_FIELDS = {"shape": "shape", "size": "nitems"}


def _extreme(comparison: str) -> Any:
    """As `min` or `max` of numbers, for which Numba would compile a function at each use."""

    def extreme(*values: Any) -> Any:
        raise NotImplementedError("only kernels call this")

    class Typing(AbstractTemplate):
        key = extreme

        def generic(self, kinds: Any, _: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in kinds]
            return self.context.unify_types(*kinds)(*kinds)

    infer_global(extreme, types.Function(Typing))

    @lower_builtin(extreme, types.VarArg(types.Number))
    def _(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.return_type
        if isinstance(kind, types.Integer):
            compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
        else:
            compare = builder.fcmp_ordered
        pairs = zip(args, signature.args, strict=True)
        values = (context.cast(builder, value, own, kind) for value, own in pairs)
        return functools.reduce(
            lambda a, b: builder.select(compare(comparison, b, a), b, a), values
        )

    return extreme


BUILTINS = {"min": _extreme("<"), "max": _extreme(">")}


class LeanLower(Lower):
    def lower_block(self, block: Any) -> None:
        """Without the error message that Numba prepares for each line."""
        self.pre_block(block)
        for line in block.body:
            self.loc = line.loc
            self.lower_inst(line)
        self.post_block(block)

    def _position(self, kind: Any, field: str) -> int:
        return int(self.context.data_model_manager[kind].get_field_position(field))

    def _field(self, array: Any, field: str) -> Any:
        position = self._position(self.typeof(array.name), field)
        return self.builder.extract_value(self.loadvar(array.name), position)

    def _address(self, array: Any, index: Any) -> Any:
        """Where `array[index]` begins; None unless integers index a contiguous array."""
        kind, by, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        is_tuple = isinstance(by, types.BaseTuple)
        kinds = list(by) if is_tuple else [by]
        is_plain = isinstance(kind, types.Array) and kind.layout == "C"
        if not is_plain or not all(isinstance(one, types.Integer) for one in kinds):
            return None
        value, shape = self.loadvar(index.name), self._field(array, "shape")
        places, offset = cgutils.unpack_tuple(builder, value) if is_tuple else [value], None
        for axis in range(kind.ndim):
            if axis:
                offset = builder.mul(offset, builder.extract_value(shape, axis), flags=["nsw"])
            if axis < len(kinds):
                place = self.context.cast(builder, places[axis], kinds[axis], types.intp)
                if getattr(kinds[axis], "literal_value", 0) < 0:
                    place = builder.add(place, builder.extract_value(shape, axis))
                offset = builder.add(offset, place, flags=["nsw"]) if axis else place
        return builder.gep(self._field(array, "data"), [offset], inbounds=True)

    def _view(self, array: Any, address: Any, kind: Any) -> Any:
        builder, whole = self.builder, self.typeof(array.name).ndim
        shape, strides = (
            [builder.extract_value(sizes, axis) for axis in range(whole - kind.ndim, whole)]
            for sizes in (self._field(array, "shape"), self._field(array, "strides"))
        )
        fields = {
            "data": address,
            "nitems": functools.reduce(builder.mul, shape),
            "itemsize": self._field(array, "itemsize"),
            "shape": cgutils.pack_array(builder, shape),
            "strides": cgutils.pack_array(builder, strides),
        }
        view = llvm.Constant(self.context.get_value_type(kind), None)
        for name, value in fields.items():
            view = builder.insert_value(view, value, self._position(kind, name))
        return view

    def lower_getitem(self, wanted: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        address, kind = self._address(array, index), signature.return_type
        if address is None:
            return super().lower_getitem(wanted, expr, array, index, signature)
        if isinstance(kind, types.Array):
            found = self._view(array, address, kind)
        else:
            found = self.context.unpack_value(self.builder, kind, address)
        return self.context.cast(self.builder, found, kind, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        address = self._address(array, index)
        if address is None:
            return super().lower_setitem(array, index, value, signature)
        kind, given = self.typeof(array.name).dtype, self.typeof(value.name)
        item = self.context.cast(self.builder, self.loadvar(value.name), given, kind)
        return self.context.pack_value(self.builder, kind, item, address)

    def lower_binop(self, wanted: Any, expr: Any, operation: Any) -> Any:
        """Numba would first try, and fail, to find a form for constant operands."""
        signature, names = self.fndesc.calltypes[expr], (expr.lhs.name, expr.rhs.name)
        try:
            emit = self.context.get_function(operation, signature)
        except NotImplementedError:
            return super().lower_binop(wanted, expr, operation)
        operands = [
            self.context.cast(self.builder, self.loadvar(name), self.typeof(name), kind)
            for name, kind in zip(names, signature.args, strict=True)
        ]
        found = emit(self.builder, operands)
        return self.context.cast(self.builder, found, signature.return_type, wanted)

    def lower_expr(self, wanted: Any, expr: Any) -> Any:
        is_field = expr.op == "getattr" and expr.attr in _FIELDS
        if is_field and isinstance(self.typeof(expr.value.name), types.Array):
            return self._field(expr.value, _FIELDS[expr.attr])
        return super().lower_expr(wanted, expr)
