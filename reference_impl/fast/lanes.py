"""SIMD values for Numba.

A slot of the work array holds one number for each of several problems, its *lanes*. A *column* is
four slots in a row. Both are LLVM vectors, which the compiler splits into whatever registers the
CPU has; a slot combined with a column is repeated four times. So one kernel serves a batch (eight
lanes), the quadrants of a single θ (four lanes), and the cross between those (one lane).
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .fronts import TILE

HAS_AVX512 = "+avx512f" in (
    binding.get_host_cpu_features().flatten()
    if config.CPU_FEATURES is None
    else config.CPU_FEATURES
)
_F64, _I32, _I64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(name=f"Vector{size}")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_F64, vector.size))


register_model(Vector)(_VectorModel)


def _primitive(typing: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`: `typing` returns a signature and the code that LLVM is to emit."""
    compiled: Callable[..., Any] = intrinsic(typing)
    return compiled


def _lanes(work: Any) -> int:
    # The shape (slots, 2, 2, 2) puts the eight lanes into the array's type. A record type would
    # too, but Numba numbers those per process, so that cached kernels get mixed up.
    return int(2 ** (work.ndim - 1))


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(picks))(picks))


def _widen(builder: Any, value: Any, size: int) -> Any:
    if value.type == _F64:
        value = builder.insert_element(ir.VectorType(_F64, 1)(ir.Undefined), value, _I32(0))
    return _shuffle(builder, value, value, [n % value.type.count for n in range(size)])


def _part(builder: Any, column: Any, row: int) -> Any:
    lanes = column.type.count // TILE
    return _shuffle(builder, column, column, list(range(row * lanes, (row + 1) * lanes)))


def _address(context: Any, builder: Any, signature: Any, args: Any, size: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    slot = context.cast(builder, args[1], signature.args[1], types.int64)
    first = builder.gep(data, [builder.mul(slot, _I64(_lanes(signature.args[0])))])
    return builder.bitcast(first, ir.VectorType(_F64, size).as_pointer())


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    vector = args[0].type
    kind = ir.FunctionType(vector, [vector] * len(args))
    name = f"llvm.{name}.v{vector.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _loader(slots: int) -> Callable[..., Any]:
    def load(_: Any, work: Any, slot: Any) -> Any:
        size = slots * _lanes(work)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, size), align=8)

        return Vector(size)(work, slot), emit

    return _primitive(load)


load = _loader(1)
load_column = _loader(TILE)


@_primitive
def store(_: Any, work: Any, slot: Any, value: Any) -> Any:
    """Write a slot or a column."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value.size), align=8)

    return types.void(work, slot, value), emit


@_primitive
def gather(_: Any, work: Any, offset: Any, table: Any, at: Any) -> Any:
    """The column of the slots offset + table[at : at + 4], without bounds checks."""
    lanes = _lanes(work)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(context, builder, signature, args, lanes)
        entries = context.make_array(table)(context, builder, args[2]).data
        parts = []
        for row in range(TILE):
            slot = builder.load(builder.gep(entries, [builder.add(args[3], _I64(row))]))
            parts.append(builder.load(builder.gep(start, [builder.zext(slot, _I64)]), align=8))
        halves = [_shuffle(builder, parts[n], parts[n + 1], list(range(2 * lanes))) for n in (0, 2)]
        return _shuffle(builder, halves[0], halves[1], list(range(TILE * lanes)))

    return Vector(TILE * lanes)(work, offset, table, types.int64), emit


@_primitive
def split(_: Any, column: Any) -> Any:
    """The four slots of a column."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [_part(builder, args[0], row) for row in range(TILE)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(Vector(column.size // TILE), TILE)(column), emit


def _emitter(operation: Callable[..., Any], *operands: Any) -> Any:
    size = max(operand.size for operand in operands if isinstance(operand, Vector))

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return operation(builder, *(_widen(builder, value, size) for value in args))

    return Vector(size)(*(t if isinstance(t, Vector) else types.float64 for t in operands)), emit


@_primitive
def minus_product(_: Any, c: Any, a: Any, b: Any) -> Any:
    """c - a·b, fused where the CPU can."""
    return _emitter(lambda llvm, c, a, b: _llvm(llvm, "fmuladd", llvm.fneg(a), b, c), c, a, b)


@_primitive
def sqrt(_: Any, a: Any) -> Any:
    return _emitter(lambda llvm, a: _llvm(llvm, "sqrt", a), a)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @_primitive
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _emitter(lambda llvm, a, b: getattr(llvm, instruction)(a, b), a, b)

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda.
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: apply(a, b)
        return None

    overload(symbol)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
