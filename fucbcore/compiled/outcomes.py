"""An arm's raw outcomes, sorted on demand, with a spare word on each side of them."""

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.compiled import buffer
from fucbcore.compiled.cache import device, inline, makes_arrays
from fucbcore.compiled.memory import copy, part
from fucbcore.compiled.records import Arm, Run, room


@inline
def append(arm: Arm, outcome: float) -> None:
    """Store the newest outcome, which `arm.count` already includes."""
    buffer.resize(arm.outcomes, int(arm.count) + 2)
    buffer.as_floats(arm.outcomes)[int(arm.count)] = outcome


@inline
@makes_arrays
def of(arm: Arm) -> Array:
    """Return the arm's outcomes."""
    return part(buffer.as_floats(arm.outcomes), 1, int(arm.count))


@inline
@makes_arrays
def between(arm: Arm, low: float, high: float) -> Array:
    """Return the arm's outcomes with `low` before them and `high` after them."""
    padded = buffer.as_floats(arm.outcomes)
    padded[0], padded[-1] = low, high
    return padded


def view(arm: Arm) -> Array:
    """Return the arm's outcomes for Python to read."""
    return np.asarray(buffer.view(arm.outcomes, float))[1:-1]


@inline
def _merge_down(into: Array, kept: int, new: Array) -> None:
    """Merge the ascending `new` with the `kept` values at the start of `into`, from the top."""
    added = len(new)
    while kept > 0 and added > 0:
        old, newest = into[np.uint64(kept - 1)], new[np.uint64(added - 1)]
        into[np.uint64(kept + added - 1)] = max(old, newest)
        kept -= old > newest
        added -= not old > newest
    for index in range(added):
        into[index] = new[index]


@device
def sort_values(values: Array, in_order: int, spare: Array) -> None:
    """Sort values whose first `in_order` ascend, given spare room for the others."""
    added, width = len(values) - in_order, 1
    tail = part(values, in_order, added)
    while width < added:
        for start in range(0, added - width, 2 * width):
            second = min(width, added - start - width)
            upper = part(tail, start + width, second)
            for index in range(second):
                spare[index] = upper[index]
            _merge_down(part(tail, start, width + second), width, part(spare, 0, second))
        width *= 2
    copy(spare, tail)
    _merge_down(values, in_order, part(spare, 0, added))


@inline
def sort(run: Run, arm: Arm) -> None:
    """Sort the arm's outcomes. This overwrites the run's `room`."""
    if arm.in_order < arm.count:
        sort_values(of(arm), arm.in_order, room(run, int(arm.count)))
        arm.in_order = int(arm.count)
