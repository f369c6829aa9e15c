"""The mean, other moments and the variance."""

from collections.abc import Callable
from typing import Any

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.errors import Unsupported
from fucbcore.compiled.cache import factory
from fucbcore.compiled.calls import Evaluate, Update
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import Arm
from fucbcore.functionals.sums import SumFunctional

# From the mean less the support's lower end, and the variance, to the functional's value.
OfMoments = Callable[[float, float, Record], float]


class Mean(SumFunctional):
    """The mean of the outcomes.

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
    >>> round(fucb.functionals.Mean()([1, 2, 3, 6]), 4)
    3.0
    """

    shifts_with_outcomes = True
    monotone = True

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        return y - p.low, 0.0

    def proven_lipschitz(self) -> float:
        return self.width


class Moment(SumFunctional):
    """The raw moment E Y^order.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    order
        The power, above 0. It must be whole if outcomes can be negative.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Moment(order=2)([1, 2, 3, 6]), 4)
    12.5
    """

    order: float = 2

    def validate(self) -> None:
        checks.number("order", self.order, above=0)

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        return y**p.order, 0.0

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"order": self.order}

    def check_outcomes(self, low: float, high: float) -> None:
        if low < 0 and self.order % 1:
            raise Unsupported(f"Moment of order {self.order:g} needs outcomes of at least 0.")

    @property
    def monotone(self) -> bool:
        return self.support[0] >= 0 or self.order % 2 == 1

    def proven_lipschitz(self) -> float:
        # The total variation of y^order, which is monotone on either side of 0.
        low, high = self.support
        self.check_outcomes(low, high)
        start, turn, end = (y**self.order for y in (low, min(max(low, 0.0), high), high))
        return abs(turn - start) + abs(end - turn)


@factory
def _centred_updater(formula: OfMoments) -> Update:
    def update(arm: Arm, outcome: float, p: Record) -> float:
        value, count = outcome - p.low, arm.count
        arm.sum_of_f += value
        arm.sum_of_g += value * value  # a user's policy may read it
        # Youngs and Cramer's update, which subtracts no large square from another.
        excess = count * value - arm.sum_of_f
        arm.squared_deviations += excess * excess / (count * max(count - 1, 1.0))
        return p.sign * formula(arm.sum_of_f / count, arm.squared_deviations / count, p)

    return update


@factory
def _centred_evaluator(formula: OfMoments) -> Evaluate:
    def evaluate(values: Array, weights: Array, p: Record) -> float:
        # Measured from one of themselves, equal outcomes have a variance of exactly 0, and so tie.
        anchor, total, excess, squares = values[len(values) // 2], 0.0, 0.0, 0.0
        for index in range(len(values)):
            total += weights[index]
            excess += weights[index] * (values[index] - anchor)
        excess /= total
        for index in range(len(values)):
            squares += weights[index] * (values[index] - anchor - excess) ** 2
        return p.sign * formula(anchor - p.low + excess, squares / total, p)

    return evaluate


def _variance(mean: float, variance: float, p: Record) -> float:
    return variance


def _mean_less_variance(mean: float, variance: float, p: Record) -> float:
    return mean - p.aversion * variance


class _OfVariance(SumFunctional):
    """A functional of the mean and the variance, which sums squares about the mean.

    E Y^2 - (E Y)^2 cancels where outcomes lie far from the support's lower end. So `terms` and
    `finish` serve only two-point outcomes, and subclasses that replace one of them.
    """

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        return y - p.low, (y - p.low) ** 2

    def _centred_formula(self) -> OfMoments | None:
        known = {Variance.finish: _variance, MeanVariance.finish: _mean_less_variance}
        return known.get(self.finish) if self.terms is _OfVariance.terms else None

    def updater(self) -> Update:
        formula = self._centred_formula()
        return _centred_updater(formula) if formula else super().updater()

    def evaluator(self) -> Evaluate:
        formula = self._centred_formula()
        return _centred_evaluator(formula) if formula else super().evaluator()


class Variance(_OfVariance):
    """The variance, with the divisor m and not m - 1. Lower is better.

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
    >>> round(fucb.functionals.Variance()([1, 2, 3, 6]), 4)
    3.5
    """

    higher_is_better = False

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        return max(second - first * first, 0.0)

    def proven_lipschitz(self) -> float:
        return self.width**2


class MeanVariance(_OfVariance):
    """The mean less a multiple of the variance.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    aversion
        The weight of the variance, at least 0.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.MeanVariance(aversion=0.5)([1, 2, 3, 6]), 4)
    1.25
    """

    aversion: float = 0.5

    shifts_with_outcomes = True

    def validate(self) -> None:
        checks.number("aversion", self.aversion, at_least=0)

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        return first - p.aversion * (second - first * first)

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"aversion": self.aversion}

    @property
    def monotone(self) -> bool:
        return 2 * self.aversion * self.width <= 1

    def proven_lipschitz(self) -> float:
        return self.width + self.aversion * self.width**2
