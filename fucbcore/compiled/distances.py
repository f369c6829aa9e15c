"""Each new value's summed distance from the lower ones before it, worked out a block at a time.

A tree gives the same, one value after another. With a whole block known, it is much faster to sort
it, merge it with the earlier values, and then tally it by rank in its order of arrival.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.compiled.cache import inline, kernel
from fucbcore.compiled.memory import record_in, words_in
from fucbcore.compiled.structs import Struct
from fucbcore.compiled.vectors import (
    SPAN,
    copy_block,
    count_at_most,
    sum_at_most,
    sum_shortfalls,
    tally_after,
)

_RUNS = _STRIDE = 16
LONGEST = _RUNS * _RUNS * SPAN  # of a block


class _Stride(Struct):
    values: Annotated[Array, "f8", _STRIDE]


class _Run(Struct):
    values: Annotated[Array, "f8", SPAN]


class _Tally(Struct):
    """For each of some runs of ranks, the count and sum that have arrived in the runs before it."""

    counts: Annotated[Array, "f8", _RUNS]
    sums: Annotated[Array, "f8", _RUNS]


@kernel("u4[::1](f8[::1], f8)")
def _rough_keys(values: Array, top: float) -> NDArray[np.uint32]:
    """Return keys made of each value's leading bits and then its index.

    Sorting these is ten times as fast as `argsort`.
    """
    keys, scale = np.empty(len(values), np.uint32), (2**32 // LONGEST - 1) / top
    for index in range(len(values)):
        keys[index] = np.int32(max(values[index], 0.0) * scale) * LONGEST + index
    return keys


@kernel("b1(f8[::1], u4[::1], f8[::1])")
def _finish_sorting(values: Array, order: NDArray[np.uint32], ascending: Array) -> bool:
    """Turn sorted rough keys into the exact order, or return False if that takes too long."""
    moves = 0
    for rank in range(len(values)):
        index, place = np.uint32(order[rank] & (LONGEST - 1)), rank
        while place > 0 and ascending[np.uint64(place - 1)] > values[index]:
            order[place], ascending[place] = order[place - 1], ascending[place - 1]
            place, moves = place - 1, moves + 1
        order[np.uint64(place)], ascending[np.uint64(place)] = index, values[index]
        if moves > 4 * len(values):
            return False
    return True


def _sorted(values: Array) -> tuple[NDArray[np.uint32], Array]:
    """Return the order that sorts the values, and the sorted values."""
    order, ascending = _rough_keys(values, max(values.max(), 1e-290)), np.empty(len(values))
    order.sort()
    if not _finish_sorting(values, order, ascending):
        order = np.argsort(values).astype(np.uint32)
        ascending = values[order]
    return order, ascending


@inline
def _merge(earlier: Array, ascending: Array, merged: Array, distances: Array) -> None:
    """Merge new values with the earlier ones, and note each one's distance from those below it.

    Both ascend, and `earlier` ends in a stride of infinities.
    """
    taken, total = 0, 0.0
    for rank in range(len(ascending)):
        value = ascending[rank]
        while True:
            block = record_in(earlier, taken, _Stride).values
            copy_block(record_in(merged, taken + rank, _Stride).values, block)
            count, total = count_at_most(block, value), total + sum_at_most(block, value)
            if count < _STRIDE:
                break
            taken += _STRIDE
        taken += count
        merged[np.uint64(taken + rank)], distances[rank] = value, value * taken - total
    for place in range(np.uint64(taken), np.uint64(len(earlier))):
        merged[place + np.uint64(len(ascending))] = earlier[place]


@inline
def _passed(tallies: Array, number: int, run: int, value: float) -> float:
    """Add the value to a run of one tally, and return its distance from the runs before."""
    tally = record_in(tallies, number * words_in(_Tally), _Tally)
    distance = value * tally.counts[np.uint64(run)] - tally.sums[np.uint64(run)]
    tally_after(tally.counts, tally.sums, run, value)
    return distance


@kernel("f8[::1](f8[::1], f8[::1], u4[::1], f8[::1], f8[::1])")
def _add(
    earlier: Array, values: Array, order: NDArray[np.uint32], ascending: Array, merged: Array
) -> Array:
    size = len(values)
    ranks, from_earlier = np.empty(size, np.uint32), np.empty(size)
    for rank in range(size):
        ranks[order[rank]] = rank
    _merge(earlier, ascending, merged, from_earlier)

    # The last tally cuts all ranks into runs, and each other one cuts one of those again.
    tallies = np.zeros((_RUNS + 1) * words_in(_Tally))
    arrived, distances = np.full(size + SPAN, math.inf), np.empty(size)
    for index in range(size):
        value, run = values[index], int(np.int64(ranks[index] // np.uint64(SPAN)))
        distances[index] = (
            from_earlier[ranks[index]]
            + _passed(tallies, _RUNS, run // _RUNS, value)
            + _passed(tallies, run // _RUNS, run % _RUNS, value)
            + sum_shortfalls(record_in(arrived, run * SPAN, _Run).values, value)
        )
        arrived[ranks[index]] = value
    return distances


class Distances:
    """A growing sample of values that are not negative, added a block at a time."""

    def __init__(self) -> None:
        self._ascending = np.full(_STRIDE, math.inf)

    def add(self, values: Array) -> Array:
        """Add values, and return for each y the sum of y - y' over all lower y' before it."""
        assert 0 < len(values) <= LONGEST
        earlier, self._ascending = self._ascending, np.empty(len(self._ascending) + len(values))
        return _add(earlier, values, *_sorted(values), self._ascending)
