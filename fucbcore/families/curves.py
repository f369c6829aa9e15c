"""Families whose parameter moves the law, and does not mix two."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.families.base import Family


class TruncatedNormal(Family):
    """A normal law cut to the support, whose centre moves from a quarter to three quarters.

    Parameters
    ----------
    support
        The interval (a, b) to which the laws are stretched.
    scale
        The standard deviation before the cut, as a share of the support.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> family = fucb.families.TruncatedNormal(scale=0.1)
    >>> round(fucb.functionals.Mean().of_law(family.law(0.5)), 3)
    0.5
    """

    scale: float = 0.25

    def validate(self) -> None:
        checks.number("scale", self.scale, at_least=0.02, at_most=10)

    def _normal_cdf(self, z: Array | float, theta: Array | float) -> Array:
        return special.ndtr((z - 0.25 - 0.5 * theta) / self.scale)

    def unit_cdf(self, z: Array, theta: float) -> Array:
        below, within = self._normal_cdf(0.0, theta), self._normal_cdf(1.0, theta)
        return (self._normal_cdf(z, theta) - below) / (within - below)

    def unit_draw(self, theta: Array, rng: np.random.Generator) -> Array:
        below, within = self._normal_cdf(0.0, theta), self._normal_cdf(1.0, theta)
        shares = below + (within - below) * rng.random((len(theta), 1))
        return (0.25 + 0.5 * theta + self.scale * special.ndtri(shares)).clip(0, 1)

    @property
    def unit_density_bounds(self) -> tuple[float | None, float | None]:
        kept = float(self._normal_cdf(1.0, 0.0) - self._normal_cdf(0.0, 0.0))
        peak = 1 / (self.scale * np.sqrt(2 * np.pi) * kept)
        return float(peak * np.exp(-0.5 * (0.75 / self.scale) ** 2)), float(peak)


class Discrete(Family):
    """A rating scale of evenly spaced values: Binomial(levels - 1, theta), rescaled.

    Parameters
    ----------
    support
        The interval (a, b) to which the laws are stretched.
    levels
        The number of values, from 2 to 101.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> family = fucb.families.Discrete(levels=5)
    >>> round(fucb.functionals.Mean().of_law(family.law(0.4)), 3)
    0.4
    """

    levels: int = 11

    def validate(self) -> None:
        self._store(levels=checks.whole("levels", self.levels, at_least=2, at_most=101))

    @property
    def atoms(self) -> Sequence[float]:
        return [level / (self.levels - 1) for level in range(self.levels)]

    def unit_cdf(self, z: Array, theta: float) -> Array:
        steps = special.bdtr(np.arange(self.levels), self.levels - 1, theta)
        return steps[np.searchsorted(self.atoms, z, side="right") - 1]

    def unit_draw(self, theta: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(self.levels - 1, theta) / (self.levels - 1)

    @property
    def lipschitz(self) -> float:
        return self.levels - 1.0
