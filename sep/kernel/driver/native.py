"""What the driver needs from numba: a view of the workspace, and calls through addresses."""

import ctypes
from collections.abc import Callable
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from sep.kernel import workspace
from sep.kernel.layout import CHUNK


class _Structure(types.Record):
    """A record that may hold pointers, for which NumPy has no dtype."""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(("V", self.size))

    def __repr__(self) -> str:
        return "Workspace"


register_model(_Structure)(models.RecordModel)


def structure(shared: type[workspace.Shared]) -> _Structure:
    kinds = {
        **dict.fromkeys(shared.integers, types.int64),
        **dict.fromkeys(shared.reals, types.float64),
        **dict.fromkeys(shared.integer_arrays, types.CPointer(types.int64)),
        **dict.fromkeys(shared.real_arrays, types.CPointer(types.float64)),
    }
    places: Any = [
        (x, {"type": kind, "offset": getattr(shared, x).offset}) for x, kind in kinds.items()
    ]
    return _Structure(places, size=ctypes.sizeof(shared), aligned=True)


WORKSPACE = structure(workspace.Workspace)

Work = Any
"""A `Workspace` as compiled code sees it; its arrays are flat pointers."""
Pointer = Any

intrinsic: Any = numba.extending.intrinsic  # callers leave out the first argument


def compiled(
    result: str, arguments: str = "", work: _Structure = WORKSPACE, **kinds: Any
) -> Callable[[Any], Any]:
    """Compile a function of the workspace and more; "i" is an integer, "f" a float, "" nothing."""
    kinds |= {"i": types.int64, "f": types.float64, "": types.void}
    signature = kinds[result](work, *(kinds[kind] for kind in arguments))
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    options["no_rewrites"] = True  # they are for arrays
    return numba.njit(signature, error_model="numpy", fastmath={"contract", "reassoc"}, **options)


@intrinsic
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """`pointer + offset`."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def call(_: Any, address: Any, pointers: Any) -> Any:
    """Call the C function at an address with a tuple of pointers."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], i) for i in range(len(pointers))]
        function = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.int64(address, pointers), generate


@intrinsic
def add_chunk(_: Any, target: Any, source: Any, factor: Any) -> Any:
    """`target[:CHUNK] += factor * source[:CHUNK]`, as one vector operation."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), CHUNK)
        into, out_of = (builder.bitcast(arg, vector.as_pointer()) for arg in args[:2])
        factors = ir.Constant(vector, ir.Undefined)
        for lane in range(CHUNK):
            factors = builder.insert_element(factors, args[2], ir.IntType(32)(lane))
        product = builder.fmul(factors, builder.load(out_of, align=8), flags=["contract"])
        total = builder.fadd(builder.load(into, align=8), product, flags=["contract"])
        builder.store(total, into, align=8)

    return types.void(target, source, types.float64), generate


def viewer(work: _Structure) -> Any:
    """The function that sees such a structure at an address."""

    @intrinsic
    def view(_: Any, pointer: Any) -> Any:
        def generate(context: Any, builder: Any, __: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(work))

        return work(types.voidptr), generate

    return view
