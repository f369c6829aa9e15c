"""How compiled code reaches a policy and a functional that it was not compiled with.

A run holds the addresses of their formulas and constants. So a new functional or policy compiles
its own few lines, and no engine.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array
from fucbcore.compiled.cache import entry, factory, inline, kernel
from fucbcore.compiled.memory import (
    Record,
    address_of,
    address_of_function,
    array_at,
    call_for_float,
    call_for_integer,
    check_range,
    record_at,
)
from fucbcore.compiled.records import Arm, Bin, Run
from fucbcore.compiled.structs import Constants

# The last argument of each is its owner's constants. Values are sign * (T - offset).
Choose = Callable[[Run, Bin, Record], int]
Update = Callable[[Arm, float, Record], float]  # the arm's count already includes the outcome
Evaluate = Callable[[Array, Array, Record], float]  # ascending outcomes, and their weights


@inline
def choose(run: Run, bin_: Bin) -> int:
    """Return the arm that the run's policy gives the next subject in this bin."""
    return call_for_integer(run.choose, (run, bin_))


@inline
def update(run: Run, arm: Arm, outcome: float) -> float:
    """Have the run's functional take in an arm's new outcome, and return the new estimate."""
    return call_for_float(run.update, (run, arm, outcome)) if run.update else 0.0


@inline
def _call_value(function: int, constants: int, values: Array, weights: Array) -> float:
    check_range(0, len(values), len(weights))
    arguments = constants, address_of(values), address_of(weights), len(values)
    return call_for_float(function, arguments)


@inline
def evaluate(run: Run, values: Array, weights: Array) -> float:
    """Return the target's score of ascending values, for a policy that reads outcomes."""
    if run.value == 0:
        raise TypeError('a policy that calls `evaluate` must set reads = "outcomes"')
    score = _call_value(run.value, run.functional, values, weights)
    run.failed |= not np.isfinite(score)
    return score


@factory
def direct_choose(formula: Choose, layout: Any) -> Callable[[Run, Bin], int]:
    """Make the function that `choose` reaches. An engine may also be compiled with it."""

    def chosen(run: Run, bin_: Bin) -> int:
        return formula(run, bin_, record_at(run.policy, layout))

    return chosen


@factory
def direct_update(formula: Update, layout: Any) -> Callable[[Run, Arm, float], float]:
    """Make the function that `update` reaches. An engine may also be compiled with it."""

    def updated(run: Run, arm: Arm, outcome: float) -> float:
        return formula(arm, outcome, record_at(run.functional, layout))

    return updated


@factory
def _direct_value(formula: Evaluate, layout: Any) -> Callable[[int, int, int, int], float]:
    def value(constants: int, values: int, weights: int, size: int) -> float:
        arrays = array_at(values, size, np.float64), array_at(weights, size, np.float64)
        return formula(*arrays, record_at(constants, layout))

    return value


def _value_address(formula: Evaluate, constants: Constants) -> int:
    value = _direct_value(formula, constants.layout)
    return address_of_function(entry(value, "f8", "i8", "i8", "i8", "i8"))


def link_policy(run: Run, formula: Choose, constants: Constants) -> None:
    """Point the run at a policy's formula. The caller must keep `constants` alive meanwhile."""
    compiled = entry(direct_choose(formula, constants.layout), "i8", Run, Bin)
    run.choose, run.policy = address_of_function(compiled), constants.address


def link_functional(
    run: Run, on_outcome: Update, constants: Constants, on_weights: Evaluate | None = None
) -> None:
    """Point the run at a functional's formulas. The caller must keep `constants` alive."""
    compiled = entry(direct_update(on_outcome, constants.layout), "f8", Run, Arm, "f8")
    run.update, run.functional = address_of_function(compiled), constants.address
    run.value = _value_address(on_weights, constants) if on_weights else 0


@kernel("f8[::1](i8, i8, f8[:, ::1], f8[::1], i8[::1])")
def _score_rows(function: int, constants: int, rows: Array, weights: Array, sizes: Any) -> Array:
    scores = np.empty(len(rows))
    for row in range(len(rows)):
        scores[row] = _call_value(function, constants, rows[row, : sizes[row]], weights)
    return scores


def score_rows(
    formula: Evaluate, constants: Constants, rows: Array, weights: Array, sizes: NDArray[np.int64]
) -> Array:
    """Return the score of the first `sizes[i]` values of each row i, under the same weights."""
    rows, weights = (np.require(array, float, ["C", "W"]) for array in (rows, weights))
    return _score_rows(_value_address(formula, constants), constants.address, rows, weights, sizes)


@kernel("f8[::1](i8, i8, f8[::1], f8[:, ::1])")
def _score_weightings(function: int, constants: int, values: Array, weightings: Array) -> Array:
    scores = np.empty(len(weightings))
    points, weights = np.empty(len(values)), np.empty(len(values))
    for row in range(len(weightings)):
        size = 0
        for index in range(len(values)):
            if weightings[row, index] > 0:
                points[size], weights[size] = values[index], weightings[row, index]
                size += 1
        scores[row] = _call_value(function, constants, points[:size], weights)
    return scores


def score_weightings(
    formula: Evaluate, constants: Constants, values: Array, weightings: Array
) -> Array:
    """Return the score of the same values under each row of weights."""
    values, weightings = (np.require(array, float, ["C", "W"]) for array in (values, weightings))
    address = _value_address(formula, constants)
    return _score_weightings(address, constants.address, values, weightings)
