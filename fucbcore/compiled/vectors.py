"""Branch-free operations on blocks of floats, written as LLVM vectors.

A block is an array within a record, whose type fixes its length, a power of two. LLVM maps the
operations to whatever the processor has. Sums run in a fixed order, so all give the same bits.
"""

from typing import Any

from llvmlite import ir
from numba import types

from fucbcore.compiled.memory import intrinsic

SPAN = 32
BLOCK = types.NestedArray(types.float64, (SPAN,))
_REAL, _FIRST = ir.DoubleType(), ir.IntType(32)(0)


class _Vectors:
    """Emits instructions for blocks of one length."""

    def __init__(self, builder: Any, span: int) -> None:
        self.builder, self.span, self.kind = builder, span, ir.VectorType(_REAL, span)
        self.zeros = ir.Constant(self.kind, [0.0] * span)

    def load(self, pointer: Any) -> Any:
        return self.builder.load(pointer, align=8, typ=self.kind)

    def store(self, pointer: Any, block: Any) -> None:
        self.builder.store(block, pointer, align=8)

    def shuffle(self, first: Any, second: Any, order: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
        return self.builder.shuffle_vector(first, second, mask)

    def repeat(self, value: Any) -> Any:
        first = self.builder.insert_element(self.zeros, value, _FIRST)
        return self.shuffle(first, first, [0] * self.span)

    def at_most(self, pointer: Any, value: Any) -> Any:
        return self.builder.fcmp_ordered("<=", self.load(pointer), self.repeat(value))

    def positions(self, relation: str, position: Any) -> Any:
        numbers = ir.Constant(self.kind, [float(number) for number in range(self.span)])
        limit = self.repeat(self.builder.sitofp(position, _REAL))
        return self.builder.fcmp_ordered(relation, numbers, limit)

    def sum_where(self, chosen: Any, block: Any) -> Any:
        block, half = self.builder.select(chosen, block, self.zeros), self.span // 2
        while half:
            left = self.shuffle(block, block, list(range(half)))
            right = self.shuffle(block, block, list(range(half, 2 * half)))
            block, half = self.builder.fadd(left, right), half // 2
        return self.builder.extract_element(block, _FIRST)

    def tally_unless(self, kept: Any, counts: Any, sums: Any, value: Any) -> None:
        for pointer, amount in ((counts, _REAL(1)), (sums, value)):
            added = self.builder.select(kept, self.zeros, self.repeat(amount))
            self.store(pointer, self.builder.fadd(self.load(pointer), added))


def _operation(result: Any, *kinds: Any) -> Any:
    """Make a decorator that turns an emitter of instructions into a compiled operation.

    The operation takes numbers of these `kinds`, and a block of any one length for each `BLOCK`.
    """

    def decorate(emit: Any) -> Any:
        def typed(block: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                vectors = _Vectors(builder, block.nitems)

                def pointer(value: Any) -> Any:
                    array = context.make_array(block)(context, builder, value)
                    return builder.bitcast(array.data, vectors.kind.as_pointer())

                pairs = zip(kinds, values, strict=True)
                return emit(vectors, *(pointer(v) if kind is BLOCK else v for kind, v in pairs))

            return result(*(block if kind is BLOCK else kind for kind in kinds)), generate

        if len(kinds) == 2:
            return intrinsic(lambda typing, a, b: typed(a))
        return intrinsic(lambda typing, a, b, c, d: typed(a))

    return decorate


@_operation(types.int64, BLOCK, types.float64)
def count_at_most(v: _Vectors, block: Any, value: Any) -> Any:
    bits = v.builder.bitcast(v.at_most(block, value), ir.IntType(v.span))
    return v.builder.zext(v.builder.ctpop(bits), ir.IntType(64))


@_operation(types.float64, BLOCK, types.float64)
def sum_at_most(v: _Vectors, block: Any, value: Any) -> Any:
    return v.sum_where(v.at_most(block, value), v.load(block))


@_operation(types.float64, BLOCK, types.int64)
def sum_first(v: _Vectors, block: Any, count: Any) -> Any:
    return v.sum_where(v.positions("<", count), v.load(block))


@_operation(types.float64, BLOCK, types.float64)
def sum_shortfalls(v: _Vectors, block: Any, value: Any) -> Any:
    """Return the sum of the amounts by which entries fall short of the value."""
    shortfalls = v.builder.fsub(v.repeat(value), v.load(block))
    return v.sum_where(v.builder.fcmp_ordered(">", shortfalls, v.zeros), shortfalls)


@_operation(types.void, BLOCK, BLOCK, BLOCK, types.float64)
def tally_above(v: _Vectors, keys: Any, counts: Any, sums: Any, value: Any) -> None:
    """Add 1 to the count and the value to the sum of every key that exceeds the value."""
    v.tally_unless(v.at_most(keys, value), counts, sums, value)


@_operation(types.void, BLOCK, BLOCK, types.int64, types.float64)
def tally_after(v: _Vectors, counts: Any, sums: Any, position: Any, value: Any) -> None:
    """Add 1 to the count and the value to the sum at every position after this one."""
    v.tally_unless(v.positions("<=", position), counts, sums, value)


@_operation(types.void, BLOCK, BLOCK)
def copy_block(v: _Vectors, target: Any, source: Any) -> None:
    v.store(target, v.load(source))


@_operation(types.void, BLOCK, types.float64)
def insert_sorted(v: _Vectors, pointer: Any, value: Any) -> None:
    """Insert into an ascending block whose unused places hold infinity."""
    builder, block, new = v.builder, v.load(pointer), v.repeat(value)
    shifted = v.shuffle(block, new, [v.span, *range(v.span - 1)])
    moved = builder.select(builder.fcmp_ordered(">", shifted, new), shifted, new)
    v.store(pointer, builder.select(builder.fcmp_ordered("<=", block, new), block, moved))
