"""What policies share that fit a model of the covariates again as their data grow."""

import math
from typing import Any, ClassVar

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import Unsupported
from fucbcore.functionals import Functional, Mean
from fucbcore.policies.python import PolicyTask, PythonPolicy

_LARGEST_BLOCK = 1024


def _never_empty(x: Array) -> Array:
    """Return the covariates, or one constant column for a trial that has none."""
    return x if x.shape[1] else np.full((len(x), 1), 0.5)


class Refitting(PythonPolicy):
    """The base class for a policy that refits a model. A subclass defines `fit` and `best`.

    Arms are dealt out evenly, in random order, until each has `first` outcomes and some differ.
    After that the model is fitted whenever the outcomes have grown by the share `refresh`.
    """

    first: int = 4
    refresh: float = 0.125

    reads = "outcomes"
    uses_bins = False
    only_for_means: ClassVar[bool] = False

    def validate(self) -> None:
        self._store(first=checks.whole("first", self.first, at_least=1, at_most=10**6))
        checks.number("refresh", self.refresh, at_least=0, at_most=1)

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        if self.only_for_means and type(functional) is not Mean:
            raise Unsupported(
                f"{self.name} pursues only the mean. In a sweep, target=mean scores it on "
                f"{functional.name} all the same."
            )
        return {}

    def start(self, task: PolicyTask) -> None:
        self.task, self.block = task._replace(dimensions=max(task.dimensions, 1)), task.arms
        self.given, self.seen = np.zeros((2, task.arms), dtype=np.int64)
        self._fitted, self._lowest, self._highest = 0, math.inf, -math.inf
        self._news: list[tuple[Array, Keys, Array]] = []

    def fit(self, x: Array, arms: Keys, y: Array, rng: np.random.Generator) -> None:
        """Take in the rows that have come since the last fit."""
        raise NotImplementedError

    def best(self, x: Array, rng: np.random.Generator) -> Keys:
        """Return the arm that the fitted model gives each row of `x`."""
        raise NotImplementedError

    def learn(self, x: Array, arms: Keys, y: Array) -> None:
        self._news.append((_never_empty(x), arms, y))
        self.seen += np.bincount(arms, minlength=self.task.arms)
        self._lowest, self._highest = min(self._lowest, y.min()), max(self._highest, y.max())
        seen, due = int(self.seen.sum()), self._fitted * (1 + self.refresh)
        until_next_fit = due - seen if seen < due else seen * self.refresh
        self.block = min(max(math.ceil(until_next_fit), 1), _LARGEST_BLOCK)

    def _fits(self, arms: int, subjects: int) -> float:
        """Return about how often the model is fitted in a run with so many subjects."""
        growth = math.log(max(subjects / (self.first * arms), 1))
        return min(growth / math.log1p(self.refresh), subjects) if self.refresh else subjects

    def _dealt(self, count: int, rng: np.random.Generator) -> Keys:
        """Return arms for `count` subjects that keep the arms' totals level, in random order."""
        turns = self.given[:, None] + np.arange(count) + rng.random((self.task.arms, count))
        return np.argsort(turns.ravel())[:count] // count

    def assign(self, x: Array, rng: np.random.Generator) -> Keys:
        if self.seen.min() < self.first or self._lowest == self._highest:
            arms = self._dealt(len(x), rng)
        else:
            if self._news and self.seen.sum() >= self._fitted * (1 + self.refresh):
                points, treated, y = map(np.concatenate, zip(*self._news, strict=True))
                self.fit(points, treated, y, rng)
                self._news, self._fitted = [], int(self.seen.sum())
            arms = self.best(_never_empty(x), rng)
        self.given += np.bincount(arms, minlength=self.task.arms)
        return arms
