"""Generalized entropy, and the Atkinson index and welfare that follow from it.

With g(r) = (r^c - 1 - c (r - 1)) / (c (c - 1)), r = Y / b and m = E r, the entropy index of
order c is (E g(r) - g(m)) / m^c. This form stays accurate when all outcomes are nearly equal.

The linear part of g drops out of that difference. For c >= 1 it would swamp the rest where outcomes
lie far below b, so on a wide support it is left out.
"""

import math
from dataclasses import field
from typing import Any

from fucbcore.base import checks
from fucbcore.base.errors import Unsupported
from fucbcore.compiled import elementary
from fucbcore.compiled.cache import inline
from fucbcore.compiled.memory import Record
from fucbcore.functionals.domains import MeanFloor
from fucbcore.functionals.sums import Finish, SumFunctional, Terms
from fucbcore.plugins.guards import FINITE, guarded

_SERIES_BELOW = 1e-3


def _divergence(excess: float, logarithm: float, power: float, c: float, scale: float) -> float:
    """Return g(r) from r - 1, ln r and r^c. `scale` is 1 / (c (c - 1))."""
    if abs(excess) * (1 + abs(c)) < _SERIES_BELOW:
        tail = 1 + (c - 3) * 0.25 * excess * (1 + (c - 4) * 0.2 * excess)
        return excess * excess * 0.5 * (1 + (c - 2) * (1 / 3) * excess * tail)
    if c == 0:
        return excess - logarithm
    if c == 1:
        return (power * logarithm if power > 0 else 0.0) - excess
    return (power - 1 - c * excess) * scale


_compiled_divergence = inline(_divergence)


@inline
def _divergence_and_power(above_low: float, p: Record) -> tuple[float, float]:
    """Return g(r) and r^c for an outcome, which is given less the support's lower end."""
    logarithm = elementary.log((p.low + above_low) * p.inverse_high)
    power = elementary.exp(p.order * logarithm)
    excess = (above_low - p.width) * p.inverse_high
    divergence = _compiled_divergence(excess, logarithm, power, p.order, p.scale)
    alone = power * (logarithm if p.order == 1 and power > 0 else p.scale)
    return (alone if p.is_power_alone else divergence), power


@inline
def _entropy(mean: float, divergence: float, p: Record) -> float:
    """Return the entropy index, from the mean less the support's lower end and from E g(r)."""
    at_mean, power = _divergence_and_power(mean, p)
    return max(divergence - at_mean, 0.0) / power if p.low + mean > 0 else 0.0


@inline
def _equivalent(mean: float, divergence: float, p: Record) -> float:
    """Return Atkinson welfare, less the lower end of the support."""
    box_cox = (p.order - 1) * divergence + (mean - p.width) * p.inverse_high  # E(r^c - 1) / c
    log_ratio = elementary.log1p(max(p.order * box_cox, -1.0)) * p.inverse_order
    return p.width + p.high * elementary.expm1(box_cox if p.order == 0 else log_ratio)


@inline
def _atkinson_from_entropy(mean: float, divergence: float, p: Record) -> float:
    c, entropy = p.order, _entropy(mean, divergence, p)
    log_ratio = elementary.log1p(max(c * (c - 1) * entropy, -1.0)) * p.inverse_order
    return -elementary.expm1(-entropy if c == 0 else log_ratio)


class _EntropyBased(MeanFloor, SumFunctional):
    higher_is_better = False

    @property
    def power(self) -> float:
        """The order c."""
        raise NotImplementedError

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        return y - p.low, _divergence_and_power(y - p.low, p)[0]

    def constants(self, low: float, high: float) -> dict[str, Any]:
        # Divisions are the slowest step in vector lanes.
        inverses = {"inverse_high": 1 / high, "inverse_order": 1 / (self.power or 1)}
        is_power_alone = float(self.power >= 1 and low < high / 2)
        return {
            "order": self.power,
            "scale": self._scale,
            "is_power_alone": is_power_alone,
        } | inverses

    @property
    def _scale(self) -> float:
        return 1 / (self.power * (self.power - 1) or 1)

    def check_outcomes(self, low: float, high: float) -> None:
        super().check_outcomes(low, high)
        if low == 0 and self.power <= 0:
            raise Unsupported(
                f"{self.name} needs a positive lower end here: any mass at 0 decides its value. "
                "Use a support such as [1, 4]."
            )

    def update_seconds(self, size: float) -> float:
        return 6e-8

    def _entropy_lipschitz(self) -> float:
        """Return the constant C of the entropy index, or infinity if the support reaches 0."""
        (low, high), c = self.support, self.power
        if low <= 0:
            return math.inf
        ratio = high / low
        try:
            if c > 2:
                return ratio**c * _divergence(
                    -self.width / high, -math.log(ratio), ratio**-c, c, self._scale
                )
            return ratio ** max(-c, 0) * _divergence(
                self.width / low, math.log(ratio), ratio**c, c, self._scale
            )
        except OverflowError:
            raise self.no_constant("it is too large for floating point") from None


