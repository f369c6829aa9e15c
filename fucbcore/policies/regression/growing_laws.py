"""Each arm's law given the covariates, by a regression whose features and levels grow."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from fucbcore.base.arrays import Array, Keys
from fucbcore.functionals import Functional
from fucbcore.functionals.levels import growing_levels, influence, spread
from fucbcore.policies.regression.patterns import Patterns, Single, joined, waves
from fucbcore.policies.regression.proposals import Bases, Basis, bred, fresh
from fucbcore.policies.regression.shared_ridge import CrossProducts, Posterior, Prior, worth_adding

_CHUNK = 768  # rows whose features fit in the cache
_SCREENED_ROWS = 25_000
# The constants below are tuning choices, which no theory fixes. Judge a change to one with
# `python -m benchmarks rival_tuning`.
_THRESHOLD_PER_ARM = 1.5  # what each arm beyond the second adds to the threshold
_FIRST_VARIANCE = 0.05  # of every group's slopes, before any data
# Levels and patterns are chosen anew once the rows have grown by the first factor, or from
# `_MANY_ROWS` on by the second, or once the outcomes' range has outgrown the levels by the third.
_EARLY_GROWTH, _LATE_GROWTH, _RANGE_GROWTH, _MANY_ROWS = 1.5, 2, 1.25, 8000
# A fitted cdf is trusted as if this many rows, times (F (1 - F))^2, had borne it out.
_TRUSTED_ROWS = 1500
# A prior variance is at least `_FLOOR` at `_FLOOR_ROWS` rows, and falls with their root.
# `_FLOOR_OFFSET` is added to the rows, which keeps it finite at the start.
_FLOOR, _FLOOR_ROWS, _FLOOR_OFFSET = 0.03, 1000, 30
_LEAST_CHI_SQUARE = 4  # with which an earlier find stays


class GrowingLaws:
    """Each arm's law given the covariates, refitted with more patterns as the rows grow.

    A pattern is added if it lowers chi-square by `threshold`, and a little more with each arm.
    Patterns and priors are judged on two responses: the outcome's rank, and its influence on the
    functional. The outcomes that are first added must not all be equal.
    """

    levels: Array
    pooled: Array  # the masses of all outcomes on the levels
    responses: Array  # a row for each level
    _patterns: Patterns
    _grams: Array
    _crosses: Array
    _posterior: Posterior

    def __init__(
        self, functional: Functional, arms: int, d: int, threshold: float, rng: np.random.Generator
    ) -> None:
        self._functional, self._arms, self._rng = functional, arms, rng
        self._threshold = threshold + _THRESHOLD_PER_ARM * (arms - 2)
        self._bases, self._found = Bases(d, rng), waves(np.empty((0, d)), 0)
        self._variances = Prior(*np.full((2, self._bases.groups), _FIRST_VARIANCE))
        self._relevance = np.full(d, 1 / d)
        self._u, self._arm, self._y = np.empty((0, d)), np.empty(0, int), np.empty(0)
        self._built_at = 0

    def add(self, x: Array, arms: Keys, y: Array) -> None:
        """Take in more rows, and fit again."""
        old, rows = len(self._y), len(self._y) + len(y)
        self._u = np.vstack([self._u, x - 0.5])
        self._arm, self._y = np.append(self._arm, arms), np.append(self._y, y)
        growth = _EARLY_GROWTH if rows < _MANY_ROWS else _LATE_GROWTH
        is_outgrown = rows >= self._built_at * growth
        if is_outgrown or np.ptp(self._y) > _RANGE_GROWTH * np.ptp(self.levels):
            self._rebuild()
        else:
            grams, crosses = self._moments(self._patterns, old)
            self._grams, self._crosses = self._grams + grams, self._crosses + crosses
            self._posterior = Posterior(self._grams, self._posterior.prior)
        self.pooled = self._crosses[:, 0].sum(axis=0) / self._crosses[:, 0].sum()
        centred = self._crosses - self._crosses.sum(axis=2, keepdims=True) * self.pooled
        self._slopes = self._posterior.slopes(centred)[1]
        slopes, crosses = (np.cumsum(one, axis=2)[..., :-1] for one in (self._slopes, centred))
        self._cdf_slopes = self._tempered(slopes, crosses).astype(np.float32)
        self._roots = [np.asfortranarray(one, np.float32) for one in self._posterior.roots()]

    def _tempered(self, slopes: Array, crosses: Array) -> Array:
        """Return the slopes with each arm's tails flattened, unless its rows bear them out.

        The priors suit the bulk of the law. In a far tail they would pass off noise as a pattern.
        """
        counts = self._grams[:, 0, :1]
        own, fitted = crosses[:, 0] / counts, (self._grams[:, :1] @ slopes)[:, 0] / counts
        covariances = (slopes * crosses).sum(axis=1) - counts * own * fitted
        variances = (slopes * (self._grams @ slopes)).sum(axis=1) - counts * fitted**2
        shares = (own + np.cumsum(self.pooled[:-1])).clip(0, 1)
        noise = (shares * (1 - shares) - (2 * covariances - variances) / counts).clip(0)
        luck = noise * (self._posterior.freedoms(self._grams)[:, None] - 1).clip(0)
        trust = noise * _TRUSTED_ROWS * (shares * (1 - shares)) ** 2  # next to none in a tail
        kept = ((covariances - luck + trust) / (variances.clip(0) + trust + 1e-9)).clip(0, 1)
        tempered = kept[:, None] * slopes
        tempered[:, 0] += (1 - kept) * own
        return tempered

    def predict(self, x: Array) -> tuple[Single, Single]:
        """Return each arm's cdf at each row of `x`, and its error in units of one outcome's.

        The cdf is given at every level but the top one.
        """
        z = self._patterns(x - 0.5)
        cdfs = z @ self._cdf_slopes
        cdfs += np.cumsum(self.pooled[:-1], dtype=np.float32)
        cdfs.clip(0, 1, out=cdfs).sort()
        parts = (blas.strmm(1.0, root, z, side=1, lower=1) for root in self._roots)
        return cdfs, np.sqrt([np.einsum("np,np->n", part, part) for part in parts])

    def _chunks(self, start: int) -> Iterator[tuple[int, Keys]]:
        """Yield the rows from `start` on in small pieces, each with the one arm that it has."""
        for arm in range(self._arms):
            own = start + np.flatnonzero(self._arm[start:] == arm)
            own = own[np.argsort(self._y[own])]  # so that a chunk meets only a few levels
            yield from ((arm, own[first : first + _CHUNK]) for first in range(0, len(own), _CHUNK))

    def _moments(self, patterns: Patterns, start: int) -> tuple[Array, Array]:
        """Return each arm's products of the patterns with themselves and with the levels."""
        grams = np.zeros((self._arms, patterns.size, patterns.size))
        crosses = np.zeros((self._arms, patterns.size, len(self.levels)))
        for arm, rows in self._chunks(start):
            z, y = patterns(self._u[rows]), self._y[rows].clip(*self.levels[[0, -1]])
            grams[arm] += z.T @ z
            first, last = np.searchsorted(self.levels[1:-1], y[[0, -1]], side="right")
            met = slice(first, last + 2)
            crosses[arm, :, met] += z.T @ spread(y, self.levels[met]).toarray().astype(np.float32)
        return grams, crosses

    def _responded(self, y: Array) -> Array:
        """Return the two responses of each outcome: its rank and its influence."""
        return np.column_stack([np.interp(y, self.levels, one) for one in self.responses.T])

    def _screened(self) -> Patterns:
        """Return the proposals that best match the residuals of the latest rows."""
        size = len(self._y)
        start = max(size - max(_SCREENED_ROWS, size // 8), 0)
        slopes = (self._slopes @ self.responses).astype(np.float32)
        fitted = np.empty((size - start, 2))
        for arm, rows in self._chunks(start):
            fitted[rows - start] = self._patterns(self._u[rows]) @ slopes[arm]
        errors = self._responded(self._y[start:]) - self.pooled @ self.responses - fitted
        errors /= errors.std(axis=0) + 1e-9

        def matches(tried: Patterns) -> Array:
            sums, squares = np.zeros((2, self._arms, 2, tried.size))
            for arm, rows in self._chunks(start):
                z, own = tried(self._u[rows]), errors[rows - start].T.astype(np.float32)
                sums[arm] += own @ z
                squares[arm] += own**2 @ np.square(z, out=z)
            return (sums**2 / (squares + 1)).sum(axis=0).max(axis=0)

        # Patterns are centred where the fit is poor, and half of them where it also stands out.
        misfit = (errors**2).sum(axis=1) + 1e-9
        salience = misfit * (fitted**4).sum(axis=1) + 1e-30
        chances = (misfit / misfit.sum() + salience / salience.sum()) / 2
        first = fresh(self._u[start:], chances, self._relevance, size, self._rng)
        ranked = bred(first, self._found, matches, self._rng)
        return ranked.take(np.arange(min(int(40 * max(1, size / 1e4) ** 0.3), ranked.size)))

    def _choose_levels(self) -> None:
        self.levels = growing_levels(self._y)
        masses = spread(self._y, self.levels).mean(axis=0)
        ranks = np.cumsum(masses) - masses / 2 - 0.5
        effects = influence(self._functional, self.levels, masses, len(self._y))
        responses = np.column_stack([ranks, effects if np.ptp(effects) > 0 else ranks])
        responses /= np.abs(responses).max(axis=0)
        self.responses = responses / np.sqrt(masses @ responses**2)

    def _fit_priors(self, basis: Basis, grams: Array, crosses: Array, kept: Keys) -> Array:
        """Update the priors of the `kept` patterns, and return each response's noise variance."""
        found, groups = len(kept) - basis.patterns.size, self._bases.groups
        evidence = CrossProducts(
            grams[:, kept[:, None], kept],
            crosses[:, kept],
            self._totals,
            np.append(basis.weights, np.ones(found)),
            np.append(basis.groups, groups + np.arange(found)),
        )
        # With no floor, the rarest arm's few rows would rule out what they are too few to show.
        rows = self._arms * np.bincount(self._arm).min()
        of_basis = _FLOOR * (_FLOOR_ROWS / (rows + _FLOOR_OFFSET)) ** 0.5
        floor = np.repeat([of_basis, 1e-6], [groups, found])
        for _ in range(2):
            self._variances, noise = evidence.improved(self._variances, floor)
        self._posterior = evidence.posterior(self._variances)
        return noise

    def _select(self, basis: Basis, grams: Array, crosses: Array) -> Keys:
        """Return the numbers of the basis, the finds that still tell, and the best new ones."""
        base, groups = basis.patterns.size, self._bases.groups
        old, most = base + self._found.size, int(4 * len(self._y) ** (1 / 3))
        crosses = crosses / np.sqrt(self._fit_priors(basis, grams, crosses, np.arange(old)))
        squares = (self._posterior.slopes(crosses[:, :old])[1] ** 2).max(axis=2)
        telling = (squares / self._posterior.covariances.diagonal(0, 1, 2)).sum(axis=0)[base:]
        stay = np.argsort(-telling)[: min(np.count_nonzero(telling > _LEAST_CHI_SQUARE), most - 3)]
        new, sizes = worth_adding(
            grams, crosses, self._posterior, self._threshold, most - len(stay)
        )
        self._variances = Prior(
            *(np.concatenate([one[:groups], one[groups + stay], sizes]) for one in self._variances)
        )
        return np.concatenate([np.arange(base), base + stay, np.array(new, int)])

    def _weigh_covariates(self, basis: Basis) -> None:
        """Set each covariate's relevance by how much the patterns that use it explain."""
        slopes, grams = self._posterior.slopes(self._crosses @ self.responses)[1], self._grams
        spreads = (grams.diagonal(0, 1, 2) - grams[:, 0] ** 2 / grams[:, 0, :1]).clip(0)
        explained = ((slopes**2).mean(axis=2) * spreads).sum(axis=0)
        explained[: basis.patterns.size][basis.is_oblique] = 0  # they hold every covariate
        importance = explained @ self._patterns.covariates() + 1e-12
        relevance = np.sqrt(importance / importance.sum() + 10 / len(self._y))
        self._relevance = relevance / relevance.sum()

    def _rebuild(self) -> None:
        """Choose the levels and the patterns anew, and fit them to all rows."""
        tried = self._screened() if self._built_at else self._found
        self._built_at, basis = len(self._y), self._bases(len(self._y), self._relevance)
        self._choose_levels()
        self._totals = (self._responded(self._y) ** 2).sum(axis=0)
        patterns = joined(basis.patterns, self._found, tried)
        grams, crosses = self._moments(patterns, 0)
        kept = self._select(basis, grams, crosses @ self.responses)
        self._fit_priors(basis, grams, crosses @ self.responses, kept)
        self._patterns, self._found = (
            patterns.take(kept),
            patterns.take(kept[basis.patterns.size :]),
        )
        self._grams, self._crosses = grams[:, kept[:, None], kept], crosses[:, kept]
        self._weigh_covariates(basis)
