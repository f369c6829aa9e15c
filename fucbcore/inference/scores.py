"""Doubly robust scores: for each row and arm, a number whose mean is that arm's value."""

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import influence, scores_of_laws, slack, spread, unseen
from fucbcore.inference.law_regression import LawRegression
from fucbcore.inference.sample import Sample

_SECONDS = 0.02  # a functional that would take longer on the rows is taken on the levels


def masses_of(outcomes: Array, weights: Array, levels: Array) -> Array:
    """Return the law of weighted outcomes, as a probability for each level."""
    return np.asarray(weights @ spread(outcomes, levels)) / weights.sum()


def plug_in(functional: Functional, outcomes: Array, weights: Array, levels: Array) -> float:
    """Return the functional's score of weighted outcomes."""
    if functional.value_seconds(len(outcomes)) > _SECONDS:
        masses = masses_of(outcomes, weights, levels)
        return float(scores_of_laws(functional, levels, masses[None])[0])
    order = np.argsort(outcomes)
    return functional.score(outcomes[order], weights[order] / weights.max())


class Linearised:
    """The functional of each arm's law in a group of rows, and its first-order expansion there.

    The expansion holds for other rows of that group too, which is how they are scored held out.
    `sharpness` narrows the band over which influence is smoothed.
    """

    def __init__(
        self, functional: Functional, group: Sample, levels: Array, sharpness: float = 1
    ) -> None:
        self._functional, self._levels, self.laws = functional, levels, []
        self.values = np.empty(group.arms)
        for arm in range(group.arms):
            outcomes, weights = (c[group.arm == arm] for c in (group.outcome, group.arm_weight))
            self.values[arm] = plug_in(functional, outcomes, weights, levels)
            size = weights.sum() ** 2 / (weights @ weights)
            self.laws.append((masses_of(outcomes, weights, levels), size))
        self.influences = np.array(
            [influence(functional, levels, law, size * sharpness**2) for law, size in self.laws]
        )

    def doubts(self) -> list[tuple[float, float]]:
        """Return each arm's `slack` and `unseen`, which its standard error leaves out."""
        return [
            (slack(self._functional, self._levels, *law), unseen(values, *law))
            for law, values in zip(self.laws, self.influences, strict=True)
        ]

    def scores(self, rows: Sample, expected: Array) -> Array:
        """Return each row's doubly robust score under each arm.

        `expected` predicts each row's influence under each arm. A poor prediction only adds noise.
        """
        scores = self.values + expected
        for arm, values in enumerate(self.influences):
            own = np.flatnonzero(rows.arm == arm)
            seen = np.interp(rows.outcome[own], self._levels, values)
            scores[own, arm] += (seen - expected[own, arm]) / rows.chance[own]
        return scores


def scores_in(
    functional: Functional, model: LawRegression, group: Sample, held_out: Sample | None = None
) -> Array:
    """Return the scores of a group's own rows, or of `held_out` rows that belong to it."""
    expansion = Linearised(functional, group, model.levels)
    trend = model.trend(group, expansion.influences)
    centre = np.average(trend, axis=0, weights=group.weight)
    if held_out is None:
        return expansion.scores(group, trend - centre)
    return expansion.scores(held_out, model.trend(held_out, expansion.influences) - centre)


def adjusted_cdfs(model: LawRegression, group: Sample) -> Array:
    """Return each arm's cdf on the levels, had its rows had the covariates of the whole group."""
    everyone, cdfs = model.features.mean(group, group.weight), []
    for arm, slopes in enumerate(model.slopes):
        rows = group.take(group.arm == arm)
        imbalance = everyone - model.features.mean(rows, rows.arm_weight)
        masses = masses_of(rows.outcome, rows.arm_weight, model.levels) + imbalance @ slopes
        cdfs.append(np.append(np.sort(np.cumsum(masses)[:-1].clip(0, 1)), 1))
    return np.array(cdfs)
