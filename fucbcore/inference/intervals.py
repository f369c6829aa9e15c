"""The weighted mean of a score for each row, with its cluster-robust error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.inference.sample import Sample

TAIL = 0.025  # of a 95% interval


class Interval(NamedTuple):
    """An estimate, and the ends of its 95% interval."""

    value: float
    low: float
    high: float


class ScoreMean(NamedTuple):
    """The mean of the rows' scores, with all that its interval needs.

    `freedom` is the degrees of freedom of its t statistic, and `slack` bounds its bias. `unseen` is
    how far it may be moved by outcomes that are too rare to show in its error.
    """

    value: float
    se: float
    freedom: float
    slack: float = 0.0
    unseen: float = 0.0

    def margin(self, tail: float = TAIL) -> float:
        """Return the half-width of the interval that leaves this probability in each tail."""
        return self.slack + math.hypot(self.se * special.stdtrit(self.freedom, tail), self.unseen)

    @property
    def interval(self) -> Interval:
        return Interval(self.value, self.value - self.margin(), self.value + self.margin())

    @property
    def p_value(self) -> float:
        """The two-sided p-value against 0 if the mean is positive, and otherwise 1."""
        if self.value - self.slack <= self.unseen:
            return 1.0
        excess = math.sqrt((self.value - self.slack) ** 2 - self.unseen**2)
        return 2 * float(special.stdtr(self.freedom, -excess / self.se)) if self.se else 0.0


def difference(first: Array, second: Array) -> Array:
    """Return the first score less the second for each row, or zeros if that is only rounding.

    A difference of mere rounding would have no error, and so would pass for certain.
    """
    apart = first - second
    return apart if np.abs(apart).max() > 1e-9 * np.abs(first).max() else np.zeros(len(apart))


def cluster_errors(scores: Array, sample: Sample) -> Array:
    """Return what each cluster adds to the error of the mean score."""
    shares = sample.weight / sample.weight.sum()
    sums = np.bincount(sample.cluster, shares * (scores - shares @ scores))
    return sums[np.bincount(sample.cluster) > 0].astype(float)


def design_effect(scores: Array, sample: Sample) -> float:
    """Return the factor, at least 1, by which clustering raises the variance of the mean score."""
    shares = sample.weight / sample.weight.sum()
    errors = shares * (scores - shares @ scores)
    apart, sums = errors @ errors, np.bincount(sample.cluster, errors)
    return max(1.0, float(sums @ sums / apart)) if apart else 1.0


def mean_of(
    scores: Array, sample: Sample, clusters: int, doubts: Sequence[float] | Array = ()
) -> ScoreMean:
    """Return the weighted mean of a score for each row, with its cluster-robust error.

    `clusters` is the fewest that any arm in the score has. `doubts` are its `slack` and `unseen`.
    """
    errors = cluster_errors(scores, sample)
    value, length = float(np.average(scores, weights=sample.weight)), np.linalg.norm(errors)
    if not length:
        return ScoreMean(value, 0.0, max(clusters - 1, 1), *doubts)
    # Satterthwaite's count, which is low where a few clusters make most of the error.
    effective = 3 / float(((errors / length) ** 4).sum())
    se = float(length) * math.sqrt(len(errors) / max(len(errors) - 1, 1))
    return ScoreMean(value, se, max(min(effective, clusters) - 1, 1), *doubts)


def averaged(means: Sequence[ScoreMean]) -> ScoreMean:
    """Return the average of estimates from the same rows, whose errors therefore do not cancel."""
    se = math.sqrt(np.mean([mean.se**2 for mean in means]))
    return ScoreMean(*np.mean(means, axis=0).tolist())._replace(se=se)


def largest(means: list[ScoreMean]) -> Interval:
    """Return the interval for the largest of several means.

    Any of them may be high by luck, so the lower end allows for their number.
    """
    return Interval(
        max(mean.value for mean in means),
        max(mean.value - mean.margin(TAIL / len(means)) for mean in means),
        max(mean.interval.high for mean in means),
    )


def smallest(means: list[ScoreMean]) -> Interval:
    """Return the interval for the smallest of several means, as `largest` does for the largest."""
    value, low, high = largest([mean._replace(value=-mean.value) for mean in means])
    return Interval(0.0 - value, 0.0 - high, 0.0 - low)
