"""Scoring each row with a model and a rule that were learned without it."""

import math
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import Unsupported
from fucbcore.functionals import Functional
from fucbcore.inference import intervals
from fucbcore.inference.intervals import Interval, ScoreMean, cluster_errors, difference, mean_of
from fucbcore.inference.law_regression import LawRegression
from fucbcore.inference.rules import learn_rule
from fucbcore.inference.sample import Sample
from fucbcore.inference.scores import Linearised, scores_in
from fucbcore.inference.trees import Group, members

FOLDS = 5
# A small trial is dealt into folds several times, so that no finding hangs on one deal.
_DEALS, _SMALL = 3, 30_000


class _Fold(NamedTuple):
    """The numbers of the held-out `rows`, the other rows, and the model fitted to those."""

    rows: Keys
    training: Sample
    model: LawRegression


class RuleGains(NamedTuple):
    """What a learned rule gains on held-out rows, over the best arm and over a random one."""

    over_best_arm: Interval
    p_value: float
    over_uniform: ScoreMean


class CrossFitting:
    """A sample dealt into folds, each with an outcome model that was fitted to the others.

    `model` lends its features and levels to the folds' own models.
    """

    def __init__(self, functional: Functional, sample: Sample, model: LawRegression) -> None:
        self._functional, self.sample, self._model = functional, sample, model
        self.folds = self._deal(0)

    def _deal(self, seed: int) -> list[_Fold]:
        """Deal the clusters into folds at random, and fit each fold's model."""
        fold, folds = self.sample.folds(FOLDS, np.random.default_rng(seed)), []
        for number in np.unique(fold):
            training = self.sample.take(fold != number).learning_rows()
            if len(np.unique(training.arm)) < training.arms:
                raise Unsupported("Some arm is in too few clusters to hold any of them out.")
            model = LawRegression(training, self._model.features, self._model.levels)
            folds.append(_Fold(np.flatnonzero(fold == number), training, model))
        return folds

    def group_scores(self, group: Group) -> tuple[Sample, Array, list[ScoreMean]]:
        """Return a group's rows, their scores and the arms' values there.

        No row helps to predict itself.
        """
        sample, inside = self.sample, members(group, self.sample)
        rows, expected = sample.take(inside), np.zeros((sample.size, sample.arms))
        expansion = Linearised(self._functional, rows, self._model.levels)
        for held_out, _, model in self.folds:
            if len(own := held_out[inside[held_out]]):
                trend = model.trend(sample.take(own), expansion.influences)
                expected[own] = trend - np.average(trend, axis=0, weights=sample.weight[own])
        scores = expansion.scores(rows, expected[inside])
        each = zip(scores.T, rows.clusters_by_arm().tolist(), expansion.doubts(), strict=True)
        return rows, scores, [mean_of(own, rows, count, doubts) for own, count, doubts in each]

    def _gains(self, folds: list[_Fold], most_groups: int) -> tuple[list[ScoreMean], float]:
        """Return the rule's gain over each arm and then over a random one, and the rules' discord.

        Each fold helps to learn the others' rules, so the folds' errors are correlated. By Efron
        and Stein's inequality, that adds to a gain's variance no more than the discord, which
        measures how far the folds' rules disagree.
        """
        sample, everybody = self.sample, np.arange(self.sample.size)
        scores, own = np.zeros((sample.size, sample.arms)), np.zeros(sample.size, dtype=np.int64)
        choices = []
        for held_out, training, model in folds:
            rule, _ = learn_rule(self._functional, model, training, most_groups)
            choices.append(rule.assign(sample))
            own[held_out] = choices[-1][held_out]
            for group in rule.groups:
                if len(rows := held_out[members(group, sample)[held_out]]):
                    learned = training.take(members(group, training))
                    scores[rows] = scores_in(self._functional, model, learned, sample.take(rows))
        chosen = scores[everybody, choices]
        discord = sum(np.sum(cluster_errors(one, sample) ** 2) for one in chosen - chosen.mean(0))
        rivals, clusters = [*scores.T, scores.mean(axis=1)], int(sample.clusters_by_arm().min())
        gains = (difference(scores[everybody, own], rival) for rival in rivals)
        return [mean_of(gain, sample, clusters) for gain in gains], discord

    def rule_gains(self, most_groups: int) -> RuleGains:
        """Return what a rule of at most this many groups gains on held-out rows."""
        further = map(self._deal, range(1, _DEALS if self.sample.size < _SMALL else 1))
        deals = [self._gains(folds, most_groups) for folds in (self.folds, *further)]
        discord = float(np.mean([one for _, one in deals]))
        gains = list(map(intervals.averaged, zip(*(means for means, _ in deals), strict=True)))
        wider = [
            gain._replace(se=math.sqrt(gain.se**2 + min(discord, gain.se**2))) for gain in gains
        ]
        # The lower end must clear every arm, which leaves room for the correlation.
        low = intervals.smallest(gains[:-1]).low
        over_best_arm = intervals.smallest(wider[:-1])._replace(low=low)
        return RuleGains(over_best_arm, max(gain.p_value for gain in gains[:-1]), wider[-1])
