"""What an adaptive experiment shows, from the known probability of each subject's arm.

These are a trial's estimators, with each row weighted by the inverse of that probability. A score's
error then has mean 0 given the past, whatever the policy, so the usual intervals hold.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.caching import cached_property
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import levels_of
from fucbcore.inference.cross_fitting import CrossFitting
from fucbcore.inference.intervals import TAIL, Interval, mean_of
from fucbcore.inference.law_regression import Features, LawRegression
from fucbcore.inference.rules import MOST_GROUPS, TreatmentRule, learn_rule
from fucbcore.inference.sample import Mask, Sample, codes_of, make_sample
from fucbcore.inference.scores import Linearised
from fucbcore.inference.tilting import TiltableLaw, apart
from fucbcore.inference.trees import everyone

FEWEST_OUTCOMES = 5  # of each arm
MOST_CATEGORIES = 255
_UNANSWERED = -1  # in place of the arm of a subject with no outcome


class Assigned(NamedTuple):
    """The subjects of an experiment, with a row for each.

    `x` is as a policy sees it, a missing `outcome` is NaN, and `chance` is that of the arm given.
    """

    x: Array
    arm: Keys
    outcome: Array
    chance: Array


class Compared:
    """The arms' values in one group of subjects. They are scores, so higher is better."""

    def __init__(
        self, arms: Sequence[Sequence[TiltableLaw]], covariances: Array, counts: Sequence[int]
    ) -> None:
        self._arms, self._covariances, self.counts = arms, covariances, counts
        self.values = self._intervals(TAIL)
        self.errors = [arm[0].linear.se for arm in arms]
        self.pairs = [(a, b) for b, a in itertools.combinations(range(len(arms)), 2)]

    def _intervals(self, tail: float) -> list[Interval]:
        """Return each arm's interval, which spans those of its smooth and its sharp influence."""
        found = ([form.interval(tail) for form in arm] for arm in self._arms)
        return [Interval(a.value, min(a.low, b.low), max(a.high, b.high)) for a, b in found]

    def _correlation(self, a: int, b: int) -> float:
        spread = math.sqrt(self._covariances[a, a] * self._covariances[b, b])
        return float(self._covariances[a, b] / spread) if spread else 0.0

    def lead(self, a: int, b: int) -> tuple[Interval, float]:
        """Return the interval for the lead of arm a over arm b, and its standard error."""
        correlation, first, second = self._correlation(a, b), self.errors[a], self.errors[b]
        variance = first**2 + second**2 - 2 * correlation * first * second
        return apart(self.values[a], self.values[b], correlation), math.sqrt(max(variance, 0))

    @property
    def arms_differ(self) -> bool:
        """Whether some two arms are shown to differ, after allowing for the number of pairs."""
        wide = self._intervals(TAIL / len(self.pairs)) if len(self.pairs) > 1 else self.values
        leads = (apart(wide[a], wide[b], self._correlation(a, b)) for a, b in self.pairs)
        rounding = 1e-9 * max(abs(one.value) for one in wide)
        return any(lead.low > rounding or lead.high < -rounding for lead in leads)


class Advice(NamedTuple):
    """The rule to recommend: the learned one if it beats every single arm, or else the best arm."""

    rule: TreatmentRule
    gain: Interval  # of the learned rule over the best arm, held out

    @property
    def is_personal(self) -> bool:
        """Whether the learned rule is shown to beat every single arm."""
        return self.gain.low > 0


def _standing_for_all(rows: Sample) -> Sample:
    """Return the rows with chances scaled so that each arm's weights add up to those of all."""
    has_arm = rows.arm != _UNANSWERED
    totals = np.bincount(rows.arm[has_arm], rows.arm_weight[has_arm], rows.arms)
    return rows._replace(chance=rows.chance * (totals / rows.weight.sum())[rows.arm])


