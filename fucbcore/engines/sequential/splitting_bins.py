"""The bins of `partitions.Adaptive`, as a binning for `steps.py`: the leaves of a binary tree."""

import math

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.compiled import bin_table, buffer
from fucbcore.compiled.bin_table import bin_at
from fucbcore.compiled.buffer import Buffer, as_floats, as_records
from fucbcore.compiled.cache import device, inline, makes_arrays
from fucbcore.compiled.memory import copy, part, rarely_called, words_in
from fucbcore.compiled.records import Run, arm_of, room
from fucbcore.compiled.structs import Struct, new
from fucbcore.engines.sequential.steps import learn
from fucbcore.partitions import Adaptive

# However flat the outcomes look along a covariate, no side gets more than this many times as long
# as another. So every bin shrinks to a point, and the policy keeps learning.
_MOST_ELONGATION = 8.0


class BinNode(Struct):
    """A node of the tree. Its number is that of the bin that it is, or was before it split."""

    cut: float
    axis: int
    left: int  # 0 in a leaf. The right child has the next number
    limit: float  # a leaf splits when its doubtful outcomes reach this
    log: Buffer  # a leaf's observations


class Splits(Struct):
    """The tree of bins, and the settings of `partitions.Adaptive` that make it grow."""

    nodes: Buffer
    corners: Buffer  # each node's lower corner, then its upper one
    dimensions: int
    doubt: float
    step: float  # the factor by which a child's limit exceeds its parent's
    patience: float


@inline
def _node(splits: Splits, number: int) -> BinNode:
    return as_records(splits.nodes, BinNode)[np.uint64(number)]


@inline
@makes_arrays
def _corners(splits: Splits, number: int) -> tuple[Array, Array]:
    size, corners = splits.dimensions, as_floats(splits.corners)
    return part(corners, 2 * number * size, size), part(corners, (2 * number + 1) * size, size)


@inline
def _log(node: BinNode, x: Array, arm: int, outcome: float) -> None:
    """Keep an observation in its leaf, so that a child can learn it after a split."""
    row = buffer.extend(node.log, 2 + len(x))
    row[0], row[1] = arm, outcome
    for axis in range(len(x)):
        row[2 + axis] = x[axis]


@inline
@makes_arrays
def _logged(splits: Splits, node: BinNode, index: int) -> tuple[Array, int, float]:
    row = part(as_floats(node.log), index * (2 + splits.dimensions), 2 + splits.dimensions)
    return part(row, 2, splits.dimensions), int(row[0]), row[1]


@inline
def _log_length(splits: Splits, node: BinNode) -> int:
    return node.log.length // (2 + splits.dimensions)


@device
def _add_leaf(run: Run, splits: Splits, limit: float) -> int:
    """Add a leaf that covers the whole cube until its corners are set, and return its number."""
    rarely_called()
    buffer.extend(splits.nodes, words_in(BinNode))[:] = 0.0
    buffer.extend(splits.corners, 2 * splits.dimensions)
    number = bin_table.add(run.bins, run.arms)
    low, high = _corners(splits, number)
    low[:], high[:], _node(splits, number).limit = 0.0, 1.0, limit
    return number


@inline
def _child(node: BinNode, x: Array) -> int:
    return node.left + (x[np.uint64(node.axis)] >= node.cut)


@inline
def _leaf(run: Run, splits: Splits, x: Array) -> int:
    """Return the number of the leaf that holds x."""
    number = 0 if splits.nodes.length else _add_leaf(run, splits, splits.doubt)
    while _node(splits, number).left:
        number = _child(_node(splits, number), x)
    return number


@device
def _evidence(splits: Splits, number: int, axis: int, tallies: Array) -> float:
    """Return the sum of squares within arms that halving a leaf along this axis explains.

    It is -1 if the leaf's subjects do not differ along the axis. `tallies` is room for a count and
    a sum, for each arm on each side.
    """
    node, (low, high) = _node(splits, number), _corners(splits, number)
    cut, varies = (low[axis] + high[axis]) / 2, False
    first_x, _, first_outcome = _logged(splits, node, 0)
    tallies[:] = 0.0
    for index in range(_log_length(splits, node)):
        x, arm, outcome = _logged(splits, node, index)
        tally = part(tallies, 4 * arm + (0 if x[axis] < cut else 2), 2)
        tally[0] += 1
        tally[1] += outcome - first_outcome
        varies |= x[axis] != first_x[axis]
    explained = 0.0
    for start in range(0, len(tallies), 4):
        left, left_sum, right, right_sum = part(tallies, start, 4)
        if left > 0 and right > 0:
            explained += left * right / (left + right) * (left_sum / left - right_sum / right) ** 2
    return explained if varies and low[axis] < cut < high[axis] else -1.0


