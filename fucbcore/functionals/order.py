"""Functionals of ranks and partial sums, updated in O(log m)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.compiled import tree
from fucbcore.compiled.cache import entry, factory, makes_arrays
from fucbcore.compiled.calls import Evaluate, Update
from fucbcore.compiled.distances import Distances
from fucbcore.compiled.memory import Record
from fucbcore.compiled.queries import Points
from fucbcore.compiled.records import Arm
from fucbcore.compiled.structs import array_of, zeros
from fucbcore.functionals.base import Functional, LookAhead, packed
from fucbcore.plugins.guards import FINITE, guarded
from fucbcore.plugins.user_code import is_foreign

_FITS_IN_CACHE = 2**17  # words of a tree

Transform = Callable[[float, Record], float]
Formula = Callable[[Any, Record], float]


@factory
def _updater(transform: Transform, formula: Formula) -> Update:
    def update(arm: Arm, outcome: float, p: Record) -> float:
        value = transform(outcome, p)
        count, total = tree.insert(arm.tree, value)
        # Here f is the value, and g is its distance from all the earlier ones.
        arm.sum_of_g += value * (2 * count - (arm.count - 1)) + (arm.sum_of_f - 2 * total)
        arm.sum_of_f += value
        return p.sign * formula(arm, p)

    return update


@factory
def _scorer(formula: Formula) -> Callable[..., None]:
    def score(arms: Any, values: Array, distances: Array, p: Record) -> None:
        """Replace each outcome's `Distances` by the arm's score after it, as `_updater` gives."""
        arm: Arm = arms[0]
        count, total, apart = arm.count, arm.sum_of_f, arm.sum_of_g
        for index in range(len(values)):
            apart += 2 * distances[index] + (total - values[index] * count)
            count, total = count + 1, total + values[index]
            arm.count, arm.sum_of_f, arm.sum_of_g = count, total, apart
            distances[index] = p.sign * formula(arm, p)

    return score


@factory
def _evaluator(transform: Transform, formula: Formula) -> Evaluate:
    @makes_arrays
    def evaluate(values: Array, weights: Array, p: Record) -> float:
        moved, total, moment = np.empty(len(values)), 0.0, 0.0
        for index in range(len(values)):
            moved[index] = value = transform(values[index], p)
            if index and value < moved[index - 1] - 1e-9 * abs(value):
                raise ValueError("an OrderFunctional's `transform` must never decrease")
            total += weights[index]
            moment += weights[index] * value
        return p.sign * formula(Points(moved, weights, len(values), total, moment), p)

    return evaluate


@factory
def _warmer(transform: Transform) -> LookAhead:
    def look_ahead(arm: Arm, upcoming: Array, batch: tree.Batch, p: Record) -> None:
        if arm.tree.nodes.length > _FITS_IN_CACHE:
            for index in range(len(upcoming)):
                batch.values[index] = transform(upcoming[index], p)
            tree.warm(arm.tree, batch, len(upcoming))

    return look_ahead


class OrderFunctional(Functional):
    """The base class for a functional of ranks and partial sums, updated in O(log m).

    numba compiles its static methods.

    A subclass gives
    ----------------
    formula(law, p)
        A static method that returns T. It asks about `law` through `mean`, `spread`, `lowest` and
        `at_most` of `fucbcore.compiled.queries`.
    transform(y, p)
        An optional static method that is applied to each outcome first, and never decreases. By
        default it subtracts the support's lower end, `p.low`.
    constants(self, low, high)
        Optional. A dict of the numbers that the formulas read as `p.name`.
    proven_lipschitz(self)
        Optional. The constant C, without which F-UCB does not take the functional.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> from fucbcore.compiled.queries import lowest
    >>> class QuartileRange(fucb.functionals.OrderFunctional):
    ...     @staticmethod
    ...     def formula(law, p):
    ...         return lowest(law, 0.75)[0] - lowest(law, 0.25)[0]
    >>> QuartileRange()([1, 2, 3, 6])
    2.0
    """

    @staticmethod
    def transform(y: float, p: Record) -> float:
        """Return an outcome as the formula is to see it. The map must never decrease."""
        return y - p.low

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        """Return T of `law`, from the queries of `fucbcore.compiled.queries`."""
        raise NotImplementedError

    def update_seconds(self, size: float) -> float:
        return 1e-7

    def formulas(self) -> tuple[Transform, Formula]:
        return guarded(self, "transform", FINITE), guarded(self, "formula", FINITE)

    def updater(self) -> Update:
        return _updater(*self.formulas())

    def evaluator(self) -> Evaluate:
        return _evaluator(*self.formulas())

    def look_ahead(self) -> LookAhead:
        return _warmer(self.formulas()[0])


class OfSpread(OrderFunctional):
    """A functional whose formula asks only for `mean` and `spread`, which has a faster update."""

    def running_scores(self) -> Callable[[Array], Array] | None:
        if is_foreign(self):  # a subclass may transform its outcomes, or ask for more
            return None
        arms, distances, p = zeros(Arm, 1), Distances(), packed(self)
        score = entry(_scorer(self.formula), "void", array_of(Arm), "f8[::1]", "f8[::1]", p.layout)

        def scores_after(outcomes: Array) -> Array:
            values = outcomes - self.support[0]
            score(arms, values, scores := distances.add(values), p.record)
            return scores

        return scores_after
