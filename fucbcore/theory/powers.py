"""The power with which a measured quantity vanishes as its scale goes to 0."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array

FEWEST_SCALES = 4
_LEAST_ERROR = 0.002  # relative; no model is asked to fit better than this
_STANDARD_ERRORS = 2.5
_CLEARLY_BETTER = 6.0  # in chi-square, for one further parameter
_STEP = 0.001
SETTLED = 0.012  # an error this small leaves room for a verdict
_CURVED = 0.03  # a survey's power can be this much too low, where wide strips of near ties bend
_LOGARITHMS = 0.2  # and this much, where ties that meet add logarithms
_DRIFT_SCALES = 4  # the length of each window whose slope shows a drift
_MODEL_ERROR = 0.004  # in a power, for the terms that no fit has


class Power(NamedTuple):
    """The quantity behaves as scale^value, times ln(1 / scale) if `has_log`."""

    value: float
    error: float = 0.0
    has_log: bool = False

    @classmethod
    def between(cls, low: float, high: float) -> "Power":
        """Return the power whose interval has these ends."""
        return cls(float(low + high) / 2, float(high - low) / 2)

    @property
    def low(self) -> float:
        return self.value - self.error

    @property
    def high(self) -> float:
        return self.value + self.error

    def at_least(self, floor: float) -> "Power":
        """Return this power without the part of its interval that lies below a known floor."""
        if self.low >= floor:
            return self
        return Power.between(floor, self.high) if self.high > floor else Power(floor)

    def plus(self, shift: float) -> "Power":
        """Return the power of this quantity times scale^shift."""
        return self._replace(value=self.value + shift)


VANISHES = Power(math.inf)


class _Fit(NamedTuple):
    power: Power
    misfit: float  # chi-square
    freedom: int

    @property
    def is_adequate(self) -> bool:
        """Whether the fit passes a chi-square test at the 1% level."""
        return bool(self.misfit <= special.chdtri(self.freedom, 0.01))


def _one_power(scales: Array, values: Array, errors: Array) -> _Fit:
    """Fit A scale^a by weighted least squares on logarithms."""
    logs, weights = np.log(scales), errors**-2
    centred = logs - np.average(logs, weights=weights)
    information = float(weights @ centred**2)
    slope = float(weights @ (centred * np.log(values))) / information
    residuals = np.log(values) - slope * centred
    misfit = float(weights @ (residuals - np.average(residuals, weights=weights)) ** 2)
    return _Fit(Power(slope, _STANDARD_ERRORS / math.sqrt(information)), misfit, len(scales) - 2)


def _misfits(logs: Array, values: Array, errors: Array, leading: Array, second: float) -> Array:
    """Return the chi-square of A scale^a + B scale^second with A > 0, for each a in `leading`."""
    plain, below = np.exp(second * logs) / (values * errors), second - leading
    # This form of the leading term becomes a logarithm as the two powers meet.
    terms = plain * np.expm1(-np.outer(below, logs)) / below[:, None]
    direction = plain / np.linalg.norm(plain)
    terms -= np.outer(terms @ direction, direction)
    left = 1 / errors - direction @ (1 / errors) * direction
    return left @ left - np.maximum(terms @ left, 0) ** 2 / (terms**2).sum(axis=1)


def _two_powers(scales: Array, values: Array, errors: Array, regular: float) -> _Fit:
    """Fit A scale^a + B scale^regular, by trying every leading power a below `regular`.

    Arms that cross more steeply than at an angle add a higher power, and the error allows for that.
    """
    leading, logs = regular - np.arange(1e-6, regular, _STEP), np.log(scales / scales.max())
    misfits, steeper = (_misfits(logs, values, errors, leading, regular + up) for up in (0, 1 / 3))
    best, least = misfits.argmin(), float(misfits.min())
    plausible = leading[np.minimum(misfits, steeper) <= least + _STANDARD_ERRORS**2]
    power = Power(leading[best], np.abs(plausible - leading[best]).max(), has_log=best == 0)
    return _Fit(power, least, len(scales) - 3)


def leading_power(
    scales: Array, values: Array, errors: Array, regular: float, *, has_ripple: bool = False
) -> Power:
    """Estimate the power of the scale with which `values` vanish.

    `scales` descend, and `errors` are the values' relative standard errors.

    `regular` is the power that arms crossing at an angle add to any model. It fades so slowly
    beside a lower power that it can hide in the noise, so it is always allowed for. Other terms
    fade fast, and are escaped by dropping the coarsest scales. Of the fits that suit the values,
    the surest is taken. Its error includes what dropping one more scale would change.

    Where the finest scales disagree with that fit, their power is taken instead. With `has_ripple`
    it is not, since so few scales would then mislead.
    """
    errors, last = np.hypot(errors, _LEAST_ERROR), len(scales) - FEWEST_SCALES

    def fit_from(first: int) -> _Fit:
        window = scales[first:], values[first:], errors[first:]
        one, two = _one_power(*window), _two_powers(*window, regular)
        if two.misfit < one.misfit - _CLEARLY_BETTER:
            return two
        if one.power.value + one.power.error >= regular:
            return one
        hidden = math.hypot(two.power.value - one.power.value, two.power.error / _STANDARD_ERRORS)
        error = one.power.error + hidden
        return one._replace(power=one.power._replace(error=error))

    fits = [
        fit_from(first)
        for first in range(min(last, 2 * len(scales) // 3 if has_ripple else last) + 1)
    ]
    candidates = []
    for fit, finer in zip(fits, [*fits[1:], fits[-1]], strict=True):
        noise = fit.power.error * math.sqrt(max(1, fit.misfit / fit.freedom))
        error = noise + abs(finer.power.value - fit.power.value)
        candidates.append((not fit.is_adequate, error, fit.power))
    is_poor, error, power = min(candidates)
    finest = _one_power(scales[last:], values[last:], errors[last:]).power
    change = abs(finest.value - power.value)
    if not has_ripple and (is_poor or change > 1.5 * (error + finest.error)):
        power, error = finest, change + finest.error  # it is still changing
    return Power(float(power.value), float(error) + _MODEL_ERROR, bool(power.has_log))


def logarithmic_drift(change: float, start: float, end: float) -> float:
    """Return how much further a slope can move, if what is left of its drift fades as 1 / L.

    The slope has moved by `change` while L, a logarithm, rose from `start` to `end`. A quarter is
    added for safety.
    """
    return 1.25 * change * start / (end - start)


def with_drift(power: Power, scales: Array, values: Array, errors: Array) -> Power:
    """Widen a power as far as it could drift, if it is still changing at the finest scales.

    The slowest drift allowed for is that of a logarithm beside the power, which fades as
    1 / ln(1 / scale). `scales` are shares of the largest that there could be.
    """
    if len(scales) < 2 * FEWEST_SCALES - 1:
        return power
    # Three windows of the finest scales, each of which ends where the next begins.
    step, errors = min(_DRIFT_SCALES, (len(scales) - 1) // 3), np.hypot(errors, _LEAST_ERROR)
    windows = [slice(len(scales) - 1 - k * step, len(scales) - (k - 1) * step) for k in (3, 2, 1)]
    coarse, middle, fine = (_one_power(scales[w], values[w], errors[w]).power for w in windows)
    start, _, end = (-np.log(scales[w]).mean() for w in windows)
    change = fine.value - coarse.value
    is_steady = (fine.value - middle.value) * (middle.value - coarse.value) > 0
    is_explained = power.has_log or (power.value - fine.value) * change > change**2 / 2
    if abs(change) <= coarse.error + fine.error or is_explained or not is_steady:
        return power
    reach = fine.value + logarithmic_drift(change, start, end)
    return power._replace(error=max(power.error, abs(max(reach, 0) - power.value)))


def least_power(surveyed: Power | None, local: Power | None) -> Power | None:
    """Return the power of a sum over all regions, from a survey of it and its lowest region's.

    A survey gives too high a power if it misses a small region. It rightly gives a lower one than
    any region has if ever more regions appear at finer scales.
    """
    if surveyed is None or local is None:
        return surveyed or local
    is_clear = local.error <= SETTLED
    is_confirmed = abs(surveyed.value - local.value) <= surveyed.error <= SETTLED
    too_low = _LOGARITHMS if local.has_log else _CURVED
    if surveyed.high < local.low - too_low or (is_confirmed and is_clear):
        return surveyed
    if local.high < surveyed.low or (is_clear and surveyed.value >= local.low - _CURVED / 2):
        return local
    if surveyed.high < local.low:
        is_possible = is_clear or local.has_log
        return Power.between(surveyed.low, local.high) if is_possible else surveyed
    high = min(surveyed.high, local.high) if surveyed.error <= SETTLED else local.high
    return Power.between(min(surveyed.low, local.low), high)