@device
def _best_axis(run: Run, splits: Splits, number: int) -> int:
    """Return the axis along which to halve a leaf, or -1 if there is none."""
    low, high = _corners(splits, number)
    evidence, longest = room(run, len(low) + 4 * run.arms), 0.0
    for axis in range(len(low)):
        evidence[axis] = _evidence(splits, number, axis, part(evidence, len(low), 4 * run.arms))
        if evidence[axis] >= 0:
            longest = max(longest, high[axis] - low[axis])
    chosen, best = -1, -1.0
    for axis in range(len(low)):
        if evidence[axis] > best and (high[axis] - low[axis]) * _MOST_ELONGATION > longest:
            chosen, best = axis, evidence[axis]
    return chosen


@device
def _split(run: Run, splits: Splits, number: int) -> None:
    """Halve a leaf, and have its two children learn its observations."""
    rarely_called()
    axis, limit = _best_axis(run, splits, number), _node(splits, number).limit
    if axis < 0:
        _node(splits, number).limit *= 2  # all its subjects share their covariates so far
        return
    left = _add_leaf(run, splits, limit * splits.step)
    right = _add_leaf(run, splits, limit * splits.step)
    node, (low, high) = _node(splits, number), _corners(splits, number)
    node.left, node.axis, node.cut = left, axis, (low[axis] + high[axis]) / 2
    for child in (left, right):
        copy(_corners(splits, child)[0], low)
        copy(_corners(splits, child)[1], high)
    _corners(splits, left)[1][axis] = _corners(splits, right)[0][axis] = node.cut
    bin_table.retire(run.bins, number)
    for index in range(_log_length(splits, node)):
        x, arm, outcome = _logged(splits, node, index)
        child = _child(node, x)
        learn(run, bin_at(run.bins, child), arm, outcome)
        _log(_node(splits, child), x, arm, outcome)
    buffer.release(node.log)


class SplittingBins:
    """Finds each subject's bin in a tree whose leaves split as outcomes come in.

    It has the methods of `FixedBins`.
    """

    struct = Splits

    def __init__(self, rule: Adaptive, dimensions: int) -> None:
        step = math.pow(rule.growth, 1 / max(dimensions, 1))
        self.record = new(
            Splits, dimensions=dimensions, doubt=rule.doubt, step=step, patience=rule.patience
        )

    def places(self, x: Array) -> tuple[Keys, Array]:
        return np.zeros(len(x), dtype=np.int64), np.require(x, float, ["C", "W"])

    @staticmethod
    def find(run: Run, splits: Splits, key: int, x: Array) -> int:
        return _leaf(run, splits, x)

    @staticmethod
    def note(run: Run, splits: Splits, x: Array, arm: int, outcome: float) -> None:
        """Keep an observation, and split its leaf once that has enough doubtful outcomes."""
        number = _leaf(run, splits, x)
        node, bin_ = _node(splits, number), bin_at(run.bins, number)
        _log(node, x, arm, outcome)
        seen = most_used = 0.0
        for index in range(run.arms):
            seen += arm_of(bin_, index).count
            most_used = max(most_used, arm_of(bin_, index).count)
        if max(seen - most_used, seen / splits.patience) >= node.limit:
            _split(run, splits, number)

    @staticmethod
    def release(run: Run, splits: Splits) -> None:
        for node in as_records(splits.nodes, BinNode):
            buffer.release(node.log)
        buffer.release(splits.nodes)
        buffer.release(splits.corners)

    def count(self, run: Run) -> int:
        """Return the number of leaves."""
        return int(run.bins.bin_count + 1) // 2

    def listing(self, run: Run) -> tuple[Keys, Array, Array]:
        """Return the numbers and corners of the leaves, from left to right."""
        lefts = buffer.view(self.record.nodes, BinNode.dtype).left.tolist()
        leaves, waiting = [], [0] if lefts else []
        while waiting:
            number = waiting.pop()
            if lefts[number]:
                waiting += [lefts[number] + 1, lefts[number]]
            else:
                leaves.append(number)
        corners = np.array(buffer.view(self.record.corners, float))
        boxes = corners.reshape(len(lefts), 2, self.record.dimensions)[leaves]
        return np.array(leaves, dtype=np.int64), boxes[:, 0], boxes[:, 1]
