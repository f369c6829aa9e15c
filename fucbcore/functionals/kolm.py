"""Kolm's welfare and inequality index, with constant absolute inequality aversion."""

import math
from typing import Any

from fucbcore.base import checks
from fucbcore.compiled import elementary
from fucbcore.compiled.cache import inline
from fucbcore.compiled.memory import Record
from fucbcore.functionals.sums import SumFunctional

# Terms below 1e-308 underflow to 0. An average that is not far above that has lost some of them.
_LEAST_SOUND_AVERAGE = 1e-290


@inline
def _welfare(average: float, p: Record) -> float:
    """Return Kolm welfare less the support's lower end, or infinity where it would be wrong."""
    return -elementary.log(average if average > _LEAST_SOUND_AVERAGE else 0.0) * p.inverse_kappa


class _KolmBased(SumFunctional):
    kappa: float = 1

    def validate(self) -> None:
        checks.number("kappa", self.kappa, above=0)

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        return y - p.low, elementary.exp(-p.kappa * (y - p.low))

    def constants(self, low: float, high: float) -> dict[str, Any]:
        return {"kappa": self.kappa, "inverse_kappa": 1 / self.kappa}

    def update_seconds(self, size: float) -> float:
        return 3e-8

    def _welfare_lipschitz(self) -> float:
        if self.kappa * self.width > 700:
            raise self.no_constant("exp(kappa * width) overflows, so lower kappa")
        return math.expm1(self.kappa * self.width) / self.kappa


class KolmWelfare(_KolmBased):
    """Kolm's welfare, -ln(E exp(-kappa Y)) / kappa.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    kappa
        The absolute aversion to inequality, above 0, per unit of the outcome.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.KolmWelfare(kappa=1)([1, 2, 3, 6]), 4)
    1.9742
    """

    shifts_with_outcomes = True
    monotone = True

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        return _welfare(second, p)

    def proven_lipschitz(self) -> float:
        return self._welfare_lipschitz()


class Kolm(_KolmBased):
    """Kolm's index of inequality: the mean less Kolm welfare. Lower is better.

    Parameters
    ----------
    support
        The interval (a, b) that holds all outcomes. In a sweep it defaults to theirs.
    lipschitz
        The constant C that F-UCB explores with, in place of the proven one.
    kappa
        The absolute aversion to inequality, above 0, per unit of the outcome.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> round(fucb.functionals.Kolm(kappa=1)([1, 2, 3, 6]), 4)
    1.0258
    """

    higher_is_better = False

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        return first - _welfare(second, p)

    def proven_lipschitz(self) -> float:
        return self._welfare_lipschitz() - self.width
