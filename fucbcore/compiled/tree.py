"""An order-statistic B+ tree: ranks and partial sums of a growing sample in O(log m).

Equal values are stored one by one, so ties cost nothing extra. A leaf is split as soon as it is
full. Unused entries of a node hold infinity.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.compiled import buffer
from fucbcore.compiled.buffer import Buffer, as_floats
from fucbcore.compiled.cache import device, inline, makes_arrays
from fucbcore.compiled.memory import (
    CACHE_LINE,
    WORD,
    address_of,
    prefetch,
    rarely_called,
    record_in,
    words_in,
)
from fucbcore.compiled.structs import Struct
from fucbcore.compiled.vectors import (
    SPAN,
    count_at_most,
    insert_sorted,
    sum_at_most,
    sum_first,
    tally_above,
)

HALF = SPAN // 2
Block = Annotated[Array, "f8", SPAN]


class Tree(Struct):
    """The root of a tree, and the memory of its nodes."""

    nodes: Buffer  # a node's place is the word at which it starts
    top: int
    levels: int  # of branches


class _Leaf(Struct):
    values: Block  # ascending


class _Branch(Struct):
    """For each child: its lowest value, the count and sum in the children before it, its place."""

    values: Block  # minus infinity for the first
    counts: Block
    sums: Block
    children: Annotated[NDArray[np.int64], "i8", SPAN]


class Batch(Struct):
    """Room for `warm`: the next values, and the node that each has reached."""

    values: Block
    places: Annotated[NDArray[np.int64], "i8", SPAN]


@inline
@makes_arrays
def _values(nodes: Array, place: int) -> Array:
    """Return the values of a leaf or a branch."""
    return record_in(nodes, place, _Leaf).values


@inline
def _branch(nodes: Array, place: int) -> _Branch:
    return record_in(nodes, place, _Branch)


@inline
def _last_at_most(block: Array, value: float) -> np.uint64:
    return np.uint64(count_at_most(block, value) - 1)  # unsigned, so that indexing need not wrap


@inline
def _is_full(tree: Tree, place: int) -> bool:
    return _values(as_floats(tree.nodes), place)[SPAN - 1] != math.inf


@device
def _new_node(tree: Tree, is_branch: bool) -> int:
    rarely_called()
    place = tree.nodes.length
    buffer.extend(tree.nodes, words_in(_Branch) if is_branch else SPAN)[:] = math.inf
    return place


@device
def _split_child(tree: Tree, parent_place: int, position: int, is_branch: bool) -> None:
    """Move the upper half of a branch's full child into a new node beside it."""
    rarely_called()
    right_place = _new_node(tree, is_branch)
    nodes = as_floats(tree.nodes)
    parent = _branch(nodes, parent_place)
    left_place = parent.children[position]
    lower, upper = _values(nodes, left_place), _values(nodes, right_place)
    separator, count, total = lower[HALF], float(HALF), sum_first(lower, HALF)
    for entry in range(HALF):
        upper[entry], lower[HALF + entry] = lower[HALF + entry], math.inf
    if is_branch:
        left, right = _branch(nodes, left_place), _branch(nodes, right_place)
        count, total, upper[0] = left.counts[HALF], left.sums[HALF], -math.inf
        for entry in range(HALF):
            right.counts[entry] = left.counts[HALF + entry] - count
            right.sums[entry] = left.sums[HALF + entry] - total
            right.children[entry] = left.children[HALF + entry]
            left.counts[HALF + entry] = math.inf

    for entry in range(SPAN - 1, position + 1, -1):
        parent.values[entry] = parent.values[entry - 1]
        parent.counts[entry] = parent.counts[entry - 1]
        parent.sums[entry] = parent.sums[entry - 1]
        parent.children[entry] = parent.children[entry - 1]
    parent.values[position + 1], parent.children[position + 1] = separator, right_place
    parent.counts[position + 1] = parent.counts[position] + count
    parent.sums[position + 1] = parent.sums[position] + total


@device
def _split_path(tree: Tree, value: float) -> None:
    """Split every full node on the way to the value's leaf."""
    rarely_called()
    if _is_full(tree, tree.top):
        place = _new_node(tree, True)
        top = _branch(as_floats(tree.nodes), place)
        top.values[0], top.counts[0], top.sums[0], top.children[0] = -math.inf, 0.0, 0.0, tree.top
        tree.top = place
        tree.levels += 1
    place, level = tree.top, tree.levels
    while level > 0:
        branch = _branch(as_floats(tree.nodes), place)
        position = count_at_most(branch.values, value) - 1
        if _is_full(tree, branch.children[position]):
            _split_child(tree, place, position, level > 1)
        else:
            place, level = branch.children[position], level - 1


@inline
def insert(tree: Tree, value: float) -> tuple[float, float]:
    """Add a finite value. Return the count and sum of the earlier values that are at most it."""
    if tree.nodes.length == 0:
        tree.top = _new_node(tree, False)
    nodes, place, count, total = as_floats(tree.nodes), tree.top, 0.0, 0.0
    for _ in range(tree.levels):
        branch = _branch(nodes, place)
        position = _last_at_most(branch.values, value)
        count += branch.counts[position]
        total += branch.sums[position]
        place = branch.children[position]
        tally_above(branch.values, branch.counts, branch.sums, value)
    leaf = _values(nodes, place)
    count += count_at_most(leaf, value)
    total += sum_at_most(leaf, value)
    fills = leaf[SPAN - 2] != math.inf
    insert_sorted(leaf, value)
    if fills:
        _split_path(tree, value)
    return count, total


@inline
@makes_arrays
def _descend(tree: Tree, target: float, by_count: bool) -> tuple[Array, float, float]:
    """Return the leaf of `target`, a value or a count, and the count and sum before that leaf."""
    nodes, place, count, total = as_floats(tree.nodes), tree.top, 0.0, 0.0
    for _ in range(tree.levels):
        branch = _branch(nodes, place)
        if by_count:
            position = _last_at_most(branch.counts, target - count)
        else:
            position = _last_at_most(branch.values, target)
        count += branch.counts[position]
        total += branch.sums[position]
        place = branch.children[position]
    return _values(nodes, place), count, total


@inline
def at_most(tree: Tree, value: float) -> tuple[float, float]:
    """Return the count and sum of the values that are at most `value`."""
    leaf, count, total = _descend(tree, value, False)
    return count + count_at_most(leaf, value), total + sum_at_most(leaf, value)


@inline
def select(tree: Tree, smaller: float) -> tuple[float, float]:
    """Return the value that has `smaller` values before it, and the sum of those."""
    leaf, count, total = _descend(tree, smaller, True)
    within = int(smaller - count)
    return leaf[np.uint64(within)], total + sum_first(leaf, within)


@inline
def warm(tree: Tree, batch: Batch, size: int) -> None:
    """Pull into the cache what inserting the batch's first `size` values will touch.

    All values go down one level at a time, so their waits for memory overlap.
    """
    nodes = as_floats(tree.nodes)
    batch.places[:] = tree.top
    for level in range(tree.levels, 0, -1):
        for index in range(size):
            branch = _branch(nodes, batch.places[index])
            child = branch.children[_last_at_most(branch.values, batch.values[index])]
            batch.places[index] = child
            if level <= 2:
                for line in range(0, SPAN * WORD, CACHE_LINE):
                    prefetch(address_of(_values(nodes, child)) + line)
