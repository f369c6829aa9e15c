"""Rivals for the mean that run other libraries, and examples of how to do so."""

import importlib.util
import math
from typing import Any

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import Unsupported
from fucbcore.functionals import Functional
from fucbcore.policies.python import PolicyTask
from fucbcore.policies.refitting import Refitting

_SKLEARN_BYTES = 1.3e8  # which importing it takes


def _require_libraries(policy: Refitting) -> None:
    for library in policy._libraries:
        if importlib.util.find_spec(library) is None:
            raise Unsupported(
                f"{policy.name} needs {library}. Install fucb with its extra `rivals`."
            )


class Forest(Refitting):
    """The arm with the best forecast of the mean by a scikit-learn forest for each arm.

    It needs the extra `rivals`.

    Parameters
    ----------
    first
        The outcomes that each arm must have before a model is fitted.
    refresh
        The share by which the outcomes must grow before the model is fitted again.
    trees
        The number of trees in a forest.
    leaf
        The fewest outcomes in a leaf.
    noise
        The share of the way by which a forecast moves towards that of one random tree.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.Forest(trees=5)
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    first: int = 32
    refresh: float = 0.25
    trees: int = 20
    leaf: int = 100
    noise: float = 0.25

    only_for_means = True
    _libraries = ("sklearn",)

    def validate(self) -> None:
        _require_libraries(self)
        checks.number("noise", self.noise, at_least=0, at_most=100)
        for key in ("trees", "leaf"):
            self._store(**{key: checks.whole(key, getattr(self, key), at_least=1, at_most=10**4)})

    def start(self, task: PolicyTask) -> None:
        super().start(task)
        self._rows: list[tuple[Array, Keys, Array]] = []

    def fit(self, x: Array, arms: Keys, y: Array, rng: np.random.Generator) -> None:
        from sklearn.ensemble import RandomForestRegressor

        self._rows.append((x, arms, y))
        x, arms, y = map(np.concatenate, zip(*self._rows, strict=True))
        y, self._forests = (y - y.mean()) / y.std(), []
        for arm in range(self.task.arms):
            leaf = min(self.leaf, max(int(self.seen[arm]) // 8, 1))  # so that a rare arm can split
            forest = RandomForestRegressor(
                self.trees, min_samples_leaf=leaf, random_state=int(rng.integers(2**31))
            )
            self._forests.append(forest.fit(x[arms == arm], y[arms == arm]).estimators_)

    def best(self, x: Array, rng: np.random.Generator) -> Keys:
        points, forecasts = np.ascontiguousarray(x, np.float32), []
        for trees in self._forests:
            each = np.array([tree.predict(points, check_input=False) for tree in trees])
            one = each[rng.integers(self.trees, size=len(x)), np.arange(len(x))]
            forecasts.append((1 - self.noise) * each.mean(axis=0) + self.noise * one)
        return np.argmax(forecasts + 1e-9 * rng.random(np.shape(forecasts)), axis=0)

    def step_seconds(self, functional: Functional, arms: int, per_bin: Any) -> float:
        return self.trees * (5e-6 + 0.02 * arms / max(per_bin, 300))

    def model_cost(self, arms: int, dimensions: int, subjects: int) -> tuple[float, float]:
        splitting = 1.5e-6 * self.trees * subjects * max(dimensions - 2, 0)
        deepening = 8e-6 * self.trees * subjects * math.log10(max(subjects / 1e5, 1))
        return splitting + deepening, _SKLEARN_BYTES + subjects * (30.0 + 24 * dimensions)


class SquareCB(Refitting):
    """Vowpal Wabbit's SquareCB for the mean. It needs the extra `rivals`.

    Its model is linear in the covariates and, for each, in which of some equal parts it falls.

    Parameters
    ----------
    first
        The outcomes that each arm must have before a model is fitted.
    refresh
        The share by which the outcomes must grow before the model is fitted again.
    greed
        Its greed at subject t is this times the root of t.
    rate
        Vowpal Wabbit's learning rate.
    pieces
        The number of equal parts of each covariate.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.SquareCB()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    first: int = 2
    refresh: float = 0.01
    greed: float = 100
    rate: float = 0.15
    pieces: int = 12

    only_for_means = True
    _libraries = ("vowpalwabbit",)

    def validate(self) -> None:
        _require_libraries(self)
        checks.number("greed", self.greed, above=0, at_most=1e6)
        checks.number("rate", self.rate, above=0, at_most=1e3)
        self._store(pieces=checks.whole("pieces", self.pieces, at_least=1, at_most=1000))

    def start(self, task: PolicyTask) -> None:
        import vowpalwabbit

        super().start(task)
        self._model = vowpalwabbit.Workspace(
            f"--cb_explore_adf --squarecb --gamma_scale {self.greed} --gamma_exponent 0.5 "
            f"--learning_rate {self.rate} -q sa --quiet"
        )
        self._count, self._mean, self._squares = 0, 0.0, 0.0

    def _example(self, point: Array) -> list[str]:
        features = [f"x{j}:{2 * value - 1:.5f}" for j, value in enumerate(point.tolist())]
        if self.pieces > 1:
            places = np.minimum(point * self.pieces, self.pieces - 1).astype(int)
            features += [f"x{j}in{place}" for j, place in enumerate(places.tolist())]
        arms = (f"|a arm{arm}" for arm in range(self.task.arms))
        return [f"shared |s {' '.join(features)}", *arms]

    def fit(self, x: Array, arms: Keys, y: Array, rng: np.random.Generator) -> None:
        for outcome in y.tolist():  # Welford's running variance
            self._count, step = self._count + 1, outcome - self._mean
            self._mean += step / self._count
            self._squares += step * (outcome - self._mean)
        costs = (self._mean - y) / (self._squares / self._count) ** 0.5
        for point, arm, cost in zip(x, arms, costs, strict=True):
            lines = self._example(point)
            lines[1 + arm] = f"0:{cost:.5f}:1 {lines[1 + arm]}"  # its regression is unweighted
            self._model.learn(lines)

    def best(self, x: Array, rng: np.random.Generator) -> Keys:
        chances = np.array([self._model.predict(self._example(point)) for point in x])
        return (chances.cumsum(axis=1)[:, :-1] < rng.random((len(x), 1))).sum(axis=1)

    def step_seconds(self, functional: Functional, arms: int, per_bin: Any) -> float:
        return 1e-4 + 2e-5 * arms
