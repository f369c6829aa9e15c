"""Intervals that follow a functional's curve, where a symmetric one would have to be too wide.

An interval is first found for the mean influence, with Wilson's allowance for skew. The arm's law
is then tilted until its mean influence reaches each end, and the functional is taken there. For a
median that is Woodruff's interval, and for a share it is Wilson's.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import influence, scores_of_laws
from fucbcore.inference.intervals import TAIL, Interval, ScoreMean

_STEPS = 12


class TiltableLaw(NamedTuple):
    """An arm's estimated law, which can be tilted to find the ends of its value's interval.

    Its score is `plug_in`, and it rests on `size` rows. `linear` is the mean of the rows' scores.
    """

    functional: Functional
    levels: Array
    masses: Array
    size: float
    smoothing_size: float  # the size for which `influence` was smoothed
    influence: Array
    plug_in: float
    linear: ScoreMean

    def _scores(self, levels: Array, laws: Array) -> list[float]:
        """Return the score of each law but the first, corrected for the rounding to levels.

        The first must be the law itself, which shows how large that rounding is.
        """
        scores = scores_of_laws(self.functional, levels, laws)
        return (self.plug_in + (scores[1:] - scores[0])).tolist()

    def _without_events(self, tail: float) -> Interval:
        """Return the interval for a law whose influence is the same for all of its outcomes.

        It has no standard error, yet Wilson's share of outcomes may lie unseen at either end.
        """
        share, (low, high) = 1 / (1 + self.size / special.ndtri(tail) ** 2), self.functional.support
        levels = np.union1d(self.levels, [low, high])
        masses = np.bincount(np.searchsorted(levels, self.levels), self.masses, len(levels))
        laws = np.array(
            [masses, *((1 - share) * masses + share * (levels == end) for end in (low, high))]
        )
        found = [self.plug_in, *self._scores(levels, laws)]
        return Interval(self.plug_in, min(found), max(found))

    def _varies(self, direction: Array) -> bool:
        return bool(np.ptp(direction[self.masses > 0]) > 1e-9 * np.abs(direction).max())

    def _tilts(self, direction: Array, shift: float, margin: float, tail: float) -> Array:
        """Return the laws at the estimate and at both ends, as tilted along `direction`.

        `shift` and `margin` are in standard deviations of the influence.
        """
        centred = np.where(self.masses > 0, direction - self.masses @ direction, 0)
        values = centred / math.sqrt(self.masses @ centred**2)
        skew = special.ndtri(tail) ** 2 / self.size / 2 * (self.masses @ values**3)
        half = math.hypot(margin, skew)
        wanted = np.array([shift, shift + skew - half, shift + skew + half])
        tilts = wanted.copy()
        for _ in range(_STEPS):  # one is enough, unless some mass would fall below 0
            laws = self.masses * (1 + tilts[:, None] * values).clip(0)
            laws /= laws.sum(axis=1, keepdims=True)
            tilts += wanted - laws @ values
        return laws

    def interval(self, tail: float = TAIL) -> Interval:
        """Return the interval for the arm's score that leaves this probability in each tail."""
        if not self._varies(self.influence):
            return self._without_events(tail)
        deviation = math.sqrt(self.masses @ self.influence**2)
        shift = (self.linear.value - self.plug_in) / deviation
        reach = shift, self.linear.margin(tail) / deviation, tail
        laws = list(self._tilts(self.influence, *reach))
        # A quantile's influence jumps where the quantile is. Tilted about the estimate, a law
        # gains mass between it and the end, and so falls short of that end.
        for end in (1, 2):
            there = influence(self.functional, self.levels, laws[end], self.smoothing_size)
            if self._varies(there):
                laws.append(self._tilts(there, *reach)[end])
        found = self._scores(self.levels, np.array([self.masses, *laws]))
        return Interval(found[0], min(found), max(found))


def apart(first: Interval, second: Interval, correlation: float) -> Interval:
    """Return the interval for the first value less the second, by Newcombe's square-and-add."""

    def joined(one: float, other: float) -> float:
        return math.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0))

    value = first.value - second.value
    below = joined(first.value - first.low, second.high - second.value)
    above = joined(first.high - first.value, second.value - second.low)
    return Interval(value, value - below, value + above)
