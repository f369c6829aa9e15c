"""The bins of `partitions.Adaptive`: the leaves of a binary tree that grows with the data."""

import math

import numba
import numpy as np

from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.memory import (
    WORD,
    Record,
    address_of,
    floats,
    free,
    move,
    rarely_called,
    record_at,
    resized,
    view,
    zeroed,
)
from fucbcore.compiled.records import BIN, RUN, arm_of, free_bin, layout, new_bin, scratch
from fucbcore.engines.steps import learn
from fucbcore.grids import Keys
from fucbcore.laws import Array
from fucbcore.partitions import Adaptive

# A node is followed in memory by its lower and upper corner. A leaf has a `bin` and a `log`, whose
# rows are covariates, arm and outcome; it splits when its doubtful outcomes reach `limit`. `later`
# chains all nodes together.
_NODE_DTYPE = layout("cut limit", "axis left right bin log rows capacity later")
_TREE_DTYPE = layout("doubt step patience", "top")
NODE, TREE = numba.from_dtype(_NODE_DTYPE), numba.from_dtype(_TREE_DTYPE)
_NODE_SIZE = _NODE_DTYPE.itemsize
# However flat the outcomes look along a covariate, no side gets more than this many times as long
# as another. So every bin shrinks to a point, and the policy keeps learning.
_MOST_ELONGATION = 8.0


@inline
def _corners(node: Record) -> int:
    return address_of(node) + _NODE_SIZE


@device
def _new_leaf(run: Record, limit: float) -> int:
    rarely_called()
    tree, address = record_at(run.bins, TREE), zeroed(_NODE_SIZE + 2 * run.width * WORD)
    node = record_at(address, NODE)
    node.bin, node.limit = new_bin(run.arms), limit
    if tree.top == 0:
        tree.top = address
        for axis in range(run.width):
            floats(_corners(node))[run.width + axis] = 1.0
    else:
        top = record_at(tree.top, NODE)
        node.later, top.later = top.later, address
    return address


@inline
def _leaf(run: Record, place: int) -> Record:
    tree = record_at(run.bins, TREE)
    node = record_at(tree.top if tree.top != 0 else _new_leaf(run, tree.doubt), NODE)
    while node.bin == 0:
        node = record_at(node.left if floats(place)[node.axis] < node.cut else node.right, NODE)
    return node


@inline
def _log(run: Record, node: Record, place: int, arm: int, outcome: float) -> None:
    if node.rows == node.capacity:
        node.capacity += node.capacity // 2 + 16
        node.log = resized(node.log, node.capacity * (run.width + 2) * WORD)
    row = floats(node.log + node.rows * (run.width + 2) * WORD)
    for axis in range(run.width):
        row[axis] = floats(place)[axis]
    row[run.width], row[run.width + 1] = arm, outcome
    node.rows += 1


@device
def _evidence(run: Record, node: Record, axis: int) -> float:
    """The sum of squares of the outcomes that halving explains within arms; -1 if x is constant."""
    corners, log, stride = floats(_corners(node)), floats(node.log), run.width + 2
    cut, varies = (corners[axis] + corners[run.width + axis]) / 2, False
    sums = floats(scratch(run, 4 * run.arms))
    for word in range(4 * run.arms):
        sums[word] = 0.0
    for row in range(0, node.rows * stride, stride):
        word = 4 * int(log[row + run.width]) + (0 if log[row + axis] < cut else 2)
        sums[word] += 1
        sums[word + 1] += log[row + run.width + 1] - log[run.width + 1]
        varies |= log[row + axis] != log[axis]
    explained = 0.0
    for word in range(0, 4 * run.arms, 4):
        left, right = sums[word], sums[word + 2]
        if left > 0 and right > 0:
            difference = sums[word + 1] / left - sums[word + 3] / right
            explained += left * right / (left + right) * difference**2
    return explained if varies and corners[axis] < cut < corners[run.width + axis] else -1.0


