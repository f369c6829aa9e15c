"""A trial's nearest neighbours as a population, for released programs. Sweeps use `fitted.py`.

Its members are the trial's covariate patterns. A member's outcome under an arm is drawn from that
arm's rows in the member's neighbourhood: the smallest ball with `neighbours` rows of every arm.
Its differences between arms include the trial's noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array, Keys
from fucbcore.base.caching import cached_property
from fucbcore.base.errors import Unsupported
from fucbcore.compiled.calls import score_rows
from fucbcore.covariates import Mixed, Space
from fucbcore.functionals import Functional
from fucbcore.functionals.base import packed
from fucbcore.populations.base import Population, Subjects

# These caps keep time and memory bounded for a trial of any size.
_MOST_MEMBERS = 10_000
_MOST_LINKS = 10_000_000  # member-row pairs kept
_MOST_COMPARISONS = 500_000_000  # member-row pairs searched
_MOST_NEIGHBOURS = 500


class Neighbourhoods(NamedTuple):
    """Each member's nearest subjects in each arm, whose outcomes stand for the member's own.

    For arm i, member j's outcomes are `outcomes[i][rows[i][j, : sizes[i, j]]]`.
    """

    space: Space
    x: Array
    shares: Array
    outcomes: Sequence[Array]
    rows: Sequence[NDArray[np.int32]]
    sizes: Keys
    neighbours: int


def _coordinates(x: Array, space: Space) -> Array:
    """Return the points to search, where two categories are farther apart than any two ranks."""
    columns, apart = [x[:, : space.d], np.zeros((len(x), 1))], math.sqrt(space.d + 1)
    for values, count in zip(x.T[space.d :], space.covariates.level_counts, strict=True):
        codes = np.floor(values * count)[:, None]
        columns.append(apart * (math.sqrt(2) * codes if count == 2 else codes == np.arange(count)))
    return np.hstack(columns)


def default_neighbours(smallest_arm: int, dimensions: int) -> int:
    """Return the number of neighbours that balances bias and variance on a smooth surface."""
    balanced = smallest_arm ** max(4 / (4 + dimensions), 0.5)
    return min(math.ceil(balanced), _MOST_NEIGHBOURS, smallest_arm)


def find_neighbourhoods(
    x: Array, levels: Sequence[int], arm: Keys, outcome: Array, neighbours: int | None
) -> Neighbourhoods:
    """Return each subject's nearest neighbours in each arm.

    `x` has ranks in (0, 1), then discrete covariates coded as in `Covariates.level_counts`.
    """
    from scipy.spatial import KDTree  # slow to import, and workers do not need it

    space, arms = Space(x.shape[1] - len(levels), Mixed(levels=levels)), int(arm.max()) + 1
    # Shuffling a canonical order makes every subsample below blind to the order of the file.
    order = np.lexsort([outcome, *x.T, arm])[np.random.default_rng(0).permutation(len(x))]
    x, arm, outcome = x[order], arm[order], outcome[order]
    members, counts = np.unique(x[:_MOST_MEMBERS], axis=0, return_counts=True)
    if space.d == 0 and len(x) > _MOST_MEMBERS and math.prod(levels) <= _MOST_MEMBERS:
        members, counts = np.unique(x, axis=0, return_counts=True)

    widest = _MOST_LINKS // (len(members) * arms)
    pool_size = max(widest, _MOST_COMPARISONS // (len(members) * arms))
    pools = [np.flatnonzero(arm == index)[:pool_size] for index in range(arms)]
    smallest = min(map(len, pools))
    wanted = min(neighbours or default_neighbours(smallest, x.shape[1]), smallest, widest)
    if neighbours and wanted < neighbours:
        raise Unsupported(
            f"neighbours={neighbours} is more than the {wanted} that this trial allows."
        )

    centres = _coordinates(members, space)
    found = []
    for pool in pools:
        ranks = np.arange(1, min(len(pool), widest) + 1)
        distances, nearest = KDTree(_coordinates(x[pool], space)).query(centres, k=ranks)
        found.append((distances, nearest.astype(np.int32)))
    radius = np.max([distances[:, wanted - 1] for distances, _ in found], axis=0) + 1e-12
    sizes = np.array([(distances <= radius[:, None]).sum(axis=1) for distances, _ in found])
    rows = [
        nearest[:, : size.max()].copy() for (_, nearest), size in zip(found, sizes, strict=True)
    ]
    outcomes = [outcome[pool] for pool in pools]
    return Neighbourhoods(space, members, counts / counts.sum(), outcomes, rows, sizes, wanted)


class Trial(Population):
    """With `placebo` above 0, outcomes are shuffled within arms, as if the covariates had been."""

    neighbourhoods: Neighbourhoods
    placebo: int = 0

    @property
    def space(self) -> Space:
        return self.neighbourhoods.space

    @cached_property
    def _outcomes(self) -> Sequence[Array]:
        rng, outcomes = np.random.default_rng(self.placebo), self.neighbourhoods.outcomes
        return [rng.permutation(values) for values in outcomes] if self.placebo else outcomes

    def scores(self, functional: Functional) -> Array:
        """Return the true score of each arm for each member, arms first."""
        formula, constants, scores = functional.evaluator(), packed(functional), []
        links = zip(
            self._outcomes, self.neighbourhoods.rows, self.neighbourhoods.sizes, strict=True
        )
        for outcomes, rows, sizes in links:
            near = outcomes[rows]
            near[np.arange(rows.shape[1]) >= sizes[:, None]] = np.inf
            near.sort(axis=1)
            scores.append(score_rows(formula, constants, near, np.ones(near.shape[1]), sizes))
        if not np.isfinite(scores).all():
            raise Unsupported(f"{functional.name} is not finite on this trial's outcomes.")
        return np.array(scores)

    @cached_property
    def _gaps(self) -> Array:
        scores = self.scores(self.functional)
        gaps = scores.max(axis=0) - scores
        return np.where(gaps > 1e-12 * np.abs(scores).max(), gaps, 0.0)

    def check(self, n: int) -> None:
        _ = self._gaps

    def draw(self, size: int, n: int, rng: np.random.Generator) -> Subjects:
        near = self.neighbourhoods
        members, places = rng.choice(len(near.x), size, p=near.shares), rng.random(size)
        potential = [
            outcomes[rows[members, (places * sizes[members]).astype(np.int64)]]
            for outcomes, rows, sizes in zip(self._outcomes, near.rows, near.sizes, strict=True)
        ]
        return Subjects(near.x[members], np.array(potential).T, members)

    def gaps(self, subjects: Subjects) -> Array:
        return self._gaps.take(subjects.truth, axis=1).T

    def arm_losses(self, n: int) -> tuple[Array, Array]:
        shares = self.neighbourhoods.shares
        return (self._gaps * shares).sum(axis=1), ((self._gaps > 0) * shares).sum(axis=1)
