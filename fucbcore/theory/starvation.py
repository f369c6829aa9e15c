"""Whether F-UCB's constant C is large enough for rare bins not to give up on their best arm.

A bonus of sqrt(b ln N / S) fails for good if the best arm's estimate falls by delta after
b ln N / delta^2 pulls. That has a chance of about N^(-b I / delta^2), where I is the least
divergence from the arm's law of a law that is worse by delta. Each such bin costs N.
"""

import functools

import numpy as np

from fucbcore.engines.leaps import arm_laws
from fucbcore.engines.leaps.arm_laws import TabulatedLaws
from fucbcore.functionals import Functional
from fucbcore.plugins.user_code import is_foreign
from fucbcore.populations.known import KnownLaws
from fucbcore.populations.steepness import NARROW_BIN, STEEPNESS_ERROR, steepness
from fucbcore.theory.survey import survey

_MOST_LAWS, _LAWS_FOR_RARITY = 72, 16
_DOMAIN_KEYS = ("min_density", "max_density", "min_mean")


def has_valid_constant(
    population: KnownLaws, functional: Functional, side: float = NARROW_BIN, n: int = 1
) -> bool:
    """Return whether C meets Assumption 2.2 for the laws of subjects and of bins with this side.

    A proof is checked on those laws wherever it rests on something that the user wrote.
    """
    if not functional.has_valid_lipschitz:
        return False
    has_domain = any(getattr(functional, key, None) for key in _DOMAIN_KEYS)
    family = getattr(population, "family", None)
    if not (is_foreign(functional) or (has_domain and (family is None or is_foreign(family)))):
        return True
    needed = steepness(population, functional, side, population.built_for(n))
    return needed <= STEEPNESS_ERROR * functional.lipschitz


@functools.lru_cache(maxsize=32)
def surveyed_laws(
    population: KnownLaws, functional: Functional, n: int, most: int = _MOST_LAWS
) -> TabulatedLaws:
    """Return a table of the population's laws at horizon n, which is finest near the ties."""
    shares = survey(population, population.curve_of(functional), n).shares
    return arm_laws.tabulated(population, functional, shares, n, most)


@functools.lru_cache(maxsize=256)
def least_rarity(population: KnownLaws, functional: Functional, n: int) -> float:
    """Return the least I / delta^2 among the laws of best arms, near ties and elsewhere."""
    curve, laws = (
        population.curve_of(functional),
        surveyed_laws(population, functional, n, _LAWS_FOR_RARITY),
    )
    points = survey(population, curve, n)
    numbers = laws.nearest(points.shares, points.theta)
    return arm_laws.least_rarity(laws.table[np.unique(numbers[curve.gaps(points.theta) == 0])])
