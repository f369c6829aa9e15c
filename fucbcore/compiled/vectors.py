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


def _only(builder: Any, block: Any, relation: str, position: Any) -> Any:
    limit = _repeat(builder, builder.sitofp(position, ir.DoubleType()))
    return builder.select(builder.fcmp_ordered(relation, _POSITIONS, limit), block, _ZEROS)


@intrinsic
def count_at_most(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block, limit = _load(builder, arguments[0]), _repeat(builder, arguments[1])
        bits = builder.bitcast(builder.fcmp_ordered("<=", block, limit), ir.IntType(SPAN))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return types.int64(types.int64, types.float64), generate


@intrinsic
def sum_first(typing: Any, address: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block, half = _only(builder, _load(builder, arguments[0]), "<", arguments[1]), SPAN // 2
        while half:
            left = _shuffle(builder, block, block, list(range(half)))
            right = _shuffle(builder, block, block, list(range(half, 2 * half)))
            block, half = builder.fadd(left, right), half // 2
        return builder.extract_element(block, ir.IntType(32)(0))

    return types.float64(types.int64, types.int64), generate


@intrinsic
def add_after(typing: Any, address: Any, position: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        added = _only(builder, _repeat(builder, arguments[2]), ">", arguments[1])
        _store(builder, arguments[0], builder.fadd(_load(builder, arguments[0]), added))

    return types.void(types.int64, types.int64, types.float64), generate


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
