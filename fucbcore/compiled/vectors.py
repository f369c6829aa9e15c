"""Branch-free operations on a block of `SPAN` floats, written as LLVM vectors.

LLVM maps them to whatever the processor has. Sums run in a fixed order, so all give the same bits.
"""

from typing import Any

from llvmlite import ir
from numba import types

from fucbcore.compiled.memory import intrinsic

SPAN = 32
BLOCK = types.NestedArray(types.float64, (SPAN,))
_BLOCK = ir.VectorType(ir.DoubleType(), SPAN)
_ZEROS = ir.Constant(_BLOCK, [0.0] * SPAN)
_POSITIONS = ir.Constant(_BLOCK, [float(position) for position in range(SPAN)])


def _load(builder: Any, pointer: Any) -> Any:
    return builder.load(pointer, align=8, typ=_BLOCK)


def _store(builder: Any, pointer: Any, block: Any) -> None:
    builder.store(block, pointer, align=8)


def _operation(result: Any, scalar: Any) -> Any:
    """It takes one block or three, then a number. A block's type fixes its length."""

    def decorate(emit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arrays = (context.make_array(BLOCK)(context, builder, v) for v in values[:-1])
            pointers = (builder.bitcast(array.data, _BLOCK.as_pointer()) for array in arrays)
            return emit(builder, *pointers, values[-1])

        if emit.__code__.co_argcount == 3:
            return intrinsic(lambda typing, a, x: (result(BLOCK, scalar), generate))
        return intrinsic(lambda typing, a, b, c, x: (result(*[BLOCK] * 3, scalar), generate))

    return decorate


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ZEROS, value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * SPAN)


def _at_most(builder: Any, pointer: Any, value: Any) -> Any:
    return builder.fcmp_ordered("<=", _load(builder, pointer), _repeat(builder, value))


def _sum_where(builder: Any, chosen: Any, pointer: Any) -> Any:
    block, half = builder.select(chosen, _load(builder, pointer), _ZEROS), SPAN // 2
    while half:
        left = _shuffle(builder, block, block, list(range(half)))
        right = _shuffle(builder, block, block, list(range(half, 2 * half)))
        block, half = builder.fadd(left, right), half // 2
    return builder.extract_element(block, ir.IntType(32)(0))


@_operation(types.int64, types.float64)
def count_at_most(builder: Any, block: Any, value: Any) -> Any:
    bits = builder.bitcast(_at_most(builder, block, value), ir.IntType(SPAN))
    return builder.zext(builder.ctpop(bits), ir.IntType(64))


@_operation(types.float64, types.float64)
def sum_at_most(builder: Any, block: Any, value: Any) -> Any:
    return _sum_where(builder, _at_most(builder, block, value), block)


@_operation(types.float64, types.int64)
def sum_first(builder: Any, block: Any, count: Any) -> Any:
    limit = _repeat(builder, builder.sitofp(count, ir.DoubleType()))
    return _sum_where(builder, builder.fcmp_ordered("<", _POSITIONS, limit), block)


@_operation(types.void, types.float64)
def tally_above(builder: Any, keys: Any, counts: Any, sums: Any, value: Any) -> None:
    """Wherever a key exceeds the value, add 1 to its count and the value to its sum."""
    kept = _at_most(builder, keys, value)
    for pointer, amount in ((counts, ir.DoubleType()(1)), (sums, value)):
        block = _load(builder, pointer)
        raised = builder.fadd(block, _repeat(builder, amount))
        _store(builder, pointer, builder.select(kept, block, raised))


@_operation(types.void, types.float64)
def insert_sorted(builder: Any, pointer: Any, value: Any) -> None:
    """Insert into an ascending block whose unused places hold infinity."""
    block, new = _load(builder, pointer), _repeat(builder, value)
    shifted = _shuffle(builder, block, new, [SPAN, *range(SPAN - 1)])
    moved = builder.select(builder.fcmp_ordered(">", shifted, new), shifted, new)
    kept = builder.fcmp_ordered("<=", block, new)
    _store(builder, pointer, builder.select(kept, block, moved))
