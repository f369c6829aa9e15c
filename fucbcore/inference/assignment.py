"""Each row's chance of its arm: within strata, or within groups whose arm shares differ."""

from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.inference.sample import Mask, Sample
from fucbcore.inference.trees import Group, Grower

LEVEL = 0.01
_LEAST_SHARE = 0.02


class Imbalance(NamedTuple):
    """Groups of rows with different arm shares, and the p-value of the first cut between them.

    There is only one group if the stated chances account for all the shares.
    """

    groups: list[Group]
    p_value: float


def _totals_by(group: Keys, sample: Sample, weights: Array) -> Array:
    """Return the sum of the weights in each group and arm."""
    size = (int(group.max()) + 1) * sample.arms
    totals = np.bincount(group * sample.arms + sample.arm, weights, size)
    return totals.astype(float).reshape(-1, sample.arms)


def shares_by(group: Keys, sample: Sample) -> Array:
    """Return each arm's weighted share of each group, with a row for each group."""
    totals = _totals_by(group, sample, sample.weight)
    return totals / totals.sum(axis=1, keepdims=True)


def lacks_overlap(shares: Array, sample: Sample) -> Mask:
    """Return which arms are all but absent from which groups, allowing for arms that are rare."""
    overall = np.bincount(sample.arm, sample.weight) / sample.weight.sum()
    return shares < np.minimum(_LEAST_SHARE, overall / 10)


def balanced(sample: Sample, group: Keys) -> Sample:
    """Return the sample with chances rescaled so that, in each group, each arm stands for all."""
    stands_for = _totals_by(group, sample, sample.arm_weight)[group, sample.arm]
    excess = stands_for / np.bincount(group, sample.weight)[group]
    return sample._replace(chance=sample.chance * excess)


def find_imbalance(sample: Sample) -> Imbalance:
    """Search for groups of rows whose arm shares depart from their stated chances."""
    overall = np.bincount(sample.arm, sample.weight) / sample.weight.sum()

    def scores(rows: Sample) -> Array:
        """Return scores whose means are the same in every group if the chances are right."""
        return np.diag(overall)[rows.arm] / rows.chance[:, None]

    tree = Grower(scores, LEVEL).grow(sample.learning_rows())
    return Imbalance([leaf.group for leaf in tree.leaves()], tree.p_value)
