"""Quantiles and averages of quantiles. Q(u) is the lowest y with F(y) >= u, never interpolated."""

import math
from collections.abc import Sequence
from typing import Any

from fucbcore.base import checks
from fucbcore.base.laws import Law
from fucbcore.compiled import window
from fucbcore.compiled.cache import factory
from fucbcore.compiled.calls import Update
from fucbcore.compiled.memory import Record
from fucbcore.compiled.queries import lowest
from fucbcore.compiled.records import Arm
from fucbcore.functionals.base import Functional, LookAhead
from fucbcore.functionals.domains import DensityFloor
from fucbcore.functionals.order import Formula, OrderFunctional
from fucbcore.plugins.user_code import is_foreign


@factory
def _updater(formula: Formula) -> Update:
    """Return a faster form of `OrderFunctional`'s update, which must give the same scores."""

    def update(arm: Arm, outcome: float, p: Record) -> float:
        window.add(arm.window, arm.tree, arm.count, outcome - p.low, (p.first_share, p.last_share))
        return formula(arm, p)

    return update


class _Location(DensityFloor, OrderFunctional):
    """A functional whose formula asks only for `lowest`, within a known range of shares.

    That range is from `p.first_share` to `p.last_share`.
    """

    shifts_with_outcomes = True
    monotone = True

    def updater(self) -> Update:
        # A subclass may transform its outcomes, or ask for other shares.
        return super().updater() if is_foreign(self) else _updater(self.formula)


class _OneLevel(_Location):
    level: float

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"level": self.level, "first_share": self.level, "last_share": self.level}

    def update_seconds(self, size: float) -> float:
        return 3e-8

    def look_ahead(self) -> LookAhead:
        return Functional.look_ahead(self)  # its tree stays small


class Quantile(_OneLevel):
    """The lowest outcome y with F(y) >= level. It is never interpolated.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_density
        A floor on the outcomes' density, from which C follows. A sweep takes the family's.
    level
        The share of outcomes at or below it, between 0 and 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Quantile(level=0.5)([1, 2, 3, 6]), 4)
    2.0
    """

    level: float = 0.5

    def validate(self) -> None:
        checks.number("level", self.level, above=0, below=1)

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return lowest(law, p.level)[0]

    def sensitive_places(self, law: Law) -> Sequence[float]:
        return _pin_quantile(law, self.level)

    def proven_lipschitz(self) -> float:
        return self.require_floor()


def _pin_quantile(law: Law, level: float) -> list[float]:
    """Return places that give a law's quantile a cell of its own on either side."""
    place = law.unit_quantile(level)
    margin = max(1e-11 * law.scale, 4 * math.ulp(place))
    return [place - margin, place, place + margin]


class CVaR(_OneLevel):
    """The conditional value at risk: the average of the lowest outcomes.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_density
        A floor on the outcomes' density, from which C follows. A sweep takes the family's.
    level
        The share of outcomes that is averaged, above 0 and at most 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.CVaR(level=0.5)([1, 2, 3, 6]), 4)
    1.5
    """

    level: float = 0.25

    def validate(self) -> None:
        checks.number("level", self.level, above=0, at_most=1)

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return lowest(law, p.level)[1] / p.level

    def proven_lipschitz(self) -> float:
        return min(self.width / self.level, self.inverse_floor)


class _TwoTailed(_Location):
    lower: float = 0.1
    upper: float = 0.1

    def validate(self) -> None:
        checks.number("lower", self.lower, at_least=0, below=1)
        checks.number("upper", self.upper, at_least=0, below=1 - self.lower)

    def constants(self, low: float, high: float) -> dict[str, Any]:
        shares = {"first_share": self.lower, "last_share": 1 - self.upper}
        return {"lower": self.lower, "upper": self.upper, **shares}


class TrimmedMean(_TwoTailed):
    """The mean once a share at each end is cut off, fractions of a point included.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_density
        A floor on the outcomes' density, from which C follows. A sweep takes the family's.
    lower
        The share at the bottom, at least 0.
    upper
        The share at the top. The two shares must sum to less than 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.TrimmedMean(lower=0.25, upper=0.25)([1, 2, 3, 6]), 4)
    2.5
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return (lowest(law, 1 - p.upper)[1] - lowest(law, p.lower)[1]) / (1 - p.lower - p.upper)

    def proven_lipschitz(self) -> float:
        return min(self.width / (1 - self.lower - self.upper), self.inverse_floor)


class WinsorizedMean(_TwoTailed):
    """The mean once a share at each end is moved in to its quantile.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_density
        A floor on the outcomes' density, from which C follows. A sweep takes the family's.
    lower
        The share at the bottom, at least 0.
    upper
        The share at the top. The two shares must sum to less than 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.WinsorizedMean(lower=0.25, upper=0.25)([1, 2, 3, 6]), 4)
    2.25
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        bottom, below_bottom = lowest(law, p.lower)
        top, below_top = lowest(law, 1 - p.upper)
        return p.lower * bottom + p.upper * top + below_top - below_bottom

    def sensitive_places(self, law: Law) -> Sequence[float]:
        return _pin_quantile(law, self.lower) + _pin_quantile(law, 1 - self.upper)

    def proven_lipschitz(self) -> float:
        if self.lower == self.upper == 0:
            return self.width
        inverse = self.require_floor()
        return min(inverse, self.width + (self.lower + self.upper) * inverse)
