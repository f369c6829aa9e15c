"""Rows that were assigned at random, with their covariates coded for cutting into groups."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array, Keys

Mask = NDArray[np.bool_]
_MOST_CODES = 64
_MOST_LEARNED_FROM, _FEWEST_LEARNED_FROM = 200_000, 100  # rows in all, and of each arm


class Scale(NamedTuple):
    """How a covariate is coded: by its category, or by the number of `cuts` at or below it."""

    size: int
    cuts: Array | None = None


def roundest(above: float, up_to: float) -> float:
    """Return the number with the fewest digits in (above, up_to]."""
    if above < 0 <= up_to:
        return 0.0
    first = -math.floor(math.log10(max(abs(above), abs(up_to))))
    for digits in range(first, first + 16):
        for candidate in (round((above + up_to) / 2, digits), round(up_to, digits)):
            if above < candidate <= up_to:
                return candidate
    return up_to


def continuous_scale(values: Array) -> Scale:
    """Return a scale whose cuts are round numbers, at about equal shares of the values."""
    marks = np.unique(values)
    if len(marks) > _MOST_CODES:
        marks = np.unique(np.quantile(values, np.linspace(0, 1, _MOST_CODES), method="lower"))
    cuts = np.array(list(map(roundest, marks[:-1].tolist(), marks[1:].tolist())))
    return Scale(len(cuts) + 1, cuts)


class Sample(NamedTuple):
    """The rows of a trial or an experiment, in which a higher `outcome` is better.

    `chance` is each row's probability of the arm that it got, and `weight` is how many people it
    stands for. Rows of different clusters are independent.
    """

    scales: Sequence[Scale]
    arms: int
    is_clustered: bool
    x: Array
    codes: NDArray[np.uint8]
    arm: Keys
    outcome: Array
    chance: Array
    weight: Array
    cluster: Keys
    stratum: Keys

    @property
    def size(self) -> int:
        return len(self.arm)

    @property
    def arm_weight(self) -> Array:
        """The weights with which each arm's rows stand for everyone."""
        return self.weight / self.chance

    def take(self, rows: Keys | Mask | slice) -> "Sample":
        """Return the sample of some of the rows."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)  # once, and not for each column
        columns: Sequence[Any] = self[3:]
        return Sample(*self[:3], *(column[rows] for column in columns))

    def learning_rows(self) -> "Sample":
        """Return the rows to learn a model from: the first of many, with enough of every arm."""
        if self.size <= _MOST_LEARNED_FROM:
            return self
        is_kept = np.arange(self.size) < _MOST_LEARNED_FROM
        for arm in range(self.arms):
            is_kept[np.flatnonzero(self.arm == arm)[:_FEWEST_LEARNED_FROM]] = True
        return self.take(is_kept)

    def clusters_by_arm(self) -> Keys:
        """Return the number of clusters in each arm, or of rows if there are no clusters."""
        pairs = np.unique(self.cluster * self.arms + self.arm) if self.is_clustered else self.arm
        return np.bincount(pairs % self.arms, minlength=self.arms)

    def folds(self, count: int, rng: np.random.Generator) -> Keys:
        """Return each row's fold. Clusters stay whole, and each arm is dealt out evenly."""
        _, first, cluster = np.unique(self.cluster, return_index=True, return_inverse=True)
        order = np.lexsort([rng.random(len(first)), self.arm[first]])
        return np.argsort(order)[cluster] % count


def codes_of(x: Array, scales: Sequence[Scale]) -> NDArray[np.uint8]:
    """Return the code of each covariate's value on its scale."""
    codes = np.empty(x.shape, dtype=np.uint8)
    for column, (values, scale) in enumerate(zip(x.T, scales, strict=True)):
        cuts = scale.cuts
        codes[:, column] = values if cuts is None else np.searchsorted(cuts, values, side="right")
    return codes


def make_sample(
    x: Array,
    levels: Sequence[int],
    arm: Keys,
    outcome: Array,
    *,
    chance: Array | None = None,
    weight: Array | None = None,
    cluster: Keys | None = None,
    stratum: Keys | None = None,
) -> Sample:
    """Return a sample with its covariates coded, and defaults for the design that is not given.

    `x` has continuous covariates, then categories numbered from 0, with `levels` values each. The
    rows must be in random order, since large samples are learned from their first rows.
    """
    size, continuous = len(arm), x.shape[1] - len(levels)
    scales = [*map(continuous_scale, x.T[:continuous]), *map(Scale, levels)]
    weight = np.ones(size) if weight is None else weight / weight.mean()
    return Sample(
        scales,
        int(arm.max()) + 1,
        cluster is not None,
        x,
        codes_of(x, scales),
        arm,
        outcome,
        (np.bincount(arm, weight) / size)[arm] if chance is None else chance,
        weight,
        np.arange(size) if cluster is None else cluster,
        np.zeros(size, dtype=np.int64) if stratum is None else stratum,
    )
