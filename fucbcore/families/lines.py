"""Mixture lines between two fixed laws."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.numerics import by_arm
from fucbcore.compiled import elementary
from fucbcore.compiled.cache import kernel
from fucbcore.compiled.random import uniforms
from fucbcore.families.base import Line


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1])")
def _toss(theta: Array, coins: Array, out: Array) -> None:
    for arm in range(out.shape[0]):
        for subject in range(out.shape[1]):
            out[arm, subject] = coins[subject] < theta[arm, subject]


class Bernoulli(Line):
    """Outcomes at the top of the support with probability theta, and otherwise at the bottom.

    Parameters
    ----------
    support
        The interval (a, b) to which the laws are stretched.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> family = fucb.families.Bernoulli()
    >>> round(fucb.functionals.Mean().of_law(family.law(0.3)), 3)
    0.3
    """

    atoms = (0.0, 1.0)

    def end_cdfs(self, z: Array) -> tuple[Array, Array]:
        return np.ones_like(z), (z >= 1).astype(float)

    def draw_ends(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return np.zeros(size), np.ones(size)

    def unit_draw(self, theta: Array, rng: np.random.Generator) -> Array:
        out = np.empty(theta.shape[::-1])
        _toss(by_arm(theta), uniforms(len(theta), rng), out)
        return out.T


@kernel("void(f8[::1], f8, f8)")
def _invert_beta_or_uniform(draws: Array, shape: float, floor: float) -> None:
    stretch, root = 1 / (1 - floor), 1 / shape
    for index in range(draws.size):
        draw = draws[index]
        peaked = elementary.exp(elementary.log(min((draw - floor) * stretch, 1.0)) * root)
        draws[index] = draw / floor if draw < floor else peaked


class Beta(Line):
    """The mixture line from Beta(1, shape) to Beta(shape, 1), with a uniform share mixed in.

    Parameters
    ----------
    support
        The interval (a, b) to which the laws are stretched.
    shape
        How far apart the two ends lie, above 1 and at most 100.
    floor
        The uniform share, at least 0 and below 1. It gives the density a floor.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> family = fucb.families.Beta(shape=3, floor=0)
    >>> round(fucb.functionals.Mean().of_law(family.law(1)), 3)
    0.75
    """

    shape: float = 8
    floor: float = 0.1

    def validate(self) -> None:
        checks.number("shape", self.shape, above=1, at_most=100)
        checks.number("floor", self.floor, at_least=0, below=1)

    def end_cdfs(self, z: Array) -> tuple[Array, Array]:
        flat, peaked = self.floor * z, 1 - self.floor
        return flat + peaked * (1 - (1 - z) ** self.shape), flat + peaked * z**self.shape

    def draw_ends(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        draws = uniforms(size, rng)
        _invert_beta_or_uniform(draws, self.shape, self.floor)
        return 1 - draws, draws

    @property
    def unit_density_bounds(self) -> tuple[float | None, float | None]:
        return self.floor, self.floor + (1 - self.floor) * self.shape


class Income(Line):
    """A mixture line of incomes: a mass at zero, and a lognormal law cut off at the top.

    Theta lowers the mass at zero and raises the median.

    Parameters
    ----------
    support
        The interval (a, b) to which the laws are stretched.
    zeros
        The mass at zero for theta = 0 and for theta = 1.
    medians
        The lognormal's median at each end, before the cut, as a share of the support.
    sigma
        The standard deviation of its logarithm.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> family = fucb.families.Income(zeros=(0.35, 0.05))
    >>> round(fucb.functionals.Headcount(line=0).of_law(family.law(0.5)), 3)
    0.2
    """

    zeros: Sequence[float] = (0.35, 0.05)
    medians: Sequence[float] = (0.08, 0.35)
    sigma: float = 0.7

    atoms = (0.0,)

    def validate(self) -> None:
        self._store(
            zeros=checks.numbers("zeros", self.zeros, size=2, at_least=0, below=1),
            medians=checks.numbers("medians", self.medians, size=2, at_least=0.01, at_most=1),
        )
        checks.number("sigma", self.sigma, at_least=0.05, at_most=2)

    def _lognormal_cdf(self, z: Array | float, median: float) -> Array:
        with np.errstate(divide="ignore"):
            return special.ndtr(np.log(z / median) / self.sigma)

    def end_cdfs(self, z: Array) -> tuple[Array, Array]:
        start, end = (
            zero + (1 - zero) * self._lognormal_cdf(z, median) / self._lognormal_cdf(1.0, median)
            for zero, median in zip(self.zeros, self.medians, strict=True)
        )
        return start, end

    def _quantile(self, shares: Array, zero: float, median: float) -> Array:
        uncut = np.maximum(shares - zero, 0) / (1 - zero) * self._lognormal_cdf(1.0, median)
        return np.minimum(median * np.exp(self.sigma * special.ndtri(uncut)), 1)

    def draw_ends(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        shares = rng.random(size)
        start, end = (
            self._quantile(shares, *law) for law in zip(self.zeros, self.medians, strict=True)
        )
        return start, end


class Risky(Line):
    """A mixture line from a safe law to a gamble, on which the mean rises and CVaR falls.

    The safe law is Beta(20, 20). The gamble loses, Beta(1, 20), with probability 0.25, wins,
    Beta(20, 1), with probability 0.4, and is otherwise safe. Gini welfare falls too.

    Parameters
    ----------
    support
        The interval (a, b) to which the laws are stretched.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> family = fucb.families.Risky()
    >>> round(fucb.functionals.Mean().of_law(family.law(1)), 3)
    0.568
    """

    def end_cdfs(self, z: Array) -> tuple[Array, Array]:
        safe = special.betainc(20, 20, z)
        return safe, 0.25 * (1 - (1 - z) ** 20) + 0.4 * z**20 + 0.35 * safe

    def draw_ends(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        safe, won, coin = rng.beta(20, 20, size), rng.random(size) ** (1 / 20), rng.random(size)
        return safe, np.where(coin < 0.25, 1 - won, np.where(coin < 0.65, won, safe))

    unit_density_bounds = (None, 8.0)
