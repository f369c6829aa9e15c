"""A population fitted to a trial, in which arms differ only as far as the findings say.

In each group with its own differences, an arm has the law that the trial estimates. The group is
then cut into cells whose subjects fare differently under all arms alike: a cell draws a rank from
those of its own rows, and the outcome under each arm is that arm's quantile at the rank.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.caching import cached_property
from fucbcore.covariates import Space
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import scores_of_laws
from fucbcore.inference.findings import Findings
from fucbcore.inference.sample import Sample
from fucbcore.inference.scores import adjusted_cdfs
from fucbcore.inference.trees import Group, Grower, everyone, members
from fucbcore.populations.base import Population, Subjects

_MEMBERS, _FEWEST_MEMBERS = 10_000, 100  # rows kept in all, and of each cell
_FEWEST_ROWS, _CUT_LEVEL = 10, 0.05  # of each arm in a cell; of the test for cutting one
_RANKS = np.linspace(0, 1, 41)


class Laws(NamedTuple):
    """The members of a fitted population, and the arms' laws in each of its cells.

    A member is a pattern of covariates `x`, with its share and its cell. `cdfs` is indexed by cell,
    arm and level.
    """

    space: Space
    x: Array
    shares: Array
    cell: Keys
    levels: Array
    cdfs: Array

    def lowest_mean(self) -> float:
        """Return the lowest mean outcome of any arm in any cell."""
        return float((np.diff(self.cdfs, prepend=0) @ self.levels).min())


def _ranks(values: Array, weights: Array) -> Array:
    """Return each value's weighted rank in (0, 1). Ties go by the rows' order, which is random."""
    order, ranks = np.argsort(values, kind="stable"), np.empty(len(values))
    ranks[order] = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return ranks


def _cells(group: Group, rows: Sample, fewest: int) -> Iterator[tuple[Group, Array]]:
    """Return each cell of a group, with the cdf of its rows' ranks within their arms."""
    within = np.empty(rows.size)
    for arm in range(rows.arms):
        own = rows.arm == arm
        within[own] = _ranks(rows.outcome[own], rows.arm_weight[own])
    ranked = rows._replace(outcome=_ranks(within, rows.weight))
    grower = Grower(lambda some: some.outcome[:, None], _CUT_LEVEL, fewest, most_leaves=64)
    cells = [leaf.group for leaf in grower.grow(ranked.learning_rows(), group).leaves()]
    masses = np.array(
        [
            np.histogram(ranked.outcome[inside], _RANKS, weights=rows.weight[inside])[0] + 1e-12
            for inside in (members(cell, rows) for cell in cells)
        ]
    )
    # Together the cells fill each slice of ranks evenly, so they keep the group's laws.
    below = np.cumsum(masses / masses.sum(axis=0), axis=1)
    return zip(cells, np.insert(below / below[:, -1:], 0, 0, axis=1), strict=True)


def _cell_laws(
    functional: Functional, sample: Sample, found: Findings, fewest: int
) -> Iterator[tuple[Group, Array]]:
    """Yield each cell with its arms' cdfs, which differ only as far as the findings allow."""
    differ = found.arms_differ or found.heterogeneous
    for group in found.alike if differ else [everyone(sample)]:
        rows = sample.take(members(group, sample))
        cdfs = adjusted_cdfs(found.model, rows)
        if not differ:
            cdfs[:] = np.bincount(rows.arm) @ cdfs / rows.size
        first = rows.take(slice(1))
        best = next(one.arm for one in found.rule if members(one.group, first)[0])
        for cell, rank_cdf in _cells(group, rows, fewest):
            laws = np.interp(cdfs, _RANKS, rank_cdf)
            # An arm that looks better than the rule's here does so by chance, for all we know.
            scores = scores_of_laws(functional, found.model.levels, np.diff(laws, prepend=0))
            laws[scores > scores[best]] = laws[best]
            yield cell, laws


def fit_laws(
    functional: Functional, sample: Sample, found: Findings, space: Space, places: Array,
    neighbours: int | None = None,
) -> Laws:  # fmt: skip
    """Return the members and laws of the population that stands for a trial.

    `places` are the rows' covariates in `space`. A cell has at least `neighbours` rows of each arm.
    """
    kept, shares, cdfs = [], [], []
    for cell, laws in _cell_laws(functional, sample, found, neighbours or _FEWEST_ROWS):
        rows = np.flatnonzero(members(cell, sample))
        kept.append(rows[: max(_MEMBERS * len(rows) // sample.size, _FEWEST_MEMBERS)])
        weights = sample.weight[kept[-1]]
        shares.append(weights / weights.sum() * sample.weight[rows].sum() / sample.weight.sum())
        cdfs.append(laws)
    cell_of = np.repeat(np.arange(len(kept)), list(map(len, kept)))
    x, levels = places[np.concatenate(kept)], found.model.levels
    return Laws(space, x, np.concatenate(shares), cell_of, levels, np.array(cdfs))


class Fitted(Population):
    """The subjects of a trial, drawn anew from the laws that were fitted to it."""

    laws: Laws

    @property
    def space(self) -> Space:
        return self.laws.space

    def _cell_scores(self, functional: Functional) -> Array:
        masses = np.diff(self.laws.cdfs, prepend=0).reshape(-1, len(self.laws.levels))
        return scores_of_laws(functional, self.laws.levels, masses).reshape(-1, self.arms)

    def scores(self, functional: Functional) -> Array:
        """Return the true score of each arm for each member, with a row for each arm."""
        return self._cell_scores(functional)[self.laws.cell].T

    @cached_property
    def _gaps(self) -> Array:
        scores = self._cell_scores(self.functional)
        gaps = scores.max(axis=1, keepdims=True) - scores
        return np.where(gaps > 1e-12 * np.abs(scores).max(), gaps, 0.0)

    @cached_property
    def _ladders(self) -> Array:
        """For each arm, its cells' cdfs end to end, each starting at the cell's number."""
        raised = self.laws.cdfs + np.arange(len(self.laws.cdfs))[:, None, None]
        return raised.transpose(1, 0, 2).reshape(self.arms, -1)

    def check(self, n: int) -> None:
        _ = self._gaps

    def draw(self, size: int, n: int, rng: np.random.Generator) -> Subjects:
        laws = self.laws
        drawn = rng.choice(len(laws.x), size, p=laws.shares)
        cell = laws.cell[drawn]
        rungs = cell + rng.random(size)
        places = [np.searchsorted(ladder, rungs) for ladder in self._ladders]
        return Subjects(laws.x[drawn], laws.levels[np.transpose(places) % len(laws.levels)], cell)

    def gaps(self, subjects: Subjects) -> Array:
        return self._gaps[subjects.truth]

    def arm_losses(self, n: int) -> tuple[Array, Array]:
        shares = np.bincount(self.laws.cell, self.laws.shares).astype(float)
        return shares @ self._gaps, shares @ (self._gaps > 0)
