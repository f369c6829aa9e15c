"""A short rule for who gets which arm: a tree of differences, cut back to what pays."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.functionals import Functional
from fucbcore.inference.law_regression import LawRegression
from fucbcore.inference.sample import Sample, Scale
from fucbcore.inference.scores import scores_in
from fucbcore.inference.trees import Group, GroupNode, Grower, locate, members

MOST_GROUPS = 8
CUT_LEVEL = 0.1
_FEWEST = 5  # rows of each arm in a group
_WORTH_A_GROUP = 1.5  # standard errors of its gain
_SLIGHT = 0.01  # of the whole gain: not worth a group, however sure


class TreatmentRule(NamedTuple):
    """Groups that hold every subject once, and the arm that each group gets."""

    groups: Sequence[Group]
    arms: Sequence[int]

    def assign(self, sample: Sample) -> Keys:
        """Return the arm that the rule gives each row."""
        return np.take(self.arms, locate(self.groups, sample))


def _union(first: Group, second: Group, scales: Sequence[Scale]) -> Group | None:
    """Return two groups as one, if they differ on one covariate alone and leave no gap there."""
    differing = [
        k for k, pair in enumerate(zip(first, second, strict=True)) if np.any(np.diff(pair, axis=0))
    ]
    if len(differing) != 1:
        return None
    (k,) = differing
    either = first[k] | second[k]
    if scales[k].cuts is not None and np.diff(np.flatnonzero(either)).max() > 1:
        return None
    return (*first[:k], either, *first[k + 1 :])


def _joined(rule: TreatmentRule, scales: Sequence[Scale]) -> TreatmentRule:
    """Return the same rule with neighbouring groups that get the same arm made into one."""
    for i, j in itertools.combinations(range(len(rule.groups)), 2):
        if rule.arms[i] == rule.arms[j] and (
            union := _union(rule.groups[i], rule.groups[j], scales)
        ):
            groups = [union if k == i else group for k, group in enumerate(rule.groups) if k != j]
            return _joined(TreatmentRule(groups, [*rule.arms[:j], *rule.arms[j + 1 :]]), scales)
    return rule


class _Pruner:
    """Cuts a tree of groups back to those whose own arm gains enough.

    Scores are those of the tree's own leaves, so that closing a node changes only arms.
    """

    def __init__(
        self, tree: GroupNode, functional: Functional, model: LawRegression, sample: Sample
    ) -> None:
        self._tree, self._scales = tree, sample.scales
        self._closed: set[GroupNode] = set()
        self._sums: dict[GroupNode, Array] = {}
        self._products: dict[GroupNode, Array] = {}
        for node in tree.nodes():
            if node.children:
                left, right = node.children
                self._sums[node] = self._sums[left] + self._sums[right]
                self._products[node] = self._products[left] + self._products[right]
            else:
                rows = sample.take(members(node.group, sample))
                scores = scores_in(functional, model, rows)
                weighted = (scores - scores.mean(axis=1, keepdims=True)) * rows.weight[:, None]
                self._sums[node], self._products[node] = weighted.sum(axis=0), weighted.T @ weighted

    def _ends(self, node: GroupNode) -> list[GroupNode]:
        """Return the groups into which a node is still cut."""
        if node in self._closed or not node.children:
            return [node]
        return [end for child in node.children for end in self._ends(child)]

    def _arm(self, node: GroupNode) -> int:
        return int(self._sums[node].argmax())

    def _gain(self, node: GroupNode) -> tuple[float, float]:
        """Return what a node's groups gain over one arm for them all, and its standard error."""
        gain = variance = 0.0
        for end in self._ends(node):
            change = np.subtract(*np.eye(len(self._sums[end]))[[self._arm(end), self._arm(node)]])
            gain += change @ self._sums[end]
            variance += change @ self._products[end] @ change
        return gain, max(variance, 0) ** 0.5

    def _rule(self) -> TreatmentRule:
        ends = self._ends(self._tree)
        return _joined(
            TreatmentRule([end.group for end in ends], list(map(self._arm, ends))), self._scales
        )

    def prune(self, most_groups: int) -> TreatmentRule:
        """Close nodes that gain too little, then the weakest until few enough remain."""
        *inner, root = self._tree.nodes()
        whole = self._gain(root)[0]
        for node in inner:
            gain, error = self._gain(node)
            if gain <= max(_WORTH_A_GROUP * error, _SLIGHT * whole):
                self._closed.add(node)
        while len((rule := self._rule()).groups) > most_groups:
            still_open = (node for node in self._tree.nodes() if len(self._ends(node)) > 1)
            self._closed.add(
                min(still_open, key=lambda node: self._gain(node)[0] / (len(self._ends(node)) - 1))
            )
        return rule


def learn_rule(
    functional: Functional, model: LawRegression, sample: Sample, most_groups: int
) -> tuple[TreatmentRule, GroupNode]:
    """Return a rule, and the tree of all differences between arms that it was cut back from."""
    scores = functools.partial(scores_in, functional, model)
    tree = Grower(scores, CUT_LEVEL, fewest=_FEWEST, for_gain=True).grow(sample)
    return _Pruner(tree, functional, model, sample).prune(most_groups), tree
