"""What a trial shows about one functional: its arms' values, and whether personalising helps.

All values are scores, so higher is better. A rule's value is the share-weighted sum over its groups
of the functional of each group's law, and a single arm is set against it in those same groups.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.functionals import Functional
from fucbcore.functionals.levels import levels_of
from fucbcore.inference import intervals
from fucbcore.inference.cross_fitting import CrossFitting
from fucbcore.inference.intervals import Interval, ScoreMean, difference, mean_of
from fucbcore.inference.law_regression import Features, LawRegression
from fucbcore.inference.rules import CUT_LEVEL, MOST_GROUPS, TreatmentRule, learn_rule
from fucbcore.inference.sample import Sample
from fucbcore.inference.trees import Group, everyone


class GroupValues(NamedTuple):
    """One group of a rule: its share of the subjects, its arm, and every arm's value."""

    group: Group
    share: float
    rows: int
    arm: int
    values: Sequence[ScoreMean]


class Findings(NamedTuple):
    """All that a trial shows about one functional."""

    values: Sequence[ScoreMean]
    best_arm: int
    leads: Sequence[ScoreMean]  # of the best arm over each arm
    rule_gain: Interval  # of the learned rule over the best single arm, held out
    p_value: float  # of that gain
    choice_gain: Interval  # of the best arm or the rule over equal randomisation
    rule: Sequence[GroupValues]
    alike: Sequence[Group]  # within each, the arms' differences are not seen to vary
    model: LawRegression

    @property
    def heterogeneous(self) -> bool:
        """Whether the learned rule is shown to beat every single arm."""
        return self.rule_gain.low > 0

    @property
    def arms_differ(self) -> bool:
        """Whether some two arms are shown to differ, after allowing for the number of pairs."""
        pairs = math.comb(len(self.leads), 2)
        return pairs * min(lead.p_value for lead in self.leads) < 2 * intervals.TAIL


def _described(fitting: CrossFitting, rule: TreatmentRule) -> list[GroupValues]:
    """Return the arms' values in each group of a rule, with the largest group first."""
    described = []
    for group, arm in zip(*rule, strict=True):
        rows, _, values = fitting.group_scores(group)
        share = float(rows.weight.sum() / fitting.sample.weight.sum())
        described.append(GroupValues(group, share, rows.size, arm, values))
    return sorted(described, key=lambda group: -group.share)


def _of_arms(fitting: CrossFitting, model: LawRegression) -> tuple[Findings, list[ScoreMean]]:
    """Return the findings as if no rule could help, and each arm's gain over a random one."""
    sample, group = fitting.sample, everyone(fitting.sample)
    (_, scores, values), clusters = fitting.group_scores(group), sample.clusters_by_arm()
    best = int(np.argmax([value.value for value in values]))
    doubts = np.array([(value.slack, value.unseen) for value in values])
    between = np.hypot(doubts, doubts[best])
    between[best] = 0
    leads = [
        mean_of(difference(scores[:, best], own), sample, min(count, clusters[best]), both)
        for own, count, both in zip(scores.T, clusters, between, strict=True)
    ]
    gains = [
        mean_of(difference(own, scores.mean(axis=1)), sample, clusters.min(), between.mean(0))
        for own in scores.T
    ]
    rule, nothing = [GroupValues(group, 1.0, sample.size, best, values)], Interval(0.0, 0.0, 0.0)
    choice_gain = intervals.largest(gains)
    return Findings(values, best, leads, nothing, 1.0, choice_gain, rule, [group], model), gains


def analyse(functional: Functional, sample: Sample, most_groups: int = MOST_GROUPS) -> Findings:
    """Estimate each arm's value, and test whether a rule of a few groups beats every arm."""
    learning = sample.learning_rows()
    model = LawRegression(learning, Features(learning), levels_of(sample.outcome, functional))
    fitting = CrossFitting(functional, sample, model)
    found, over_uniform = _of_arms(fitting, model)
    if not sample.scales:
        return found
    gains = fitting.rule_gains(most_groups)
    found = found._replace(
        rule_gain=gains.over_best_arm,
        p_value=gains.p_value,
        choice_gain=intervals.largest([*over_uniform, gains.over_uniform]),
    )
    rule, tree = learn_rule(functional, model, learning, most_groups)
    if found.heterogeneous or tree.p_value < CUT_LEVEL:
        found = found._replace(alike=[leaf.group for leaf in tree.leaves()])
    return found._replace(rule=_described(fitting, rule)) if found.heterogeneous else found
