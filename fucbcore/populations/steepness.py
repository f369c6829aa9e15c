"""The constant C of Assumption 2.2 that a population's own laws call for."""

import functools
import math
from typing import Any

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.base.errors import InvalidInput
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import scores_of_laws
from fucbcore.populations.known import KnownLaws

NARROW_BIN = 1 / 8  # the side up to which bins mix only the laws of neighbours
# A measured steepness may be this many times too high or too low.
STEEPNESS_ERROR = 1.1
_SHIFTS = np.geomspace(0.015, 1, 64)  # of the cdf
_CELL_MASS = 0.002  # about what one outcome of a table stands for
_ADDED_PLACES, _ADDED_MASS = 12, 0.1
_WEIGHTS = np.array([0, 0.3, 0.5])
_MOST_PAIRS, _SECONDS = 48, 0.3
_MEANS = 1024  # points among which the lowest mean is looked for


def _slopes(functional: Functional, outcomes: Array, masses: Array) -> Array:
    """Return |T(G) - T(F)| / sup|G - F| for one law F and many laws G.

    The first G have F's cdf moved up and down by each of `_SHIFTS`, which is the worst case for
    a monotone functional. The rest have mass added at one place.
    """
    cdf = masses.cumsum()
    shifted = (cdf + np.outer(_SHIFTS, [1, -1]).reshape(-1, 1)).clip(0, 1)
    shifted[:, -1] = 1
    places = np.searchsorted(cdf, np.linspace(0, 1 - 1e-9, _ADDED_PLACES)).clip(0, len(cdf) - 1)
    added = (1 - _ADDED_MASS) * cdf + _ADDED_MASS * (np.arange(len(cdf)) >= places[:, None])
    cdfs = np.vstack([cdf, shifted, added])
    scores = scores_of_laws(functional, outcomes, np.diff(cdfs, prepend=0).clip(0))
    return np.abs(scores[1:] - scores[0]) / (np.abs(cdfs[1:] - cdf).max(axis=1) + _CELL_MASS)


@functools.lru_cache(maxsize=256)
def steepness(population: KnownLaws, functional: Functional, side: float, n: int = 1) -> float:
    """Return the least C that holds for the laws of subjects, and of bins with this side.

    A bin's law is stood in for by mixtures of two subjects' laws. The result is infinite if ever
    smaller changes of a law still move the functional, as they do a quantile between two atoms.
    """
    each = len(_WEIGHTS) * population.arms * 2 * len(_SHIFTS) * functional.value_seconds(1000)
    pairs = int(np.clip(_SECONDS / each, 4, _MOST_PAIRS))
    x, rng = population.extreme_points(pairs, n), np.random.default_rng(0)
    other = population.moved(x, side * rng.choice([-1, -0.5, 0.5, 1], (pairs, population.d)))
    outcomes, masses = population.law_table(np.vstack([x, other]), n)
    own, neighbours = (half.reshape(-1, len(outcomes)) for half in np.split(masses, 2, axis=1))
    laws = np.vstack([(1 - weight) * own + weight * neighbours for weight in _WEIGHTS])
    slopes = np.max([_slopes(functional, outcomes, law) for law in laws], axis=0)
    is_small = np.repeat(3 * _SHIFTS[0] > _SHIFTS, 2)
    is_unbounded = slopes[:2].max() > 2 * slopes[: len(is_small)][~is_small].max()
    return math.inf if is_unbounded else float(slopes.max())


def _proven_constant(functional: Functional, **floors: Any) -> float | None:
    """Return the C that a functional's proof gives with these floors, or None if it gives none."""
    try:
        remade = type(functional)(**functional.given_arguments() | floors) if floors else functional
        return remade.proven_lipschitz()
    except InvalidInput:
        return None


@functools.lru_cache(maxsize=256)
def measured_floors(population: KnownLaws, functional: Functional) -> dict[str, float]:
    """Return the `min_mean` or `min_density` without which a functional has no C on these laws.

    A density is far too low in its tails for a floor over the whole support to be of use. So
    `min_density` is the floor whose C the laws need: for a quantile, the least average density
    between the quantile and any other outcome. That C serves all bins, or only narrow ones if wide
    ones would need over twice as much.
    """
    given = functional.given_arguments()
    if _proven_constant(functional) is not None:
        return {}
    if given.get("min_mean", 0) is None:
        outcomes, masses = population.law_table(population.extreme_points(_MEANS, 1), 1)
        floors = {"min_mean": 0.98 * float((masses @ outcomes).min())}
        return floors if _proven_constant(functional, **floors) else {}
    if given.get("min_density", 0) is not None or population.has_discrete_arm:
        return {}
    narrow, wide = (steepness(population, functional, side) for side in (NARROW_BIN, 1.0))
    needed = STEEPNESS_ERROR * (max(narrow, wide) if wide <= 2 * narrow else narrow)
    floor = 1 / max(needed, functional.width)
    while floor and (proven := _proven_constant(functional, min_density=floor)):
        if proven >= needed * (1 - 1e-9):
            return {"min_density": floor}
        floor /= STEEPNESS_ERROR
    return {}
