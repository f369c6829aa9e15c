"""Inequality and welfare measures read off the Lorenz curve: Gini, Schutz and its ordinates."""

from typing import Any

from fucbcore.base import checks
from fucbcore.compiled.cache import inline
from fucbcore.compiled.memory import Record
from fucbcore.compiled.queries import at_most, lowest, mean, spread
from fucbcore.functionals.domains import MeanFloor
from fucbcore.functionals.order import OfSpread, OrderFunctional


@inline
def _shortfall(law: Any) -> float:
    """Return E(mean - Y)+, which is half of E|Y - mean|."""
    share, partial = at_most(law, mean(law))
    return share * mean(law) - partial


@inline
def _per_mean(amount: float, law: Any, p: Record) -> float:
    """Return an amount divided by the law's mean, or 0 if all outcomes are 0."""
    level = p.low + mean(law)
    return amount / level if level > 0 else 0.0


class _Absolute(OrderFunctional):
    higher_is_better = False

    def proven_lipschitz(self) -> float:
        return self.width


class _Relative(MeanFloor, OrderFunctional):
    """An index of inequality that is divided by the mean. All zeros count as perfectly equal."""

    higher_is_better = False

    def proven_lipschitz(self) -> float:
        return self.width / self.require_floor()


class _Welfare(OrderFunctional):
    shifts_with_outcomes = True
    monotone = True

    def proven_lipschitz(self) -> float:
        return 2 * self.width


class AbsoluteGini(_Absolute, OfSpread):
    """The absolute Gini index, which is half of E|Y - Y'|. Lower is better.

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
    >>> round(fucb.functionals.AbsoluteGini()([1, 2, 3, 6]), 4)
    1.0
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return spread(law)


class GiniMeanDifference(_Absolute, OfSpread):
    """The mean distance of two independent outcomes, E|Y - Y'|. Lower is better.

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
    >>> round(fucb.functionals.GiniMeanDifference()([1, 2, 3, 6]), 4)
    2.0
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return 2 * spread(law)

    def proven_lipschitz(self) -> float:
        return 2 * self.width


class Gini(_Relative, OfSpread):
    """The Gini index: the absolute index over the mean. Lower is better.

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
    >>> round(fucb.functionals.Gini()([1, 2, 3, 6]), 4)
    0.3333
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return _per_mean(spread(law), law, p)


class GiniWelfare(_Welfare, OfSpread):
    """The mean less the absolute Gini index, which is E min(Y, Y').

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
    >>> round(fucb.functionals.GiniWelfare()([1, 2, 3, 6]), 4)
    2.0
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return mean(law) - spread(law)


class AbsoluteSchutz(_Absolute):
    """The absolute Schutz index, which is half of E|Y - mean|. Lower is better.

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
    >>> round(fucb.functionals.AbsoluteSchutz()([1, 2, 3, 6]), 4)
    0.75
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return _shortfall(law)


class Schutz(_Relative):
    """The Schutz index: the absolute index over the mean. Lower is better.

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
    >>> round(fucb.functionals.Schutz()([1, 2, 3, 6]), 4)
    0.25
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return _per_mean(_shortfall(law), law, p)


class SchutzWelfare(_Welfare):
    """The mean less the absolute Schutz index, which is E min(Y, mean).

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
    >>> round(fucb.functionals.SchutzWelfare()([1, 2, 3, 6]), 4)
    2.25
    """

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return mean(law) - _shortfall(law)


class Lorenz(_Relative):
    """The share of the total that goes to the lowest outcomes. Higher is better.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    min_mean
        A floor on the outcomes' mean, from which C follows. A sweep takes the family's.
    level
        The share of subjects whose outcomes are summed, between 0 and 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Lorenz(level=0.5)([1, 2, 3, 6]), 4)
    0.25
    """

    level: float = 0.5

    higher_is_better = True

    def validate(self) -> None:
        checks.number("level", self.level, above=0, below=1)

    @staticmethod
    def formula(law: Any, p: Record) -> float:
        return p.level - _per_mean(p.level * mean(law) - lowest(law, p.level)[1], law, p)

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"level": self.level}