@device
def _best_axis(run: Record, node: Record) -> int:
    corners, room = floats(_corners(node)), resized(0, run.width * WORD)
    evidence, longest = floats(room), 0.0
    for axis in range(run.width):
        evidence[axis] = _evidence(run, node, axis)
        if evidence[axis] >= 0:
            longest = max(longest, corners[run.width + axis] - corners[axis])
    chosen, best = -1, -1.0
    for axis in range(run.width):
        side = corners[run.width + axis] - corners[axis]
        if evidence[axis] > best and side * _MOST_ELONGATION > longest:
            chosen, best = axis, evidence[axis]
    free(room)
    return chosen


@device
def _split(run: Record, node: Record) -> None:
    rarely_called()
    axis = _best_axis(run, node)
    if axis < 0:
        node.limit *= 2  # all its subjects share their covariates so far
        return
    corners, limit = floats(_corners(node)), node.limit * record_at(run.bins, TREE).step
    node.axis, node.cut = axis, (corners[axis] + corners[run.width + axis]) / 2
    node.left, node.right = _new_leaf(run, limit), _new_leaf(run, limit)
    for address, moved_side in ((node.left, run.width + axis), (node.right, axis)):
        child = record_at(address, NODE)
        move(_corners(child), _corners(node), 2 * run.width * WORD)
        floats(_corners(child))[moved_side] = node.cut
    free_bin(node.bin, run.arms)
    for row in range(node.rows):
        place = node.log + row * (run.width + 2) * WORD
        arm, outcome = int(floats(place)[run.width]), floats(place)[run.width + 1]
        child = record_at(node.left if floats(place)[axis] < node.cut else node.right, NODE)
        learn(run, record_at(child.bin, BIN), arm, outcome)
        _log(run, child, place, arm, outcome)
    free(node.log)
    node.bin = node.log = 0


class SplittingBins:
    """A place is the subject's covariates."""

    def __init__(self, rule: Adaptive, dimensions: int) -> None:
        self.width = dimensions
        step = math.pow(rule.growth, 1 / max(dimensions, 1))
        self._tree = np.array([(rule.doubt, step, rule.patience, 0)], dtype=_TREE_DTYPE)

    def start(self) -> int:
        return self._tree.ctypes.data

    def places(self, x: Array) -> Array:
        return x

    @staticmethod
    def find(run: Record, place: int) -> int:
        return _leaf(run, place).bin

    @staticmethod
    def note(run: Record, place: int, arm: int, outcome: float) -> None:
        node, most_used = _leaf(run, place), 0.0
        _log(run, node, place, arm, outcome)
        for index in range(run.arms):
            most_used = max(most_used, arm_of(record_at(node.bin, BIN), index).count)
        if max(node.rows - most_used, node.rows / record_at(run.bins, TREE).patience) >= node.limit:
            _split(run, node)

    @staticmethod
    def release(run_address: int) -> None:
        run = record_at(run_address, RUN)
        address = record_at(run.bins, TREE).top
        while address != 0:
            node = record_at(address, NODE)
            if node.bin != 0:
                free_bin(node.bin, run.arms)
            free(node.log)
            address = node.later
            free(address_of(node))

    def count(self, tree: int) -> int:
        return len(self.listing(tree)[0])

    def listing(self, tree: int) -> tuple[Keys, Array, Array]:
        """The addresses and corners of the leaves, from left to right."""
        bins, corners, waiting = [], [], [int(top) for top in self._tree["top"] if top]
        while waiting:
            address = waiting.pop()
            node = view(address, _NODE_DTYPE, 1)[0]
            if node["bin"]:
                bins.append(node["bin"])
                corners.append(view(address + _NODE_SIZE, np.float64, 2 * self.width))
            else:
                waiting += [int(node["right"]), int(node["left"])]
        boxes = np.reshape(corners, (len(bins), 2, self.width))
        return np.array(bins, dtype=np.int64), boxes[:, 0], boxes[:, 1]
