"""The score of each arm's average law in a bin, for the laws of a family."""

import functools

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.families import Family
from fucbcore.families.value_curve import value_curve
from fucbcore.functionals import Functional

_THETAS = np.linspace(0, 1, 65)
_OUTCOME_CELLS = 256
_SECONDS = 0.01  # for one call, spent on the bins whose laws vary most


@functools.lru_cache(maxsize=16)
def _law_table(family: Family) -> tuple[Array, Array]:
    """Return a family's outcomes, and their probabilities in a row for each of `_THETAS`."""
    laws = [family.law(float(theta)).coarsened(_OUTCOME_CELLS).points() for theta in _THETAS]
    outcomes = np.unique(np.concatenate([places for places, _ in laws]))
    table = np.zeros((len(laws), len(outcomes)))
    for row, (places, masses) in zip(table, laws, strict=True):
        np.add.at(row, np.searchsorted(outcomes, places), masses)
    return outcomes, table


def _mixture_score(functional: Functional, family: Family, thetas: Array) -> float:
    """Return the score of the average of the family's laws at these thetas."""
    outcomes, table = _law_table(family)
    places = thetas * (len(_THETAS) - 1)
    left = np.minimum(places.astype(np.int64), len(_THETAS) - 2)
    parts = np.bincount(left, left + 1 - places, len(_THETAS))
    parts += np.bincount(left + 1, places - left, len(_THETAS))
    return functional.score(outcomes, parts @ table)


def bin_scores(functional: Functional, family: Family, theta: Array) -> Array:
    """Return the score of each arm's average law in each bin, from theta at the bin's nodes.

    `theta` is shaped (arms, nodes, bins).
    """
    average = theta.mean(axis=1)
    scores = value_curve(functional, family).at(average)
    if family.is_line:
        return scores  # the average law is the line's law at the average theta
    spread = theta.std(axis=1).max(axis=0)
    seconds = 2 * len(theta) * (3e-5 + functional.value_seconds(_OUTCOME_CELLS))
    widest = np.argsort(-spread)[: max(1, int(_SECONDS / seconds))]
    for bin_ in widest[spread[widest] > _THETAS[1]]:
        for arm, thetas in enumerate(theta[..., bin_]):
            # As a difference on one coarse table, most of that table's error cancels.
            scores[arm, bin_] += _mixture_score(functional, family, thetas)
            scores[arm, bin_] -= _mixture_score(functional, family, average[arm, bin_, None])
    return scores
