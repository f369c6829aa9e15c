"""How F-UCB shares a bin's subjects among the arms, if it keeps their indices equal."""

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array

_NEWTON_STEPS = 5


def equal_index_shares(behind: Array) -> Array:
    """Return each arm's share S_i / N of a bin, at which all arms' indices are equal.

    `behind` has a row for each arm, with its gap to the best in units of c / sqrt(N).
    """
    # Newton's method for the best arm's bonus, on a form of the equation that is nearly linear.
    bonus = np.ones(behind.shape[1:])
    for _ in range(_NEWTON_STEPS):
        roots = 1 / (bonus + behind)
        shares = roots * roots
        total = shares.sum(axis=0)
        bonus += total * (np.sqrt(total) - 1) / (shares * roots).sum(axis=0)
    return shares / total


def with_first_round(shares: Array, expected: Array) -> Array:
    """Return the shares after allowing for the first round, which matters in a small bin.

    There, arm i gets the (i + 1)-th subject whatever its value.
    """
    arms = len(shares)
    if (is_large := expected > 100 * arms).all():
        return shares
    first = special.pdtrc(np.arange(arms)[:, None], expected) / expected
    later = np.maximum(shares * np.maximum(expected, 2 * arms) - 1, 0)
    return np.where(is_large, shares, first + (1 - first.sum(axis=0)) * later / later.sum(axis=0))
