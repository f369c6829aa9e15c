"""Laws of the covariates: `d` continuous ones on [0, 1], then discrete ones, all independent."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.components import Component
from fucbcore.plugins.output_checks import unit_result
from fucbcore.plugins.user_code import is_foreign


class Covariates(Component):
    """The base class for the law of the covariates, which are independent of each other.

    The continuous ones lie in [0, 1] and share one law, which is uniform unless a subclass gives
    another. Discrete ones come after them.

    A subclass gives
    ----------------
    cdf(self, x)
        The cdf of one continuous covariate, at each entry of an array.
    quantile(self, shares)
        The inverse of that cdf.
    level_counts
        Optional. The number of values of each discrete covariate.

    Examples
    --------
    >>> class Rising(fucb.covariates.Covariates):
    ...     def cdf(self, x):
    ...         return x**2
    ...
    ...     def quantile(self, shares):
    ...         return shares**0.5
    >>> Rising().quantile(0.25)
    0.5
    """

    def cdf(self, x: Array) -> Array:
        """Return the cdf of one continuous covariate at each entry of `x`."""
        return x

    def quantile(self, shares: Array) -> Array:
        """Return the values of one continuous covariate at which its cdf has these shares."""
        return shares

    @property
    def density_bounds(self) -> tuple[float, float]:
        """The floor and ceiling of each continuous covariate's density, as the class states them.

        The paper's bounds go by `Space.density_bounds`, which measures those of a user's law.
        """
        return 1.0, 1.0

    @property
    def level_counts(self) -> tuple[int, ...]:
        """How many values each discrete covariate takes. Value k of m is coded (k + 1/2) / m."""
        return ()


class Uniform(Covariates):
    """Covariates that are uniform on the unit cube.

    Examples
    --------
    >>> fucb.covariates.Uniform().density_bounds
    (1.0, 1.0)
    """

    pass


class Tilted(Covariates):
    """Covariates that each have the density 1 + tilt (2x - 1) on [0, 1].

    Parameters
    ----------
    tilt
        How far the density leans to the right, between -1 and 1.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> fucb.covariates.Tilted(tilt=0.5).cdf(0.5)
    0.375
    """

    tilt: float = 0.8

    def validate(self) -> None:
        checks.number("tilt", self.tilt, above=-1, below=1)

    def cdf(self, x: Array) -> Array:
        return x * (1 + self.tilt * (x - 1))

    def quantile(self, shares: Array) -> Array:
        start = 1 - self.tilt
        return np.minimum(2 * shares / (start + np.sqrt(start**2 + 4 * self.tilt * shares)), 1)

    @property
    def density_bounds(self) -> tuple[float, float]:
        return 1 - abs(self.tilt), 1 + abs(self.tilt)


class Mixed(Covariates):
    """Uniform continuous covariates, followed by discrete ones with equally likely values.

    Parameters
    ----------
    levels
        The number of values of each discrete covariate, from 1 to 1000.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> fucb.covariates.Mixed(levels=[2, 3]).level_counts
    (2, 3)
    """

    levels: Sequence[int] = (3,)

    def validate(self) -> None:
        counts = checks.numbers("levels", self.levels)
        self._store(
            levels=tuple(checks.whole("levels", m, at_least=1, at_most=1000) for m in counts)
        )

    @property
    def level_counts(self) -> tuple[int, ...]:
        return tuple(self.levels)


def _extreme_densities(law: Covariates, sign: int) -> list[float]:
    """Return the law's highest density on ever shorter intervals, or its lowest for sign -1."""
    low, high, found = 0.0, 1.0, []
    for count in (4096, 16, 16, 16):
        edges = np.linspace(low, high, count + 1)
        densities = np.diff(unit_result(law, "cdf", edges.shape, edges)) / np.diff(edges)
        place = int(np.argmax(sign * densities))
        low, high = edges[place : place + 2]
        found.append(float(densities[place]))
    return found


@functools.lru_cache(maxsize=64)
def _measured_density(law: Covariates) -> tuple[float, float]:
    """Return the floor and the ceiling of the law's density.

    A floor that still falls on the shortest interval is 0, and a ceiling that rises is infinite.
    """
    floors, ceilings = _extreme_densities(law, -1), _extreme_densities(law, 1)
    floor = round(floors[-1], 6) if floors[-1] > 0.95 * floors[-2] else 0.0
    return floor, round(ceilings[-1], 6) if ceilings[-1] < 1.05 * ceilings[-2] else math.inf


class Space(NamedTuple):
    """The covariates of a study: how many are continuous, and the law of all.

    A subject's point is the image of uniform `shares` in the unit cube.

    Parameters
    ----------
    d
        The number of continuous covariates.
    covariates
        Their law, which also says how many discrete covariates follow them.

    Examples
    --------
    >>> fucb.covariates.Space(2, fucb.covariates.Mixed(levels=[3])).dimensions
    3
    """

    d: int
    covariates: Covariates

    @property
    def dimensions(self) -> int:
        return self.d + len(self.covariates.level_counts)

    @property
    def density_bounds(self) -> tuple[float, float]:
        """The floor and ceiling of one covariate's density. A user's law has them measured."""
        law = self.covariates
        return _measured_density(law) if is_foreign(law) else law.density_bounds

    def from_shares(self, shares: Array) -> Array:
        """Return the covariates of the subjects who have these uniform shares."""
        levels = np.array(self.covariates.level_counts)
        given = shares[..., : self.d]
        continuous = unit_result(self.covariates, "quantile", given.shape, given)
        if not levels.size:
            return continuous
        discrete = (np.minimum(np.floor(shares[..., self.d :] * levels), levels - 1) + 0.5) / levels
        return np.concatenate([continuous, discrete], axis=-1)

    def to_shares(self, corners: Array) -> Array:
        """Return the shares of bins' corners, which never cut through a discrete value's share."""
        continuous = self.covariates.cdf(corners[..., : self.d])
        return np.concatenate([continuous, corners[..., self.d :]], axis=-1)
