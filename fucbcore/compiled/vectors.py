"""Branch-free operations on a block of `SPAN` floats, written as LLVM vectors.

LLVM maps them to whatever the processor has. Sums run in a fixed order, so all give the same bits.
"""

from typing import Any

from llvmlite import ir
from numba import types

from fucbcore.compiled.memory import intrinsic

SPAN = 32
_BLOCK = ir.VectorType(ir.DoubleType(), SPAN)
_ZEROS = ir.Constant(_BLOCK, [0.0] * SPAN)
_POSITIONS = ir.Constant(_BLOCK, [float(position) for position in range(SPAN)])


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, _BLOCK.as_pointer()), align=8)


def _store(builder: Any, address: Any, block: Any) -> None:
    builder.store(block, builder.inttoptr(address, _BLOCK.as_pointer()), align=8)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ZEROS, value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * SPAN)


def _at_most(builder: Any, address: Any, value: Any) -> Any:
    return builder.fcmp_ordered("<=", _load(builder, address), _repeat(builder, value))


def _sum_where(builder: Any, chosen: Any, address: Any) -> Any:
    block, half = builder.select(chosen, _load(builder, address), _ZEROS), SPAN // 2
    while half:
        left = _shuffle(builder, block, block, list(range(half)))
        right = _shuffle(builder, block, block, list(range(half, 2 * half)))
        block, half = builder.fadd(left, right), half // 2
    return builder.extract_element(block, ir.IntType(32)(0))


@intrinsic
def count_at_most(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_at_most(builder, *arguments), ir.IntType(SPAN))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return types.int64(types.int64, types.float64), generate


@intrinsic
def sum_at_most(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _sum_where(builder, _at_most(builder, *arguments), arguments[0])

    return types.float64(types.int64, types.float64), generate


@intrinsic
def sum_first(typing: Any, address: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limit = _repeat(builder, builder.sitofp(arguments[1], ir.DoubleType()))
        return _sum_where(builder, builder.fcmp_ordered("<", _POSITIONS, limit), arguments[0])

    return types.float64(types.int64, types.int64), generate


@intrinsic
def tally_above(typing: Any, keys: Any, counts: Any, sums: Any, value: Any) -> Any:
    """Wherever a key exceeds the value, add 1 to its count and the value to its sum."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        keys, counts, sums, value = arguments
        kept = _at_most(builder, keys, value)
        for address, amount in ((counts, ir.DoubleType()(1)), (sums, value)):
            block = _load(builder, address)
            raised = builder.fadd(block, _repeat(builder, amount))
            _store(builder, address, builder.select(kept, block, raised))

    return types.void(types.int64, types.int64, types.int64, types.float64), generate


@intrinsic
def insert_sorted(typing: Any, address: Any, value: Any) -> Any:
    """Insert into an ascending block whose unused places hold infinity."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        block, new = _load(builder, arguments[0]), _repeat(builder, arguments[1])
        shifted = _shuffle(builder, block, new, [SPAN, *range(SPAN - 1)])
        moved = builder.select(builder.fcmp_ordered(">", shifted, new), shifted, new)
        kept = builder.fcmp_ordered("<=", block, new)
        _store(builder, arguments[0], builder.select(kept, block, moved))

    return types.void(types.int64, types.float64), generate
