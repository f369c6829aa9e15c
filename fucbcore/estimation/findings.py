"""What a trial shows about one functional: its arms' values, and whether personalising helps.

All values are scores, so higher is better. A rule's value is the share-weighted sum over its groups
of the functional of each group's law, and a single arm is set against it in those same groups.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.checks import Unsupported
from fucbcore.estimation import intervals
from fucbcore.estimation.intervals import Interval, Mean, cluster_errors, mean_of
from fucbcore.estimation.levels import levels_of
from fucbcore.estimation.regression import Features, Regression
from fucbcore.estimation.rules import CUT_LEVEL, MOST_GROUPS, Rule, learn_rule
from fucbcore.estimation.sample import Sample
from fucbcore.estimation.scores import Linearised, scores_in
from fucbcore.estimation.trees import Group, everyone, members
from fucbcore.functionals import Functional
from fucbcore.grids import Keys
from fucbcore.laws import Array

FOLDS = 5


class GroupValues(NamedTuple):
    group: Group
    share: float
    rows: int
    arm: int
    values: Sequence[Mean]


class Findings(NamedTuple):
    values: Sequence[Mean]
    best_arm: int
    leads: Sequence[Mean]  # of the best arm over each arm
    arms_differ: bool
    rule_gain: Interval  # of the learned rule over the best single arm, held out
    p_value: float  # of that gain
    choice_gain: Interval  # of the best arm or the rule over equal randomisation
    rule: Sequence[GroupValues]
    alike: Sequence[Group]  # within each, the arms' differences are not seen to vary
    model: Regression

    @property
    def heterogeneous(self) -> bool:
        return self.rule_gain.low > 0


class _Fold(NamedTuple):
    rows: Keys
    training: Sample
    model: Regression


def _folds(sample: Sample, features: Features, levels: Array) -> list[_Fold]:
    fold, folds = sample.folds(FOLDS, np.random.default_rng(0)), []
    for number in np.unique(fold):
        training = sample.take(fold != number).learning_rows()
        if len(np.unique(training.arm)) < sample.arms:
            raise Unsupported("Some arm is in too few clusters to hold any of them out.")
        model = Regression(training, features, levels)
        folds.append(_Fold(np.flatnonzero(fold == number), training, model))
    return folds


def _group_scores(
    functional: Functional, sample: Sample, folds: Sequence[_Fold], group: Group
) -> tuple[Sample, Array]:
    """The group's rows, and their scores. No row's outcome helps to predict itself."""
    inside = members(group, sample)
    rows, expected = sample.take(inside), np.zeros((sample.size, sample.arms))
    expansion = Linearised(functional, rows, folds[0].model.levels)
    for held_out, _, model in folds:
        if len(own := held_out[inside[held_out]]):
            trend = model.trend(sample.take(own), expansion.influences)
            expected[own] = trend - np.average(trend, axis=0, weights=sample.weight[own])
    return rows, expansion.scores(rows, expected[inside])


def _values(rows: Sample, scores: Array) -> list[Mean]:
    return list(map(mean_of, scores.T, itertools.repeat(rows), rows.clusters_by_arm().tolist()))


def _held_out_gains(
    functional: Functional, sample: Sample, folds: Sequence[_Fold], most_groups: int
) -> list[Mean]:
    """The learned rule's gain over each arm, and last over equal randomisation."""
    scores, choices = np.zeros((sample.size, sample.arms)), []
    own = np.zeros(sample.size, dtype=np.int64)
    for held_out, training, model in folds:
        rule, _ = learn_rule(functional, model, training, most_groups)
        choices.append(rule.assign(sample))
        own[held_out] = choices[-1][held_out]
        for group in rule.groups:
            if len(rows := held_out[members(group, sample)[held_out]]):
                learned_from = training.take(members(group, training))
                scores[rows] = scores_in(functional, model, learned_from, sample.take(rows))

    # Each fold helps to learn the others' rules, so folds' errors are correlated. By Efron and
    # Stein's inequality, that adds at most the variance of the rules' disagreement.
    everybody = np.arange(sample.size)
    chosen = scores[everybody, choices]
    added = sum(np.sum(cluster_errors(apart, sample) ** 2) for apart in chosen - chosen.mean(0))
    clusters = int(sample.clusters_by_arm().min())
    rivals = [*scores.T, scores.mean(axis=1)]
    gains = [mean_of(scores[everybody, own] - rival, sample, clusters) for rival in rivals]
    return [gain._replace(se=math.sqrt(gain.se**2 + min(added, gain.se**2))) for gain in gains]


def analyse(functional: Functional, sample: Sample, most_groups: int = MOST_GROUPS) -> Findings:
    learning, levels = sample.learning_rows(), levels_of(sample.outcome, functional)
    features = Features(learning)
    folds, model = _folds(sample, features, levels), Regression(learning, features, levels)
    scores = _group_scores(functional, sample, folds, everyone(sample))[1]
    values, clusters = _values(sample, scores), sample.clusters_by_arm()
    best = int(np.argmax([value.value for value in values]))
    leads = [
        mean_of(scores[:, best] - own, sample, min(count, clusters[best]))
        for own, count in zip(scores.T, clusters, strict=True)
    ]
    pairs = math.comb(sample.arms, 2)
    arms_differ = min(lead.p_value for lead in leads) * pairs < 2 * intervals.TAIL
    over_uniform = [mean_of(own - scores.mean(axis=1), sample, clusters.min()) for own in scores.T]

    rule = [GroupValues(everyone(sample), 1.0, sample.size, best, values)]
    gain, p_value, alike = Interval(0.0, 0.0, 0.0), 1.0, [everyone(sample)]
    if sample.scales:
        *gains, rule_over_uniform = _held_out_gains(functional, sample, folds, most_groups)
        gain, p_value = intervals.smallest(gains), max(gain.p_value for gain in gains)
        over_uniform.append(rule_over_uniform)
        learned, tree = learn_rule(functional, model, learning, most_groups)
        if gain.low > 0 or tree.p_value < CUT_LEVEL:
            alike = [leaf.group for leaf in tree.leaves()]
        if gain.low > 0:
            rule = _described(functional, sample, folds, learned)
    choice_gain = intervals.largest(over_uniform)
    return Findings(
        values, best, leads, arms_differ, gain, p_value, choice_gain, rule, alike, model
    )


def _described(
    functional: Functional, sample: Sample, folds: Sequence[_Fold], rule: Rule
) -> list[GroupValues]:
    described = []
    for group, arm in zip(*rule, strict=True):
        rows, scores = _group_scores(functional, sample, folds, group)
        share = float(rows.weight.sum() / sample.weight.sum())
        described.append(GroupValues(group, share, rows.size, arm, _values(rows, scores)))
    return sorted(described, key=lambda group: -group.share)
