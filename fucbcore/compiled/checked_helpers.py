"""The helpers that a user's formula gets in place of ours, which trust their callers."""

from typing import Any

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.compiled import calls, outcomes, random, records, structs
from fucbcore.compiled.cache import device, makes_arrays
from fucbcore.compiled.memory import WORD, array_at
from fucbcore.compiled.records import Arm, Bin, Run


@device
def arm_of(bin_: Bin, index: int) -> Arm:
    if not 0 <= index < bin_.arm_count or index != int(index):
        raise IndexError("`arm_of` takes an arm from 0 to run.arms - 1")
    return records.arm_of(bin_, int(index))


@device
@makes_arrays
def room(run: Run, length: int) -> Array:
    return np.zeros(length)


@device
def _require_outcomes(arm: Arm) -> None:
    if arm.count > 0 and arm.outcomes.length != arm.count + 2:
        raise TypeError('a policy that uses `outcomes` must set reads = "outcomes"')


@device
@makes_arrays
def outcomes_of(arm: Arm) -> Array:
    _require_outcomes(arm)
    return outcomes.of(arm).copy()


@device
@makes_arrays
def between(arm: Arm, low: float, high: float) -> Array:
    return np.concatenate((np.full(1, float(low)), outcomes_of(arm), np.full(1, float(high))))


@device
def sort(run: Run, arm: Arm) -> None:
    _require_outcomes(arm)
    outcomes.sort(run, arm)


@device
@makes_arrays
def evaluate(run: Run, values: Array, weights: Array) -> float:
    points, masses = values.astype(np.float64), weights.astype(np.float64)
    if run.value and not (len(points) == len(masses) and masses.sum() > 0 and masses.min() >= 0):
        raise ValueError("`evaluate` takes a weight for each value, none negative and not all 0")
    if not (points[:-1] <= points[1:]).all():
        order = np.argsort(points)
        points, masses = points[order], masses[order]
    score = calls.evaluate(run, points, masses)
    # Using them once more keeps numba from freeing them while the call reads their addresses.
    if not np.isfinite(score + points.sum() + masses.sum()):
        raise ValueError("`evaluate` was given or gave a number that is not finite")
    return score


@device
@makes_arrays
def draw_exponentials(run: Run, out: Array) -> None:
    draws = np.empty(len(out))
    random.draw_exponentials(run, draws)
    out[:] = draws


@device
def _holds_floats(field: int) -> bool:
    return not isinstance(field, float) and array_at(int(field) - WORD, 1, np.int64)[0] >= 0


@device
@makes_arrays
def constant_array(field: int) -> Array:
    if not _holds_floats(field):
        raise TypeError("`constant_array` takes a constant that is a NumPy array of floats")
    return structs.constant_array(int(field))


CHECKED_HELPERS: dict[Any, Any] = {
    records.arm_of: arm_of,
    records.room: room,
    outcomes.of: outcomes_of,
    outcomes.between: between,
    outcomes.sort: sort,
    calls.evaluate: evaluate,
    random.draw_exponentials: draw_exponentials,
    structs.constant_array: constant_array,
}