class Entropy(_EntropyBased):
    """The generalized entropy index of inequality. Lower is better.

    A sample of zeros counts as perfectly equal.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_mean
        A floor on the outcomes' mean, from which C follows. A sweep takes the family's.
    order
        The order c, from -20 to 20. With c <= 0 all outcomes must be positive.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Entropy(order=2)([1, 2, 3, 6]), 4)
    0.1944
    """

    order: float = 0.5

    def validate(self) -> None:
        checks.number("order", self.order, at_least=-20, at_most=20)

    @property
    def power(self) -> float:
        return self.order

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        return _entropy(first, second, p)

    def proven_lipschitz(self) -> float:
        (low, high), c = self.support, self.order
        self.check_outcomes(low, high)
        constant = self._entropy_lipschitz()
        if 0 < c < 1:
            floor = self.require_floor()
            powers = high**c * (-math.expm1(-c * math.log1p(self.width / low)) if low else 1)
            constant = min(constant, (powers / floor**c + self.width / floor) / (c * (1 - c)))
        if constant == math.inf:
            raise self.no_constant("it needs a positive lower end")
        return constant


class Theil(Entropy):
    """Theil's index, which is the generalized entropy of order 1. Lower is better.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_mean
        A floor on the outcomes' mean, from which C follows. A sweep takes the family's.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Theil()([1, 2, 3, 6]), 4)
    0.1874
    """

    order: float = field(default=1, init=False)


class MeanLogDeviation(Entropy):
    """The mean log deviation, which is the generalized entropy of order 0. Lower is better.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_mean
        A floor on the outcomes' mean, from which C follows. A sweep takes the family's.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.MeanLogDeviation(support=(1, 6))([1, 2, 3, 6]), 4)
    0.2027
    """

    order: float = field(default=0, init=False)


class _AtkinsonBased(_EntropyBased):
    aversion: float = 0.5

    def validate(self) -> None:
        checks.number("aversion", self.aversion, above=0, at_most=20)

    @property
    def power(self) -> float:
        return 1 - self.aversion

    def _welfare_lipschitz(self) -> float:
        (low, high), c = self.support, self.power
        self.check_outcomes(low, high)
        log_ratio = math.log1p(self.width / low) if low else math.inf
        return high * (-math.expm1(-c * log_ratio) / c if c else log_ratio)


class Atkinson(_AtkinsonBased):
    """The Atkinson index: one less the ratio of Atkinson welfare to the mean. Lower is better.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_mean
        A floor on the outcomes' mean, from which C follows. A sweep takes the family's.
    aversion
        The aversion to inequality, above 0 and at most 20. From 1 on, outcomes must be positive.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Atkinson(aversion=2)([1, 2, 3, 6]), 4)
    0.3333
    """

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        mean = p.low + first
        index = max(first - _equivalent(first, second, p), 0.0) / mean
        return index if mean > 0 else 0.0

    @staticmethod
    def _finish_narrow(first: float, second: float, p: Record) -> float:
        return _atkinson_from_entropy(first, second, p)

    def formulas(self) -> tuple[Terms, Finish]:
        # On a narrow support welfare and mean cancel, and only the slower route keeps the digits.
        is_narrow = self.width < 0.01 * self.support[1]
        terms, finish = super().formulas()
        return terms, guarded(self, "_finish_narrow", FINITE) if is_narrow else finish

    def proven_lipschitz(self) -> float:
        from_welfare = self._welfare_lipschitz() / self.require_floor()
        return min(from_welfare, self.aversion * self._entropy_lipschitz())


class AtkinsonWelfare(_AtkinsonBased):
    """The equally distributed equivalent: the power mean of order 1 - aversion.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_mean
        A floor on the outcomes' mean, from which C follows. A sweep takes the family's.
    aversion
        The aversion to inequality, above 0 and at most 20. From 1 on, outcomes must be positive.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.AtkinsonWelfare(aversion=2)([1, 2, 3, 6]), 4)
    2.0
    """

    higher_is_better = True
    shifts_with_outcomes = True
    monotone = True

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        return _equivalent(first, second, p)

    def proven_lipschitz(self) -> float:
        return self._welfare_lipschitz()
