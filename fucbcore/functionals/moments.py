"""The mean, other moments and the variance."""

from typing import Any

from fucbcore import checks
from fucbcore.checks import Unsupported
from fucbcore.compiled.memory import Record
from fucbcore.functionals.sums import SumFunctional


class Mean(SumFunctional):
    shifts_with_outcomes = True
    monotone = True

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        return y - p.low, 0.0

    def proven_lipschitz(self) -> float:
        return self.width


class Moment(SumFunctional):
    """E Y^order."""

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


class Variance(SumFunctional):
    """The variance with divisor m. Lower is better."""

    higher_is_better = False

    @staticmethod
    def terms(y: float, p: Record) -> tuple[float, float]:
        return y - p.low, (y - p.low) ** 2

    @staticmethod
    def finish(first: float, second: float, p: Record) -> float:
        return max(second - first * first, 0.0)

    def proven_lipschitz(self) -> float:
        return self.width**2


class MeanVariance(SumFunctional):
    """The mean less `aversion` times the variance."""

    aversion: float = 0.5

    shifts_with_outcomes = True
    terms = staticmethod(Variance.terms)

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
