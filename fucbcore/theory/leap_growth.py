"""How any binned policy's losses from exploring grow, from bins run in leaps at vast sizes.

There a power of N and a power of ln N can be told apart. No model can be evaluated at gaps as
small as then matter. So the bins are made up: each has the laws of a surveyed point, with its gaps
scaled down, and a weight that continues the measured power of the near ties.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.engines.leaps.integration import Effort, totals
from fucbcore.engines.leaps.leaper import LeapBins, compares_arms
from fucbcore.engines.leaps.loop import STARVED
from fucbcore.theory.decay import Decay
from fucbcore.theory.growth import SAME_EXPONENT, Limit
from fucbcore.theory.leap_prediction import LeapCase
from fucbcore.theory.powers import Power
from fucbcore.theory.survey import survey

_SIZES, _LEAPS = 7, 7e6  # the sizes of bin for one fit, and the most leaps at each
_PRECISION, _STARVED_PRECISION = 0.005, 0.03
_USUAL_POWERS, _LEAST_STARVED_POWER = (14, 80), 20  # of ten, in those sizes
_CLEAR_LEAD = 0.25  # a lead of N^-0.25 is far above the noise of N^-0.5
_STEP = 0.25  # its bias is a constant factor, which no exponent sees
_PAIRED_STEP = 0.04  # tilts of two arms are weighted well only if their counts stay close
_BINS_PER_E_FOLD, _LIKE_LEAD = 24, 1.02  # of leads, and the ratio within which two are alike
_CLOSEST = 600  # the surveyed points with the least leads, which stand for all smaller ones
_TIED_WITHIN = 30  # an arm that is up to so many leads behind draws level with the second best
_HIGHEST_POWER = 4.0
_USELESS_ERROR = 0.2  # in an exponent
# A starved bin's chance is N^-kappa. The tilts find kappa to within this share of it. They do
# better for a mean, whose estimate is linear in its outcomes, and worse for a quantile.
_RARITY_ERROR = 0.05


class GapLaw(NamedTuple):
    """How a loss is spread over the best arm's leads.

    Leads near t have t^power of it for each pull of a worse arm. Each of the `regions` has its own
    power, and a number c such that wide bins have no lead below N^-c. If the arms stay apart, the
    power is infinite.
    """

    power: Power
    regions: Sequence[tuple[float, float]] = ()

    def weights(self, leads: Array, least_lead: float, size: float) -> Array:
        """Return the leads' weights at the low end of the power's interval, and at the high."""
        if math.isinf(self.power.value):
            return np.tile(leads >= 0.999 * least_lead, (2, 1))
        shifts, weights = np.array([[-self.power.error], [self.power.error]]), 0 * leads
        for value, cut in self.regions or [(self.power.value, math.inf)]:
            powers = (value + shifts).clip(0, _HIGHEST_POWER)
            weights = weights + leads**powers * (leads >= size**-cut)
        return weights * (1 - np.log(leads)) if self.power.has_log else weights


class Exploring(NamedTuple):
    """How the loss grows that comes of starving a clearly best arm, and how all the rest does."""

    ordinary: Limit | None
    starved: Limit | None

    @property
    def is_starved(self) -> bool:
        """Whether starved bins surely set the exponent."""
        if self.starved is None or self.ordinary is None:
            return self.starved is not None
        margin = self.starved.error + self.ordinary.error + SAME_EXPONENT
        return self.starved.exponent > self.ordinary.exponent + margin

    @property
    def limit(self) -> Limit | None:
        """The limit of the two parts together."""
        ordinary, starved = self
        if ordinary is None or starved is None or self.is_starved:
            return starved or ordinary
        low = max(one.exponent - one.error for one in (ordinary, starved))
        high = starved.exponent + starved.error
        if high < ordinary.exponent + ordinary.error + SAME_EXPONENT / 2:
            return ordinary
        return Limit((low + high) / 2, (high - low) / 2, None)


class _MadeUpBins:
    """Bins whose leads are evenly spread on a log scale, from far below the noise to the most."""

    def __init__(self, leaps: LeapCase) -> None:
        self._laws, curve = leaps.laws(1), leaps.case.curve
        self._points = points = survey(leaps.case.population, curve)
        self._curve, self._deviation = curve, self._laws.table["deviation"].mean() or curve.span
        self._rows = np.flatnonzero(np.isfinite(points.lead) & (points.lead > 4 * curve.least_gap))
        self._leads = points.lead[self._rows]
        self.least_lead = float(self._leads[0] / self._leads[-1])

    def of_size(self, size: float, rng: np.random.Generator) -> tuple[LeapBins, Array]:
        """Return bins with so many subjects, and their leads as shares of the largest."""
        least = min(0.01 * self._deviation / math.sqrt(size) / self._leads[-1], 0.1)
        count = math.ceil(-_BINS_PER_E_FOLD * math.log(least))
        shares = np.exp(-np.arange(count) / _BINS_PER_E_FOLD)
        leads = shares * self._leads[-1]
        # A lead that the survey has keeps its point's own gaps, which go with that point's laws.
        closest = min(_CLOSEST, len(self._rows))
        is_scaled = leads < self._leads[closest - 1]
        low, high = (np.searchsorted(self._leads, leads * k) for k in (1 / _LIKE_LEAD, _LIKE_LEAD))
        near = rng.integers(low, np.maximum(high, low + 1)).clip(max=len(self._rows) - 1)
        rows = self._rows[np.where(is_scaled, rng.integers(closest, size=count), near)]
        theta, own = self._points.theta[rows], self._points.lead[rows, None]
        gaps, wanted = self._curve.gaps(theta), np.where(is_scaled[:, None], leads[:, None], own)
        behind = np.where(gaps <= _TIED_WITHIN * own, gaps * wanted / own, np.maximum(gaps, wanted))
        numbers = self._laws.nearest(self._points.shares[rows], theta)
        return LeapBins(np.full(count, size), self._curve.at(theta).max(1), behind, numbers), shares


def _series(
    leaps: LeapCase, laws: Sequence[GapLaw], powers: Array, *, seeks_starved: bool
) -> list[Decay]:
    """Return each loss in bins with 10 to these powers of subjects.

    With `seeks_starved` that is the loss from starving the best arm although its lead is far above
    the noise. Otherwise it is all the rest.
    """
    made_up, rng, found = _MadeUpBins(leaps), np.random.default_rng(0), []
    effort = Effort(leaps.affordable(_LEAPS), _STARVED_PRECISION if seeks_starved else _PRECISION)
    step = _PAIRED_STEP if seeks_starved and compares_arms(leaps.way.rule.policy) else _STEP
    for size in (10**powers).round().tolist():
        bins, leads = made_up.of_size(size, rng)
        weights = np.concatenate([law.weights(leads, made_up.least_lead, size) for law in laws])
        counted = np.ones((len(leads), 2), dtype=bool)
        counted[:, STARVED] = leads < size**-_CLEAR_LEAD
        is_costly = (bins.behind > 0)[:, :, None] & (counted != seeks_starved)[:, None]
        leaper = leaps.leaper(1, size, step)._replace(seeks_starved=seeks_starved)
        sums = totals(leaper, bins, weights[:, :, None, None] * is_costly, effort, rng)
        found.append(np.array(sums[:2]).reshape(2, len(laws), 2) / size)
    return [Decay(math.log(10) * powers, *own) for own in np.transpose(found, (2, 1, 0, 3))]


def _exploring(rest: Decay, starved: Decay, filling: float, allowance: float) -> Exploring:
    """Return the limits of a loss' two parts, without a part that is left far behind.

    Such a part is made of rare events that were hardly sampled, so its fit would be poor.
    """
    own, ratios = starved.limit(filling, allowance), starved.log_ratios(rest)
    is_unclear = own is None or own.error > _USELESS_ERROR
    if ratios[-1] < math.log(1e-3) and (is_unclear or ratios[-1] < ratios[0] - math.log(10)):
        return Exploring(rest.limit(filling), None)
    if own is None:  # it matters at the largest size, and was not met at some other
        return Exploring(None, None)
    return Exploring(None if starved.outgrows(rest) else rest.limit(filling), own)


def _rarity_error(leaps: LeapCase) -> float:
    """Return the share of kappa by which the tilts may miss it."""
    policy, slopes = leaps.way.rule.policy, leaps.laws(1).table["slopes"]
    is_linear = np.ptp(slopes, axis=1).max() < 1e-3 * leaps.case.curve.span
    if leaps.laws(1).table["has_flat_end"].any():
        return 3 * _RARITY_ERROR
    if policy.needs_variances or not is_linear:
        return _RARITY_ERROR
    return _RARITY_ERROR / (2 if compares_arms(policy) else 5)


def exploring_growth(
    leaps: LeapCase, gap_laws: Sequence[GapLaw | None], filling: float
) -> list[Exploring]:
    """Return how each loss from exploring grows, on fixed laws and n^filling subjects a bin."""
    if not (laws := [law for law in gap_laws if law]):
        return [Exploring(None, None) for _ in gap_laws]
    top = leaps.way.farthest_power
    usual = np.geomspace(min(_USUAL_POWERS[0], top / 2), min(_USUAL_POWERS[1], top), _SIZES)
    rare = np.geomspace(min(_LEAST_STARVED_POWER, top / 2), top, _SIZES)
    rests = _series(leaps, laws, usual, seeks_starved=False)
    parts = zip(rests, _series(leaps, laws, rare, seeks_starved=True), strict=True)
    each = (_exploring(*both, filling, _rarity_error(leaps)) for both in parts)
    return [next(each) if law else Exploring(None, None) for law in gap_laws]
