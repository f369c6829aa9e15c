"""Whether F-UCB's constant C is large enough for rare bins not to give up on their best arm.

A bonus of sqrt(b ln N / S) fails for good if the best arm's estimate falls by delta after
b ln N / delta^2 pulls. That has a chance of about N^(-b I / delta^2), where I is the least
divergence from the arm's law of a law that is worse by delta. Each such bin costs N.
"""

import functools

import numpy as np
from scipy import special

from fucbcore.functionals import Functional
from fucbcore.functionals.levels import influence, scores_of_laws
from fucbcore.plugins.user_code import is_foreign
from fucbcore.populations.known import KnownLaws
from fucbcore.populations.steepness import NARROW_BIN, STEEPNESS_ERROR, steepness
from fucbcore.theory.survey import survey

_POINTS, _SECONDS = 24, 1.0
_TILTS = np.geomspace(0.3, 30, 16)  # in standard deviations of the influence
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


@functools.lru_cache(maxsize=256)
def least_rarity(population: KnownLaws, functional: Functional, n: int) -> float:
    """Return the least I / delta^2 among the laws of best arms, near ties and elsewhere."""
    curve = population.curve_of(functional)
    count = int(np.clip(_SECONDS / 2000 / functional.value_seconds(1000), 2, _POINTS))
    shares = survey(population, curve, n).shares
    near_ties = population.points(shares[:: -(-len(shares) // count)])
    x = np.vstack([near_ties, population.extreme_points(count, n)])
    best = curve.gaps(population.theta_at(x, n, curve)).argmin(axis=1)
    (all_outcomes, masses), least = population.law_table(x, n), np.inf
    for law in masses[best, np.arange(len(x))]:
        outcomes, law = all_outcomes[law > 0], law[law > 0] / law.sum()
        effects = influence(functional, outcomes, law, 1e3) if len(law) > 1 else np.zeros(1)
        if not (deviation := np.sqrt(law @ effects**2)):
            continue
        tilted = special.softmax(np.log(law) - np.outer(_TILTS, effects / deviation), axis=1)
        scores = scores_of_laws(functional, outcomes, np.vstack([law, tilted]))
        falls, divergences = scores[0] - scores[1:], special.rel_entr(tilted, law).sum(axis=1)
        least = np.min(divergences[falls > 0] / falls[falls > 0] ** 2, initial=least)
    return float(least)
