"""Ridge regressions, one for each arm, whose slopes are a common part plus the arm's own.

Both parts have normal priors. Their variances are multiples of the noise's, so one posterior serves
any number of right-hand sides.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fucbcore.base.arrays import Array, Keys

_JITTER = 1e-6  # the products were taken in single precision


class Prior(NamedTuple):
    """A number for the common part of each slope, and one for an arm's own part."""

    common: Array
    own: Array


def _inverse(matrix: Array) -> Array:
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return np.linalg.pinv(matrix, hermitian=True).astype(float)
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse = upper + upper.T
    np.fill_diagonal(inverse, upper.diagonal())
    return inverse


class Posterior:
    """The posterior of all arms' slopes, from each arm's products of features, `grams`.

    `covariances` are those of each arm's slopes, given the common ones.
    """

    def __init__(self, grams: Array, prior: Prior) -> None:
        self.prior, ridges = prior, 1 / prior.own
        self.covariances = np.array(
            [_inverse(gram + np.diag(ridges + _JITTER * gram.diagonal())) for gram in grams]
        )
        shared = np.diag(1 / prior.common + len(grams) * ridges)
        self._common = _inverse(shared - ridges[:, None] * self.covariances.sum(axis=0) * ridges)

    def slopes(self, crosses: Array) -> tuple[Array, Array]:
        """Return the common slopes and each arm's whole ones, for each column of `crosses`."""
        apart, ridges = self.covariances @ crosses, 1 / self.prior.own[:, None]
        common = self._common @ (ridges * apart.sum(axis=0))
        return common, apart + self.covariances @ (ridges * common)

    def roots(self) -> Array:
        """Return the covariances' lower Cholesky factors."""
        variances = self.covariances * np.eye(len(self.prior.own))
        return np.linalg.cholesky(self.covariances + _JITTER * 1e-3 * variances)

    def freedoms(self, grams: Array) -> Array:
        """Return the degrees of freedom that each arm's fit takes from its own rows."""
        pulls = self.covariances / self.prior.own
        return ((self.covariances + pulls @ self._common @ pulls.mT) * grams).sum(axis=(1, 2))

    def determined(self) -> Prior:
        """Return how many of each feature's slopes the data determine, and not the prior."""
        own, identity = np.zeros(len(self.prior.own)), np.eye(len(self.prior.own))
        for covariance in self.covariances:
            pull = identity - covariance / self.prior.own
            variances = covariance.diagonal() + np.einsum("ij,ij->i", pull @ self._common, pull)
            own += 1 - variances / self.prior.own
        common = 1 - self._common.diagonal() / self.prior.common
        return Prior(common.clip(0), own.clip(0))


class CrossProducts(NamedTuple):
    """The `crosses` of features with some responses, whose sums of squares are `totals`.

    A feature's prior variance is its weight times that of its group.
    """

    grams: Array
    crosses: Array
    totals: Array
    weights: Array
    groups: Keys

    def posterior(self, variances: Prior) -> Posterior:
        return Posterior(self.grams, Prior(*(one[self.groups] * self.weights for one in variances)))

    def improved(self, variances: Prior, floor: Array) -> tuple[Prior, Array]:
        """Return the groups' variances and each response's noise after a MacKay update."""
        posterior = self.posterior(Prior(*np.maximum(variances, floor)))
        (common, whole), used = posterior.slopes(self.crosses), posterior.determined()
        left = self.totals - np.einsum("apr,apr->r", whole, 2 * self.crosses - self.grams @ whole)
        freedom = max(self.grams[:, 0, 0].sum() - np.sum(used), 1)  # feature 0 is the constant
        noise = (left.clip(1e-4 * self.totals) + 1) / (freedom + 1)
        sizes = (common**2, ((whole - common) ** 2).sum(axis=0))
        squares, counts = (
            np.array([np.bincount(self.groups, part, len(floor)) for part in parts])
            for parts in ([(size / noise).mean(axis=1) / self.weights for size in sizes], used)
        )
        # Each part learns from the other, or an arm that is never tried would seem to be known.
        average = (squares.sum(axis=0) + 1e-9 * floor) / (counts.sum(axis=0) + 1e-9)
        common, own = ((squares + 2 * average) / (counts + 2)).clip(floor, 1e4)
        return Prior(np.maximum(common, own / 30), np.maximum(own, common / 100)), noise


def worth_adding(
    grams: Array, crosses: Array, fitted: Posterior, threshold: float, most: int
) -> tuple[list[int], list[float]]:
    """Select further features one at a time, and return their numbers and squared slopes.

    `crosses` are in units of the noise. A feature must lower chi-square by `threshold`.
    """
    old, ridge = len(fitted.prior.own), 0.3
    between = grams[:, old:, :old]
    left = crosses[:, old:] - between @ fitted.slopes(crosses[:, :old])[1]
    unexplained = grams[:, old:, old:] - between @ fitted.covariances @ between.mT
    slack = ridge + 100 * _JITTER * grams.diagonal(axis1=1, axis2=2)[:, old:]
    chosen: list[int] = []
    squares = []
    while len(chosen) < min(most, left.shape[1]):
        sizes = unexplained.diagonal(axis1=1, axis2=2).clip(0) + slack
        gains = (left**2 / sizes[..., None]).sum(axis=0).max(axis=1)
        gains[chosen] = 0
        if gains[best := int(gains.argmax())] < threshold:
            break
        slopes, overlaps = left[:, best] / sizes[:, [best]], unexplained[:, :, [best]]
        left = left - overlaps * slopes[:, None]
        unexplained = unexplained - overlaps * overlaps.mT / sizes[:, best, None, None]
        chosen.append(best)
        squares.append(float((slopes**2).mean()))
    return [old + place for place in chosen], squares
