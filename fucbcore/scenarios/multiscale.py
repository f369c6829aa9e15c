"""One instance, the same for every n, on which both gamma and alpha are tight."""

import math

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.compiled import elementary
from fucbcore.compiled.cache import inline, kernel
from fucbcore.scenarios.base import Setting
from fucbcore.scenarios.surfaces import AMPLITUDE, LEAST_TILT, Crossings

# Height over width^gamma. With this, bias and exploration both matter on the paper's bins.
_STEEPNESS = 2.0
# Narrower bumps would hold too few floating-point numbers, and no bin is as fine.
_NARROWEST = 3.0**-25


@inline
def _stir(bits: np.uint64, index: float) -> np.uint64:
    """Return a round of SplitMix64's mixing, which gives each bump a coin with nothing stored."""
    bits = (bits + np.uint64(np.int64(index))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)


@kernel("f8[::1](f8[:, ::1], f8, f8, f8, f8)")
def _tilts(x: Array, gamma: float, thinning: float, widest: float, flank: float) -> Array:
    """Return the signed height of the bump at each subject. `x` has a row for each covariate.

    Slab k is where x_1 lies within exp(-thinning (k + [0, 1])).
    """
    size = x.shape[1]
    levels, widths, ramps, to_edge = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    coins = np.empty(size, dtype=np.uint64)
    # The first slab also has the edges of all the coarser ones that the cube has no room for.
    # Without them the share of small gaps would near its power law only very slowly.
    crowding = max(1 - math.exp(thinning) / 2, 1 / 16)
    for i in range(size):
        levels[i] = level = np.floor(-elementary.log(max(x[0, i], 1e-300)) / thinning)
        width = max(widest * elementary.exp(-elementary.LN2 * level), _NARROWEST)
        widths[i], ramps[i] = width * (crowding if level == 0 else 1.0), width * flank
        start, end = elementary.exp(-thinning * (level + 1)), elementary.exp(-thinning * level)
        fitted = (end - start) / max(np.rint((end - start) / widths[i]), 1.0)
        place = (x[0, i] - start) / fitted
        index = np.floor(place)
        to_edge[i] = min(place - index, index + 1 - place) * fitted
        coins[i] = _stir(_stir(np.uint64(1), level), index)
    for axis in range(1, len(x)):
        for i in range(size):
            place = x[axis, i] / widths[i]
            index = np.floor(place)
            to_edge[i] = min(to_edge[i], min(place - index, index + 1 - place) * widths[i])
            coins[i] = _stir(coins[i], index)
    for i in range(size):
        rise = elementary.log(min(to_edge[i] / ramps[i], 1.0))
        tilt = max(elementary.exp(gamma * (rise - elementary.LN2 * levels[i])), LEAST_TILT)
        to_edge[i] = tilt if coins[i] >> np.uint64(63) else -tilt
    return to_edge


def _thinning(setting: Setting) -> float:
    return math.log(2) * setting.gamma * setting.alpha


def _widest(setting: Setting) -> float:
    first_slab = -math.expm1(-_thinning(setting))
    return max(min((AMPLITUDE / _STEEPNESS) ** (1 / setting.gamma), first_slab), _NARROWEST)


def _flank(setting: Setting) -> float:
    """Return the share of a bump's width over which it rises. About half of a bump is then flat."""
    return 1 / (4 * setting.space.d)


class Multiscale(Crossings):
    """One instance for every n, on which both gamma and alpha are tight.

    Slab k of the cube has a share proportional to 2^(-k gamma alpha), and is tiled with bumps of
    mixed signs. Their width is proportional to 2^-k along every covariate, and their height is
    2^(-k gamma). The outer arms are at 1/2 -+ 0.4 bump, and others lie evenly between.

    Examples
    --------
    >>> scenario = fucb.scenarios.Multiscale()
    >>> fucb.sweep(scenario=scenario, gamma=0.5, horizons=[100], dry_run=True)
    1 cell:
    ...
    """

    def theta(self, x: Array, setting: Setting) -> Array:
        continuous = np.ascontiguousarray(x[:, : setting.space.d].T, dtype=float)
        shape = _thinning(setting), _widest(setting), _flank(setting)
        tilts = _tilts(continuous, setting.gamma, *shape)
        return (0.5 + np.outer(np.linspace(-AMPLITUDE, AMPLITUDE, setting.arms), tilts)).T

    def holder(self, setting: Setting) -> float:
        # The steepest way is across an edge, from one sign to the other.
        ramp = _flank(setting) * _widest(setting)
        return 2 * AMPLITUDE * (2 * ramp) ** -setting.gamma

    def theta_margin(self, setting: Setting) -> float | None:
        # Slabs with low bumps count in full, and the flanks of the others as a geometric series.
        power = setting.gamma * setting.alpha
        if power == 1:
            return None
        flanks = (1 - 2**-power) / (1 - 2 ** (power - 1))
        return ((setting.arms - 1) / (2 * AMPLITUDE)) ** setting.alpha * (1 + flanks)
