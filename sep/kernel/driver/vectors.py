"""A number in each lane, as a type on which numba does arithmetic."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sep.kernel.driver.native import intrinsic
from sep.kernel.layout import FITTED_LANES

Vector = Any
_LLVM = ir.VectorType(ir.DoubleType(), FITTED_LANES)


class _VectorType(types.Type):
    pass


VECTOR = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _LLVM:
        return value
    vector = ir.Constant(_LLVM, ir.Undefined)
    for lane in range(FITTED_LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _define(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: VECTOR if VECTOR in (a, b) else None)

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        operands = (_spread(builder, arg) for arg in args)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for pair in ((VECTOR, VECTOR), (VECTOR, types.float64), (types.float64, VECTOR)):
        lower_builtin(function, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _on_lanes(result: Any, build: Callable[..., Any]) -> Any:
    """A function of a tuple of vectors or floats."""

    @intrinsic
    def function(_: Any, operands: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[0])
            return build(builder, *(_spread(builder, value) for value in values))

        return result(operands), generate

    return function


def _builtin(name: str) -> Any:
    @intrinsic
    def function(_: Any, vector: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
            kind, full = ir.FunctionType(_LLVM, [_LLVM]), f"llvm.{name}.v{FITTED_LANES}f64"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), args)

        return VECTOR(VECTOR), generate

    return function


def _some_less(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(FITTED_LANES))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


magnitude, root = _builtin("fabs"), _builtin("sqrt")
if_less = _on_lanes(VECTOR, lambda ll, a, b, x, y: ll.select(ll.fcmp_ordered("<", a, b), x, y))
"""`if_less((a, b, x, y))` is x where a < b, and y elsewhere, also where either is NaN."""
some_less = _on_lanes(types.boolean, _some_less)


@intrinsic
def spread(_: Any, value: Any) -> Any:
    return VECTOR(types.float64), lambda _, builder, __, args: _spread(builder, args[0])


def _address(builder: Any, pointer: Any, slot: Any) -> Any:
    first = builder.gep(pointer, [builder.mul(slot, slot.type(FITTED_LANES))])
    return builder.bitcast(first, _LLVM.as_pointer())


@intrinsic
def load(_: Any, pointer: Any, slot: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.load(_address(builder, *args), align=8)

    return VECTOR(pointer, types.int64), generate


@intrinsic
def store(_: Any, pointer: Any, slot: Any, vector: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> None:
        builder.store(args[2], _address(builder, *args[:2]), align=8)

    return types.void(pointer, types.int64, VECTOR), generate
