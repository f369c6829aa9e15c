"""Poverty measures. An outcome on the line counts as poor, and lower is better."""

from collections.abc import Sequence
from typing import Any

from fucbcore.base import checks
from fucbcore.base.errors import Unsupported
from fucbcore.base.laws import Law
from fucbcore.compiled.memory import Record
from fucbcore.compiled.queries import at_most, mean, spread
from fucbcore.functionals.base import Functional
from fucbcore.functionals.order import OrderFunctional
from fucbcore.functionals.sums import SumFunctional


class PovertyLine(Functional):
    """A measure with a fixed line, in the outcome's units."""

    line: float = 0.5

    higher_is_better = False
    monotone = True

    def validate(self) -> None:
        checks.number("line", self.line)

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"line": self.line}

    def sensitive_places(self, law: Law) -> Sequence[float]:
        return [law.to_unit(self.line)]


class Headcount(PovertyLine, SumFunctional):
    """The share of outcomes at or below a poverty line. Lower is better.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    line
        The poverty line, in the outcome's units. An outcome on it counts as poor.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Headcount(line=2)([1, 2, 3, 6]), 4)
    0.5
    """

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        return (1.0 if y <= p.line else 0.0), 0.0

    def proven_lipschitz(self) -> float:
        return 1.0


class _RelativeGap(PovertyLine):
    def validate(self) -> None:
        checks.number("line", self.line, above=0)

    def _deepest_gap(self) -> float:
        if self.line <= self.support[0]:
            raise Unsupported(
                f"{self.name} is 0 for every law, as line={self.line:g} is not above the lowest "
                f"outcome, {self.support[0]:g}. Raise the line."
            )
        return (self.line - self.support[0]) / self.line


class FGT(_RelativeGap, SumFunctional):
    """Foster, Greer and Thorbecke's E(1 - Y / line)^power over the poor. Lower is better.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    line
        The poverty line, in the outcome's units. An outcome on it counts as poor.
    power
        The weight on depth: 0 gives the headcount, and 1 the poverty gap.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.FGT(line=2, power=1)([1, 2, 3, 6]), 4)
    0.125
    """

    power: float = 1

    def validate(self) -> None:
        checks.number("power", self.power, at_least=0)

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        gap = max(p.line - y, 0.0) / p.line
        if p.power == 1:
            return gap, 0.0
        return (gap**p.power if y <= p.line else 0.0), 0.0

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"line": self.line, "power": self.power}

    def proven_lipschitz(self) -> float:
        return self._deepest_gap() ** self.power if self.power else 1.0


class Sen(_RelativeGap, OrderFunctional):
    """Sen's poverty index, H (I + (1 - I) G). Lower is better.

    H is the headcount, I the mean relative gap of the poor, and G their Gini index.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    line
        The poverty line, in the outcome's units. An outcome on it counts as poor.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Sen(line=2)([1, 2, 3, 6]), 4)
    0.1875
    """

    @staticmethod
    def transform(y: float, p: Record) -> float:
        # All the non-poor go to one point above the line, so their distances are known.
        return y - p.line if y <= p.line else p.width

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        poor, minus_gap = at_most(law, 0.0)
        if poor == 0:
            return 0.0
        among_poor = spread(law) - (1 - poor) * (poor * p.width - minus_gap)
        return (among_poor / poor - minus_gap) / p.line

    def proven_lipschitz(self) -> float:
        return 2 * self._deepest_gap()


class RelativeHeadcount(OrderFunctional):
    """The share of outcomes at or below a fraction of the mean. Lower is better.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    fraction
        The poverty line, as a share of the mean.
    max_density
        A ceiling on the outcomes' density, from which C follows. A sweep takes the family's.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.RelativeHeadcount(fraction=0.6)([1, 2, 3, 6]), 4)
    0.25
    """

    fraction: float = 0.6
    max_density: float | None = None

    higher_is_better = False

    def validate(self) -> None:
        checks.number("fraction", self.fraction, above=0)
        if self.max_density is not None:
            checks.number("max_density", self.max_density, at_least=0.999999 / self.width)

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        line = p.fraction * mean(law) + (p.fraction - 1) * p.low
        # An outcome exactly on the line must stay poor however the mean was rounded.
        return at_most(law, line + 1e-13 * abs(line))[0]

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"fraction": self.fraction}

    def sensitive_places(self, law: Law) -> Sequence[float]:
        line = self.fraction * law.unit_mean() + (self.fraction - 1) * self.support[0] / self.width
        return [line]

    def proven_lipschitz(self) -> float:
        if self.max_density is None:
            raise self.no_constant("it needs a bounded density (`max_density`), with no atoms")
        return 1 + self.max_density * self.fraction * self.width
