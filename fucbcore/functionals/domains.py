"""Restrictions on the laws, under which a functional has a Lipschitz constant."""

import math

from fucbcore.base import checks
from fucbcore.base.errors import Unsupported
from fucbcore.functionals.base import Functional


class DensityFloor(Functional):
    """A functional of laws with F(y) - F(x) >= min_density (y - x) on the support.

    Such laws may have atoms.
    """

    min_density: float | None = None

    def validate(self) -> None:
        if self.min_density is not None:
            checks.number("min_density", self.min_density, above=0, at_most=1.000001 / self.width)

    @property
    def inverse_floor(self) -> float:
        return 1 / self.min_density if self.min_density else math.inf

    def require_floor(self) -> float:
        """Return 1 / min_density, or raise `Unsupported` if there is no such floor."""
        if self.min_density is None:
            raise self.no_constant("it needs a density floor (`min_density`), and there is none")
        return self.inverse_floor


class MeanFloor(Functional):
    """A functional of non-negative outcomes, whose mean has a floor.

    The floor is `min_mean`, or the support's lower end if that is higher.
    """

    min_mean: float | None = None

    def validate(self) -> None:
        if self.min_mean is not None:
            checks.number("min_mean", self.min_mean, above=0, at_most=self.support[1])

    def check_outcomes(self, low: float, high: float) -> None:
        if low < 0:
            raise Unsupported(f"{self.name} needs outcomes of at least 0, and these reach {low:g}.")

    def require_floor(self) -> float:
        """Return the floor on the mean, or raise `Unsupported` if it is not positive."""
        self.check_outcomes(*self.support)
        floor = max(self.min_mean or 0, self.support[0])
        if floor <= 0:
            raise self.no_constant("it needs a positive lower end or a mean floor (`min_mean`)")
        return floor
