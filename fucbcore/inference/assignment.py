"""Each row's chance of its arm: within strata, or within groups whose arm shares differ."""

from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.inference.sample import Mask, Sample
from fucbcore.inference.trees import Group, Grower

LEVEL = 0.01
_LEAST_SHARE = 0.02


class Imbalance(NamedTuple):
    """Groups with different arm shares. There is one if the chances account for all the shares."""

    groups: list[Group]
    p_value: float


def _totals_by(group: Keys, sample: Sample, weights: Array) -> Array:
    size = (int(group.max()) + 1) * sample.arms
    totals = np.bincount(group * sample.arms + sample.arm, weights, size)
    return totals.astype(float).reshape(-1, sample.arms)


def shares_by(group: Keys, sample: Sample) -> Array:
    """A row of arm shares for each group."""
    totals = _totals_by(group, sample, sample.weight)
    return totals / totals.sum(axis=1, keepdims=True)


def lacks_overlap(shares: Array, sample: Sample) -> Mask:
    """Where an arm is all but absent, even for an arm that is rare everywhere."""
    overall = np.bincount(sample.arm, sample.weight) / sample.weight.sum()
    return shares < np.minimum(_LEAST_SHARE, overall / 10)


def balanced(sample: Sample, group: Keys) -> Sample:
    """With chances rescaled so that, within each group, every arm stands for the whole group."""
    stands_for = _totals_by(group, sample, sample.arm_weight)[group, sample.arm]
    excess = stands_for / np.bincount(group, sample.weight)[group]
    return sample._replace(chance=sample.chance * excess)


def find_imbalance(sample: Sample) -> Imbalance:
    overall = np.bincount(sample.arm, sample.weight) / sample.weight.sum()

    def scores(rows: Sample) -> Array:
        """With the right chances, their means are the same in every group."""
        return np.diag(overall)[rows.arm] / rows.chance[:, None]

    tree = Grower(scores, LEVEL).grow(sample.learning_rows())
    return Imbalance([leaf.group for leaf in tree.leaves()], tree.p_value)
