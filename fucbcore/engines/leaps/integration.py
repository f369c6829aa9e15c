"""A loss summed over many bins, from runs of those that add most to its noise."""

from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.engines.leaps.leaper import LeapBins, Leaper
from fucbcore.engines.leaps.loop import STARVED

_PILOT_SHARE, _FIRST_SHARE = 0.15, 0.06  # of the leaps
_EVEN_SHARE = 0.2  # of the runs are spread as the pilot's were, whatever that has missed
_FEWEST_RUNS, _PILOT_RUNS = 128, 100  # in a sample, and at most in each stratum of a pilot
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
_POISSON_UP_TO = 1e6  # in a larger bin it makes no difference that the arrivals vary


class Totals(NamedTuple):
    """Each loss, its standard error, and the part of it that is from starving the best arm."""

    values: Array
    errors: Array
    starved: Array


class Effort(NamedTuple):
    """The most leaps to spend on some totals, and the relative error at which to stop sooner."""

    leaps: float
    precision: float


def _systematic(chances: Array, size: int, rng: np.random.Generator) -> Keys:
    """Draw rows in proportion to their chances, one from each of `size` equal stretches."""
    marks = (np.arange(size) + rng.random(size)) / size
    return np.searchsorted(np.cumsum(chances), marks).clip(max=len(chances) - 1)


class _Strata:
    """The bins that have a cost, in ascending strata over which their lead grows e-fold."""

    def __init__(self, leaper: Leaper, bins: LeapBins, costs: Array) -> None:
        stakes = costs.max(axis=(2, 3)) * bins.arrivals
        stakes = (stakes / stakes.sum(axis=1, keepdims=True).clip(1e-300)).sum(axis=0)
        order = np.argsort(bins.leads, kind="stable")
        order = order[stakes[order] > 0]
        self._leaper, self._bins, self._costs = leaper, bins.take(order), costs[:, order]
        # A policy cannot tell leads apart that are far below its estimates' noise.
        least = 0.01 * leaper.table["deviation"].max() / np.sqrt(bins.arrivals.max() + 1)
        heights = np.floor(np.log(self._bins.leads.clip(least)))
        self._strata = np.unique(heights, return_inverse=True)[1]
        self._within = stakes[order] / np.bincount(self._strata, stakes[order])[self._strata]
        self.leaps = np.bincount(self._strata, self._within * leaper.leaps_for(self._bins))

    def _terms(self, shares: Array, size: int, rng: np.random.Generator) -> tuple[Array, Keys]:
        """Run bins, which the strata get in these shares, and return each run's term and stratum.

        The terms are by run, loss and part, and their mean is unbiased for the totals.
        """
        chances = shares[self._strata] * self._within
        rows = _systematic(chances, size, rng)
        bins = self._bins.take(rows)
        drawn = rng.poisson(bins.arrivals.clip(max=_POISSON_UP_TO))
        arrivals = np.where(bins.arrivals < _POISSON_UP_TO, drawn, bins.arrivals)
        pulls = self._leaper.pulls(bins._replace(arrivals=arrivals), rng).counts
        terms = (self._costs[:, rows] * pulls).sum(axis=2).swapaxes(0, 1)
        return terms / chances[rows, None, None], self._strata[rows]

    def best_shares(self, leaps: float, rng: np.random.Generator) -> Array:
        """Return the strata's shares of the runs that give the least noise, from a pilot."""
        # Where the runs differ in length, the short ones have wide leads, and rare events matter.
        count, cheap = len(self.leaps), self.leaps**-2
        first = 0.8 * cheap / cheap.sum() + 0.2 / count
        size = min(leaps / float(first @ self.leaps), max(_PILOT_RUNS * count, 1000))
        terms, strata = self._terms(first, int(max(size, 2 * count)), rng)
        terms = terms.sum(axis=2)
        squares = ((terms / terms.mean(axis=0).clip(1e-300)) ** 2).mean(axis=1) * first[strata] ** 2
        sizes = np.bincount(strata, squares, count) / np.bincount(strata, minlength=count).clip(1)
        # A stratum's pilot may have missed what is rare there, and what its neighbours have met.
        sizes = np.convolve(np.sqrt(sizes / self.leaps), _SMOOTHING)[2:-2] + 1e-300
        return (1 - _EVEN_SHARE) * sizes / sizes.sum() + _EVEN_SHARE * first

    def totals(self, shares: Array, leaps: float, rng: np.random.Generator) -> Totals:
        """Estimate the totals from about so many leaps."""
        size = max(int(leaps / float(shares @ self.leaps)), _FEWEST_RUNS)
        parts = self._terms(shares, size, rng)[0]
        terms = parts.sum(axis=2)
        # Neighbouring runs show the noise of a systematic sample. Their squares might underflow.
        scale = terms.max(axis=0).clip(1e-300)
        errors = scale * np.sqrt((np.diff(terms / scale, axis=0) ** 2).mean(axis=0) / 2 / size)
        return Totals(terms.mean(axis=0), errors, parts[..., STARVED].mean(axis=0))


def totals(
    leaper: Leaper, bins: LeapBins, costs: Array, effort: Effort, rng: np.random.Generator
) -> Totals:
    """Estimate the sum of pulls times their costs, which are by loss, bin, arm and part.

    A pilot says which bins to run, and a first sample how many the precision takes. Both are left
    out of a later sample's estimate, which they would bias.
    """
    if not costs.any():
        return Totals(*np.zeros((3, len(costs))))
    strata = _Strata(leaper, bins, costs)
    shares = strata.best_shares(_PILOT_SHARE * effort.leaps, rng)
    found = strata.totals(shares, _FIRST_SHARE * effort.leaps, rng)
    factor = (np.max(found.errors / found.values.clip(1e-300)) / effort.precision) ** 2
    if factor <= 1:
        return found
    share = min(1.3 * factor * _FIRST_SHARE, 1 - _PILOT_SHARE - _FIRST_SHARE)
    return strata.totals(shares, share * effort.leaps, rng)
