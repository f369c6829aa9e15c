"""A proved floor under every policy's worst-case regret, over the class of Theorem 3.9.

It uses the bumps of that theorem's own proof, with Le Cam's inequality in place of the proof's
constants. docs/reference/methods.md has the argument.
"""

import math

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.scenarios.bumps import EPSILON

_TRIED_RESOLUTIONS = 200


def floor_at(resolutions: Array, n: int, d: int, gamma: float, alpha: float) -> Array:
    """Return the floor that the bumps with these cubes along an axis give, for c_- = 1."""
    # Rounding must not add a bump that the margin condition does not allow.
    bumps = np.ceil(resolutions ** (d - gamma * alpha) * (1 - 1e-12))
    mass, peak = resolutions ** -float(d), EPSILON / 4 * resolutions**-gamma
    # Within a cube the bump is peak (1 - r)^gamma, where r has the density d r^(d - 1).
    mean_gap, mean_square = (peak**k * d * special.beta(d, k * gamma + 1) for k in (1, 2))
    # One subject's outcomes under the two signs have a Hellinger affinity of at least 1 - loss.
    loss = 4 * mean_square / (1 + np.sqrt(1 - 4 * peak**2))
    learning = -np.log1p(-mass * loss * (2 - loss))
    # The chances of a mistake fall with t, so their integral is below their sum.
    distance = np.sqrt(-np.expm1(-n * learning))
    mistakes = (distance - np.log1p(distance)) / learning
    return bumps * mass * mean_gap * mistakes


def regret_floor(n: int, d: int, gamma: float, alpha: float, slope: float) -> float:
    """Return the highest floor among the bumps' resolutions, where `slope` is c_-."""
    finest = max(math.ceil(n ** (1 / (2 * gamma + d))), 2)  # the best is below the paper's P
    resolutions = np.unique(np.geomspace(1, finest, _TRIED_RESOLUTIONS).round())
    return slope * float(floor_at(resolutions, n, d, gamma, alpha).max())
