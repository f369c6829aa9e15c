"""How a loss grows with n, as far as that can be worked out."""

import math
from typing import NamedTuple

SAME_EXPONENT = 0.005  # exponents this close are not told apart


class Limit(NamedTuple):
    """A loss that grows as n^exponent (ln n)^log_power. `error` is that of working it out."""

    exponent: float
    error: float
    log_power: float | None

    def reaching(self, exponent: float) -> "Limit":
        """Return this limit with an interval that also holds this exponent."""
        if abs(exponent - self.exponent) <= self.error:
            return self
        far = self.exponent - math.copysign(self.error, exponent - self.exponent)
        return Limit((far + exponent) / 2, abs(far - exponent) / 2, None)


class LossLimits(NamedTuple):
    """The limits of regret and of wrong assignments. One that cannot be told is None."""

    regret: Limit | None = None
    suboptimal: Limit | None = None


NO_LIMITS = LossLimits()
