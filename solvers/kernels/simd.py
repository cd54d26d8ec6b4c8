"""Explicit vectors of floats, and the small steps that the kernels' innermost loops share.

Left to itself the compiler vectorises for long loops, and spends a short one on set-up and on the
remainder. LLVM splits these vectors to suit the processor. Positions count through a C-ordered
array's flat data, and are not checked.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

from sqda.runtime.arrays import Floats
from sqda.solvers.kernels.compiling import LOWER, dpotrf, leaf

_TILE = 8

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
    """Return `load(array, position)` and `splat(value)`, which make vectors of this width.

    `load` also takes an array of single precision, and widens it.
    """
    vector, lowered = _Vector(lanes), ir.VectorType(ir.DoubleType(), lanes)

    def load(_: Any, array: Any, position: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            stored = ir.VectorType(context.get_data_type(array.dtype), lanes)
            pointer = _pointer(context, builder, signature, arguments, stored)
            values = builder.load(pointer, align=array.dtype.bitwidth // 8)
            return values if stored == lowered else builder.fpext(values, lowered)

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


@_intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start to fetch an entry that will be read soon. It may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments, ir.IntType(8))
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, flag(0), flag(3), flag(1)])

    return types.void(array, types.intp), emit


@leaf
def soft(value: float, threshold: float) -> float:
    """Return the value moved toward 0 by the threshold, or 0, in a form that vectorises."""
    # Each conditional is one instruction, where `min` and `max` would test for NaN.
    clipped = value if value > -threshold else -threshold
    return value - (clipped if clipped < threshold else threshold)


@leaf
def upper_log_det(A: Floats, p: int, sizes: NDArray[np.int32]) -> float:
    """Return the log det of a flat p × p matrix from its upper triangle, or −∞ unless it is ≻ 0.

    LAPACK overwrites the matrix, and takes its arguments from three `sizes`.
    """
    sizes[0], sizes[1], total = LOWER, p, 0.0
    at = np.intp(sizes.ctypes.data)
    dpotrf(at, at + 4, A.ctypes.data, at + 4, at + 8)
    for i in range(p):
        total += 2 * np.log(A[i * p + i])
    return total if sizes[2] == 0 and np.isfinite(total) else -np.inf


@leaf
def transpose_into(
    target: Floats, source: Floats, top: int, end: int, left: int, right: int
) -> None:
    """Set target[j, i] to source[i, j], for top ≤ i < end and left ≤ j < right."""
    if end - top < _TILE or right - left < _TILE:
        for j in range(left, right):
            for i in range(top, end):
                target[j, i] = source[i, j]
        return
    for column in range(left, right, _TILE):
        for row in range(top, end, _TILE):  # the last tiles overlap
            _transpose_tile(target, source, min(row, end - _TILE), min(column, right - _TILE))


@_intrinsic
def _transpose_tile(_: Any, target: Any, source: Any, i: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lowered = ir.VectorType(context.get_data_type(source.dtype), _TILE)

        def pointers(at: int, row: Any, column: Any) -> Iterator[Any]:
            array = context.make_array(signature.args[at])(context, builder, arguments[at])
            width = builder.extract_value(array.shape, 1)
            for offset in range(_TILE):
                place = builder.add(builder.mul(builder.add(row, row.type(offset)), width), column)
                yield builder.bitcast(builder.gep(array.data, [place]), lowered.as_pointer())

        rows = [builder.load(pointer, align=4) for pointer in pointers(1, *arguments[2:])]
        for step in (1, 2, 4):  # swap the off-diagonal corners of ever larger squares
            lower = [lane + _TILE - step if lane & step else lane for lane in range(_TILE)]
            masks = [
                ir.VectorType(ir.IntType(32), _TILE)([at + up for at in lower]) for up in (0, step)
            ]
            rows = [
                builder.shuffle_vector(rows[r & ~step], rows[r | step], masks[bool(r & step)])
                for r in range(_TILE)
            ]
        for row, pointer in zip(rows, pointers(0, arguments[3], arguments[2]), strict=True):
            builder.store(row, pointer, align=4)

    return types.void(target, source, types.intp, types.intp), emit


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, lowered: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), lowered.as_pointer())
