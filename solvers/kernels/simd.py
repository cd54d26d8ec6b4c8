"""Explicit vectors of floats, for the kernels' innermost loops.

Left to itself the compiler vectorises for long loops, and spends a short one on set-up and on the
remainder. LLVM splits these vectors to suit the processor. Positions count through a C-ordered
array's flat data, and are not checked.

numba's cache does not watch this file: after an edit, touch the kernels that use it.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

# An intrinsic's first parameter is numba's own, and callers do not pass it.
_intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"sqda_vector{lanes}")


@extending.register_model(_Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        lowered = ir.VectorType(ir.DoubleType(), vector.lanes)
        super().__init__(manager, vector, lowered)  # type: ignore[no-untyped-call]


def vectors(lanes: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return `load(array, position)` and `splat(value)`, which make vectors of this width."""
    vector, lowered = _Vector(lanes), ir.VectorType(ir.DoubleType(), lanes)

    def load(_: Any, array: Any, position: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, arguments, lowered), align=8)

        return vector(array, types.intp), emit

    def splat(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = builder.insert_element(lowered(None), arguments[0], ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))

        return vector(types.float64), emit

    return _intrinsic(load), _intrinsic(splat)


@_intrinsic
def store(_: Any, array: Any, position: Any, vector: Any) -> Any:
    """Write the entries from this position on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], pointer, align=8)

    return types.void(array, types.intp, vector), emit


@_intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a b + c."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return a(a, b, c), emit


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, lowered: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), lowered.as_pointer())
