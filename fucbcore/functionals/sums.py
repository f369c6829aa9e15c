"""Functionals of two averages, updated in O(1)."""

from collections.abc import Callable
from typing import ClassVar

from fucbcore.base.arrays import Array
from fucbcore.compiled.cache import factory
from fucbcore.compiled.calls import Evaluate, Update
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import Arm
from fucbcore.functionals.base import Functional
from fucbcore.plugins.guards import FINITE, PAIR, guarded

Terms = Callable[[float, Record], tuple[float, float]]
Finish = Callable[[float, float, Record], float]


@factory
def _updater(terms: Terms, finish: Finish) -> Update:
    def update(arm: Arm, outcome: float, p: Record) -> float:
        f, g = terms(outcome, p)
        arm.sum_of_f += f
        arm.sum_of_g += g
        return p.sign * finish(arm.sum_of_f / arm.count, arm.sum_of_g / arm.count, p)

    return update


@factory
def _evaluator(terms: Terms, finish: Finish) -> Evaluate:
    def evaluate(values: Array, weights: Array, p: Record) -> float:
        sum_of_f = sum_of_g = total = 0.0
        for index in range(len(values)):
            f, g = terms(values[index], p)
            sum_of_f += weights[index] * f
            sum_of_g += weights[index] * g
            total += weights[index]
        return p.sign * finish(sum_of_f / total, sum_of_g / total, p)

    return evaluate


class SumFunctional(Functional):
    """The base class for a functional of two averages, T = finish(E f(Y), E g(Y)).

    Its updates take constant time. numba compiles its static methods.

    A subclass gives
    ----------------
    terms(y, p)
        A static method that returns f(y) and g(y).
    finish(first, second, p)
        An optional static method that combines the two averages. By default T is the first.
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
    >>> class RootMeanSquare(fucb.functionals.SumFunctional):
    ...     @staticmethod
    ...     def terms(y, p):
    ...         return y * y, 0.0
    ...
    ...     @staticmethod
    ...     def finish(first, second, p):
    ...         return first**0.5
    >>> RootMeanSquare()([1, 7])
    5.0
    """

    needs_order: ClassVar[bool] = False

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        """Return f(y) and g(y), whose averages the functional is made of."""
        raise NotImplementedError

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        """Return T from the averages of f and g."""
        return first

    def update_seconds(self, size: float) -> float:
        return 5e-9

    def formulas(self) -> tuple[Terms, Finish]:
        """Return `terms` and `finish`, with checks around them if they are the user's."""
        return guarded(self, "terms", PAIR), guarded(self, "finish", FINITE)

    def updater(self) -> Update:
        return _updater(*self.formulas())

    def evaluator(self) -> Evaluate:
        return _evaluator(*self.formulas())
