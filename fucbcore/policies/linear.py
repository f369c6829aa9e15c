"""Rivals for the mean, which take each arm's mean to be linear in the covariates."""

from typing import Any

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.functionals import Functional
from fucbcore.policies.python import PolicyTask
from fucbcore.policies.refitting import Refitting


def _features(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), 2 * x - 1])


class Greedy(Refitting):
    """The arm with the best linear ridge forecast of the mean.

    Outcomes are standardised over all arms together.

    Parameters
    ----------
    first
        The outcomes that each arm must have before a model is fitted.
    refresh
        The share by which the outcomes must grow before the model is fitted again.
    ridge
        The penalty on the squared slopes.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.Greedy()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    first: int = 32
    refresh: float = 0.02
    ridge: float = 0.25

    only_for_means = True

    def validate(self) -> None:
        checks.number("ridge", self.ridge, at_least=1e-6, at_most=1e6)

    def start(self, task: PolicyTask) -> None:
        super().start(task)
        # Each arm's products of its features and, last, its outcomes.
        size = self.task.dimensions + 2
        self._products = np.zeros((task.arms, size, size))
        self._origin: float | None = None

    def fit(self, x: Array, arms: Keys, y: Array, rng: np.random.Generator) -> None:
        if self._origin is None:
            self._origin = float(y.mean())  # keeps the sums exact for outcomes far from 0
        rows = np.column_stack([_features(x), y - self._origin])
        for arm in np.unique(arms):
            self._products[arm] += rows[arms == arm].T @ rows[arms == arm]
        total, standardise = self._products.sum(axis=0), np.eye(rows.shape[1])
        mean, square = total[[0, -1], -1] / total[0, 0]
        standardise[[0, -1], -1] = np.array([-mean, 1]) / np.sqrt(square - mean**2)
        products = standardise.T @ self._products @ standardise
        grams, crosses = products[:, :-1, :-1], products[:, :-1, -1]
        self.covariances = np.linalg.inv(grams + self.ridge * np.eye(len(total) - 1))
        self.slopes = np.einsum("aij,aj->ai", self.covariances, crosses)
        self.counts = grams[:, 0, 0]
        self.unexplained = products[:, -1, -1] - (self.slopes * crosses).sum(axis=1)

    def best(self, x: Array, rng: np.random.Generator) -> Keys:
        return (_features(x) @ self.slopes.T).argmax(axis=1)

    def step_seconds(self, functional: Functional, arms: int, per_bin: Any) -> float:
        return 1e-6 + 0.03 / max(per_bin, 300)

    def model_cost(self, arms: int, dimensions: int, subjects: int) -> tuple[float, float]:
        inversion = 5e-6 + 7e-10 * (dimensions + 2) ** 3
        return self._fits(arms, subjects) * arms * inversion, 50.0 * arms * (dimensions + 2) ** 2


class LinearThompson(Greedy):
    """Thompson sampling on a linear model of each arm's mean.

    It draws from the normal-inverse-gamma posterior of Riquelme, Tucker and Snoek (2018).

    Parameters
    ----------
    first
        The outcomes that each arm must have before a model is fitted.
    refresh
        The share by which the outcomes must grow before the model is fitted again.
    ridge
        The penalty on the squared slopes.
    noise
        A multiplier of a draw's distance from the forecast.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.LinearThompson()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    first: int = 2
    noise: float = 1

    def validate(self) -> None:
        checks.number("noise", self.noise, at_least=0, at_most=100)

    def best(self, x: Array, rng: np.random.Generator) -> Keys:
        z, prior = _features(x), 6  # both parameters of the inverse gamma law
        variances = (prior + self.unexplained / 2) / (prior + self.counts / 2)
        errors = np.sqrt(variances * np.einsum("ani,ni->na", z @ self.covariances, z))
        draws = rng.standard_t(2 * prior + self.counts, errors.shape)
        return (z @ self.slopes.T + self.noise * errors * draws).argmax(axis=1)

    def model_cost(self, arms: int, dimensions: int, subjects: int) -> tuple[float, float]:
        fitting, memory = super().model_cost(arms, dimensions, subjects)
        return fitting + subjects * arms * (8e-8 + 7e-11 * dimensions**2), memory
