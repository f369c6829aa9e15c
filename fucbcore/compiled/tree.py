"""An order-statistic B+ tree in an arm's buffer: ranks and partial sums in O(log m).

A leaf is `SPAN` ascending values. A branch is four such blocks, with an entry for each child: its
lowest value (minus infinity for the first), the count and the sum of all values in the children
before it, and its place in the buffer. Unused entries hold infinity. Equal values are stored one
by one, so ties cost nothing extra. A leaf is split as soon as it is full.
"""

import math

from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.memory import WORD, Record, floats, integers, move, prefetch, rarely_called
from fucbcore.compiled.records import CACHE_LINE, reserve
from fucbcore.compiled.vectors import (
    SPAN,
    count_at_most,
    insert_sorted,
    sum_at_most,
    sum_first,
    tally_above,
)

COUNTS, SUMS, CHILDREN = (block * SPAN * WORD for block in (1, 2, 3))
HALF = SPAN // 2


@device
def _new_node(arm: Record, is_branch: bool) -> int:
    rarely_called()
    words = 4 * SPAN if is_branch else SPAN
    reserve(arm, words)
    place = arm.used * WORD
    arm.used += words
    node = floats(arm.store + place)
    for word in range(words):
        node[word] = math.inf
    return place


@inline
def _is_full(node: int) -> bool:
    return floats(node)[SPAN - 1] != math.inf


@device
def _split_child(arm: Record, parent_place: int, position: int, is_branch: bool) -> None:
    rarely_called()
    right_place = _new_node(arm, is_branch)
    parent, right = arm.store + parent_place, arm.store + right_place
    left = arm.store + integers(parent + CHILDREN)[position]
    separator = floats(left)[HALF]
    if is_branch:
        count, total = floats(left + COUNTS)[HALF], floats(left + SUMS)[HALF]
        for entry in range(HALF):
            floats(right + COUNTS)[entry] = floats(left + COUNTS)[HALF + entry] - count
            floats(right + SUMS)[entry] = floats(left + SUMS)[HALF + entry] - total
            integers(right + CHILDREN)[entry] = integers(left + CHILDREN)[HALF + entry]
            floats(left + COUNTS)[HALF + entry] = math.inf
    else:
        count, total = float(HALF), sum_first(left, HALF)
    for entry in range(HALF):
        floats(right)[entry] = floats(left)[HALF + entry]
        floats(left)[HALF + entry] = math.inf
    if is_branch:
        floats(right)[0] = -math.inf

    for block in range(4):
        gap = parent + (block * SPAN + position + 1) * WORD
        move(gap + WORD, gap, (SPAN - position - 2) * WORD)
    floats(parent)[position + 1] = separator
    floats(parent + COUNTS)[position + 1] = floats(parent + COUNTS)[position] + count
    floats(parent + SUMS)[position + 1] = floats(parent + SUMS)[position] + total
    integers(parent + CHILDREN)[position + 1] = right_place


@device
def _split_path(arm: Record, value: float) -> None:
    """Split every full node on the way to the value's leaf."""
    rarely_called()
    if _is_full(arm.store + arm.top):
        place = _new_node(arm, True)
        branch = arm.store + place
        floats(branch)[0] = -math.inf
        floats(branch + COUNTS)[0] = floats(branch + SUMS)[0] = 0.0
        integers(branch + CHILDREN)[0] = arm.top
        arm.top = place
        arm.levels += 1
    place, level = arm.top, arm.levels
    while level > 0:
        position = count_at_most(arm.store + place, value) - 1
        child = integers(arm.store + place + CHILDREN)[position]
        if _is_full(arm.store + child):
            _split_child(arm, place, position, level > 1)
        else:
            place, level = child, level - 1


@inline
def insert(arm: Record, value: float) -> tuple[float, float]:
    """Add a finite value. Return the count and sum of the earlier values that are at most it."""
    if arm.used == 0:
        arm.top = _new_node(arm, False)
    store, count, total = arm.store, 0.0, 0.0
    node = store + arm.top
    for _ in range(arm.levels):
        position = count_at_most(node, value) - 1
        count += floats(node + COUNTS)[position]
        total += floats(node + SUMS)[position]
        child = store + integers(node + CHILDREN)[position]
        tally_above(node, node + COUNTS, node + SUMS, value)
        node = child
    count += count_at_most(node, value)
    total += sum_at_most(node, value)
    fills = floats(node)[SPAN - 2] != math.inf
    insert_sorted(node, value)
    if fills:
        _split_path(arm, value)
    return count, total


@inline
def _descend(arm: Record, block: int, target: float) -> tuple[int, float, float]:
    """The leaf where `target` falls, by value or by count, and the count and sum before it."""
    node, count, total = arm.store + arm.top, 0.0, 0.0
    for _ in range(arm.levels):
        position = count_at_most(node + block, target - count if block == COUNTS else target) - 1
        count += floats(node + COUNTS)[position]
        total += floats(node + SUMS)[position]
        node = arm.store + integers(node + CHILDREN)[position]
    return node, count, total


@inline
def at_most(arm: Record, value: float) -> tuple[float, float]:
    """The count and sum of the values that are at most `value`."""
    leaf, count, total = _descend(arm, 0, value)
    return count + count_at_most(leaf, value), total + sum_at_most(leaf, value)


@inline
def select(arm: Record, smaller: float) -> tuple[float, float]:
    """The value with `smaller` values before it, and the sum of those."""
    leaf, count, total = _descend(arm, COUNTS, smaller)
    within = int(smaller - count)
    return floats(leaf)[within], total + sum_first(leaf, within)


@inline
def warm(arm: Record, values: int, size: int, nodes: int) -> None:
    """Pull into the cache what inserting these values will touch, given room for `size` addresses.

    All values go down one level at a time, so their waits for memory overlap.
    """
    for index in range(size):
        integers(nodes)[index] = arm.store + arm.top
    for level in range(arm.levels, 0, -1):
        for index in range(size):
            branch = integers(nodes)[index]
            position = count_at_most(branch, floats(values)[index]) - 1
            integers(nodes)[index] = child = arm.store + integers(branch + CHILDREN)[position]
            if level <= 2:
                for line in range(0, SPAN * WORD, CACHE_LINE):
                    prefetch(child + line)
