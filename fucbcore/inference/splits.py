"""The best way to cut a group of rows in two on one covariate, and the evidence for cutting."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fucbcore.base.arrays import Array
from fucbcore.inference.intervals import design_effect
from fucbcore.inference.sample import Mask, Sample

# The cuts of a continuous covariate overlap, and count as about this many separate tests.
_TESTS_OF_CUTS = 15
_SURE = 2  # standard errors


class Split(NamedTuple):
    """A cut of a group on one covariate, with the evidence for it.

    `left` marks the codes on one side. `gain` is from giving each side its own best arm.
    """

    covariate: int
    left: Mask
    p_value: float
    statistic: float
    gain: float


class _Totals(NamedTuple):
    """Sums over the rows of each code, or of each side. Scores are centred on their mean."""

    weight: Array
    squared_weight: Array
    score: Array
    squared_score: Array
    units: Array  # rows or clusters, by arm

    def of(self, sides: Mask) -> "_Totals":
        """Return the totals over the codes that each row of `sides` marks."""
        return _Totals(*(sides @ total for total in self))

    def means(self) -> Array:
        return self.score / self.weight.clip(1e-300)

    def variances(self, pooled: Array) -> Array:
        """Return the variances of the means.

        A few rows can agree by luck, so no variance is below the pooled one.
        """
        own = self.squared_score - self.means() ** 2 * self.squared_weight
        return np.maximum(own, pooled * self.squared_weight) / self.weight.clip(1e-100) ** 2


class Splitter:
    """Looks for differences in `scores`, which have one column, or one for each arm.

    Between arms only contrasts count. Each side needs `fewest` rows or clusters of every arm, and
    `smallest` in all.
    """

    def __init__(self, rows: Sample, scores: Array, fewest: int, smallest: int) -> None:
        self._rows, self._fewest, self._smallest = rows, fewest, smallest
        columns = scores.shape[1]
        contrasts = scores - scores.mean(axis=1, keepdims=True) * (columns > 1)
        self._freedom, self._level = max(columns - 1, 1), np.average(contrasts, 0, rows.weight)
        self._centred = contrasts - self._level
        # What differs only by rounding must not look like evidence.
        self._pooled = np.average(self._centred**2, 0, rows.weight**2) + (
            1e-20 * np.abs(scores).max() ** 2 + 1e-300
        )
        self._weighted = (self._centred * rows.weight[:, None]).T

    def _totals(self, covariate: int) -> _Totals:
        rows, size = self._rows, self._rows.scales[covariate].size
        codes = rows.codes[:, covariate].astype(np.int64)

        def summed(*columns: Array) -> Array:
            return np.column_stack([np.bincount(codes, column, size) for column in columns])

        keys, width = codes * rows.arms + rows.arm, size * rows.arms
        if rows.is_clustered:
            keys = np.unique(rows.cluster * width + keys) % width
        counts = np.bincount(keys, minlength=width)
        return _Totals(
            summed(rows.weight),
            summed(rows.weight**2),
            summed(*self._weighted),
            summed(*self._weighted**2),
            counts.reshape(size, -1).astype(float),
        )

    def _sides(self, covariate: int, totals: _Totals) -> Mask:
        """Return each cut that leaves both sides enough rows, as a row that marks its left codes.

        Categories are first lined up by each arm's lead over the rest.
        """
        size, is_seen = len(totals.weight), totals.weight[:, 0] > 0
        ranks = np.arange(size)[None]
        if self._rows.scales[covariate].cuts is None:
            means = totals.means() + self._level
            ranked = np.sort(means, axis=1)
            rival = np.where(means < ranked[:, -1:], ranked[:, -1:], ranked[:, -2:][:, :1])
            leads = means - rival * (means.shape[1] > 1)
            ranks = np.argsort(np.argsort(np.where(is_seen, leads.T, self._level[:, None])))
        sides = (ranks[:, None] < np.arange(1, size)[:, None]).reshape(-1, size)
        counts = np.stack([sides @ totals.units, ~sides @ totals.units])
        is_allowed = (counts.min(axis=2) >= self._fewest) & (counts.sum(axis=2) >= self._smallest)
        return sides[is_allowed.all(axis=0)]

    def _chi_squares(self, differences: Array, variances: Array) -> Array:
        return self._freedom * (differences**2 / variances).mean(axis=1)

    def _p_value(self, covariate: int, totals: _Totals, best: float, inflation: float) -> float:
        """Return the p-value of any difference along a covariate, allowing for all of its cuts."""
        if self._rows.scales[covariate].cuts is not None:
            tests = min(_TESTS_OF_CUTS, np.count_nonzero(totals.weight) - 1)
            return float(tests * special.chdtrc(self._freedom, best / inflation))
        # Categories may all differ a little, or one may stand out.
        seen = _Totals(*(total[totals.weight[:, 0] > 0] for total in totals))
        each = self._chi_squares(seen.means(), seen.variances(self._pooled)) / inflation
        together = special.chdtrc(self._freedom * (len(each) - 1), each.sum())
        return 2 * float(min(together, len(each) * special.chdtrc(self._freedom, each.max())))

    def _sure_gains(self, side: _Totals) -> Array:
        """Return what each side gains from its own best arm, or 0 where that could be noise.

        Where arms tie, noise must not decide where the cut goes.
        """
        sums, each = side.score + side.weight * self._level, np.arange(len(side.score))
        own, common = sums.argmax(axis=1), self._level.argmax()
        gains = sums[each, own] - sums[:, common]
        squares = side.squared_score[each, own] + side.squared_score[:, common]
        return gains * (gains > _SURE * np.sqrt(squares * (1 + 1 / self._freedom)))

    def best(self, covariate: int, *, for_gain: bool) -> Split | None:
        """Return the cut that differs most, or with `for_gain` the one that gains most, if any."""
        totals = self._totals(covariate)
        if not len(sides := self._sides(covariate, totals)):
            return None
        left, right = totals.of(sides), totals.of(~sides)
        statistics = self._chi_squares(
            left.means() - right.means(),
            left.variances(self._pooled) + right.variances(self._pooled),
        )
        gains = self._sure_gains(left) + self._sure_gains(right) if for_gain else 0 * statistics
        clearest = sides[statistics.argmax()][self._rows.codes[:, covariate]]
        contrast = clearest - np.average(clearest, weights=self._rows.weight)
        inflation = max(design_effect(contrast * own, self._rows) for own in self._centred.T)
        p_value = self._p_value(covariate, totals, statistics.max(), inflation)
        chosen = gains.argmax() if gains.any() else statistics.argmax()
        return Split(covariate, sides[chosen], p_value, statistics.max(), gains[chosen])