class Experiment:
    """The analysis of an adaptive experiment: it compares the arms and learns a rule.

    The last covariates are categories, with `categories` values each. Each arm must have
    `FEWEST_OUTCOMES`. Subjects with no outcome still count for their covariates.
    """

    def __init__(
        self, functional: Functional, assigned: Assigned, categories: Sequence[int], arms: int
    ) -> None:
        self._functional = functional
        self._categories = categories if max(categories, default=0) <= MOST_CATEGORIES else ()
        self._order = np.random.default_rng(0).permutation(len(assigned.arm))
        x, arm, outcome, chance = Assigned._make(column[self._order] for column in assigned)
        self._is_answered = ~np.isnan(outcome)
        self.sample = make_sample(
            self._coded(x),
            self._categories,
            np.where(self._is_answered, arm, _UNANSWERED),
            outcome,
            chance=chance,
        )._replace(arms=arms)
        answered = self.sample.take(self._is_answered)
        weight = (np.bincount(arm) / np.bincount(answered.arm))[answered.arm]
        self._answered = _standing_for_all(answered._replace(weight=weight / weight.mean()))
        # With its own ends among the levels, no arm's outcome is spread across a gap to another's.
        ends = [np.quantile(answered.outcome[answered.arm == arm], [0, 1]) for arm in range(arms)]
        self._levels = np.union1d(levels_of(answered.outcome, functional), ends)
        if len(self._levels) == 1:
            self._levels = np.union1d(self._levels, functional.support)

    def _coded(self, x: Array) -> Array:
        """Return the covariates with each category as its number, and not as a place in [0, 1]."""
        first = x.shape[1] - len(self._categories)
        return np.hstack([x[:, :first], np.floor(x[:, first:] * self._categories)])

    @cached_property
    def _model(self) -> LawRegression:
        learning = self._answered.learning_rows()
        return LawRegression(learning, Features(learning), self._levels)

    @cached_property
    def _fitting(self) -> CrossFitting:
        return CrossFitting(self._functional, self._answered, self._model)

    def _expected(self, inside: Mask, influences: Array) -> Array:
        """Predict each arm's influence for the rows `inside`, centred within each fold.

        Each row's prediction is from a model that was fitted without it.
        """
        folds, answered = self._fitting.folds, np.flatnonzero(self._is_answered)
        fold = np.arange(self.sample.size) % len(folds)
        for number, one in enumerate(folds):
            fold[answered[one.rows]] = number
        expected = np.zeros((self.sample.size, self.sample.arms))
        for number, one in enumerate(folds):
            if (own := inside & (fold == number)).any():
                trend = one.model.trend(self.sample.take(own), influences)
                expected[own] = trend - trend.mean(axis=0)
        return expected[inside]

    def compare(self, group: Mask | None = None, *, adjust: bool = True) -> Compared | None:
        """Compare the arms in a group of subjects, or return None if an arm has too few."""
        inside = np.ones(self.sample.size, dtype=bool) if group is None else group[self._order]
        rows = self.sample.take(inside)
        counts = np.bincount(rows.arm[rows.arm != _UNANSWERED], minlength=rows.arms).tolist()
        if min(counts) < FEWEST_OUTCOMES:
            return None
        rows = _standing_for_all(rows)
        # A quantile's influence is smoothed so that no nearby jump is missed, but that hides some
        # of its noise. So an interval spans that of a sharper influence too.
        (smooth, scores), (sharp, _) = (
            self._tilted(rows, inside if adjust else None, counts, sharpness)
            for sharpness in (1, 5)
        )
        return Compared(list(zip(smooth, sharp, strict=True)), np.cov(scores), counts)

    def _tilted(
        self, rows: Sample, inside: Mask | None, counts: Sequence[int], sharpness: float
    ) -> tuple[list[TiltableLaw], Array]:
        """Return each arm's law, ready to give an interval, and the rows' scores by arm."""
        expansion = Linearised(self._functional, rows, self._levels, sharpness)
        expected = np.zeros((rows.size, rows.arms))
        if inside is not None and rows.scales:
            expected = self._expected(inside, expansion.influences)
        scores, arms = expansion.scores(rows, expected).T, []
        for arm, (masses, size) in enumerate(expansion.laws):
            linear = mean_of(scores[arm], rows, counts[arm])
            expanded = expansion.influences[arm], float(expansion.values[arm])
            law = self._levels, masses, size, size * sharpness**2
            arms.append(TiltableLaw(self._functional, *law, *expanded, linear))
        return arms, scores

    def advise(self, compared: Compared) -> Advice:
        """Return the rule to recommend, given the arms as `compared` among all subjects."""
        best = TreatmentRule(
            [everyone(self.sample)], [int(np.argmax([v.value for v in compared.values]))]
        )
        if not self.sample.scales:
            return Advice(best, Interval(0.0, 0.0, 0.0))
        advice = Advice(best, self._fitting.rule_gains(MOST_GROUPS).over_best_arm)
        if not advice.is_personal:
            return advice
        learning = self._answered.learning_rows()
        return advice._replace(
            rule=learn_rule(self._functional, self._model, learning, MOST_GROUPS)[0]
        )

    def arms_under(self, rule: TreatmentRule, x: Array) -> Keys:
        """Return the arm that a rule gives each row of `x`, which may be new subjects."""
        codes = codes_of(self._coded(x), self.sample.scales)
        return rule.assign(self.sample._replace(codes=codes, arm=np.zeros(len(x), np.int64)))
