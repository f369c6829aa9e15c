"""What a formula may ask of a law, answered from a growing sample or from weighted points.

A functional is written once in these terms, and so serves the incremental update, the value of a
sample and the value of a law.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from fucbcore.base.arrays import Array
from fucbcore.compiled import tree
from fucbcore.compiled.cache import OPTIONS
from fucbcore.compiled.python_calls import call_compiled
from fucbcore.compiled.records import Arm

# 100 * 0.07 is a little above 7 in floating point, and the 7% quantile is still the 7th value.
ROUND_DOWN = 1 - 1e-13


class Points(NamedTuple):
    """Ascending values and their weights, which may be zero and sum to `total`."""

    values: Array
    weights: Array
    size: int
    total: float
    moment: float


def _query(on_sample: Callable[..., Any], on_points: Callable[..., Any]) -> Any:
    def query(*arguments: Any) -> Any:
        return call_compiled(query, arguments)

    query.__name__ = query.__qualname__ = on_sample.__name__.removeprefix("_sample_")

    @overload(query, strict=False, jit_options=OPTIONS | {"forceinline": True, "_nrt": False})
    def choose(*arguments: Any) -> Any:
        return on_sample if isinstance(arguments[0], types.Record) else on_points

    return query


def _sample_mean(law: Arm) -> float:
    return law.sum_of_f / law.count


def _points_mean(law: Points) -> float:
    return law.moment / law.total


def _sample_spread(law: Arm) -> float:
    return law.sum_of_g / (law.count * law.count)


def _points_spread(law: Points) -> float:
    below = distances = 0.0
    for index in range(law.size - 1):
        below += law.weights[index]
        distances += (law.values[index + 1] - law.values[index]) * below * (law.total - below)
    return distances / (law.total * law.total)


def _sample_lowest(law: Arm, share: float) -> tuple[float, float]:
    mass = share * law.count
    smaller = float(max(math.ceil(mass * ROUND_DOWN) - 1, 0))
    value, total = tree.select(law.tree, smaller - law.window.piled_count)
    return value, (law.window.piled_sum + total + (mass - smaller) * value) / law.count


def _points_lowest(law: Points, share: float) -> tuple[float, float]:
    mass, below, total, index = share * law.total, 0.0, 0.0, 0
    while index < law.size - 1 and (
        below + law.weights[index] < mass * ROUND_DOWN or law.weights[index] == 0
    ):
        below += law.weights[index]
        total += law.weights[index] * law.values[index]
        index += 1
    return law.values[index], (total + (mass - below) * law.values[index]) / law.total


def _sample_at_most(law: Arm, limit: float) -> tuple[float, float]:
    count, total = tree.at_most(law.tree, limit)
    return count / law.count, total / law.count


def _points_at_most(law: Points, limit: float) -> tuple[float, float]:
    below, total, index = 0.0, 0.0, 0
    while index < law.size and law.values[index] <= limit:
        below += law.weights[index]
        total += law.weights[index] * law.values[index]
        index += 1
    return below / law.total, total / law.total


# mean(law): E Y.
mean = _query(_sample_mean, _points_mean)
# spread(law): half of E|Y - Y'|.
spread = _query(_sample_spread, _points_spread)
# lowest(law, u): the quantile Q(u), and the integral of Q from 0 to u.
lowest = _query(_sample_lowest, _points_lowest)
# at_most(law, y): P(Y <= y), and E[Y; Y <= y].
at_most = _query(_sample_at_most, _points_at_most)
