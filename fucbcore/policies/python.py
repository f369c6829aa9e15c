"""Policies in plain Python, which see the covariates and may use any library."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.functionals import Functional
from fucbcore.partitions.grids import Grid
from fucbcore.policies.base import Policy


class PolicyTask(NamedTuple):
    """What a policy is told before its first subject."""

    functional: Functional  # the one to pursue
    arms: int
    dimensions: int  # the columns of x
    horizon: int | None
    grid: Grid | None  # the partition's bins, unless it is adaptive


class PythonPolicy(Policy):
    """The base class for a policy in plain Python, which sees the covariates.

    It may use any library. Each run gets a new copy of your object, which may change as it likes.

    A subclass gives
    ----------------
    assign(self, x, rng)
        An arm for each row of `x`. All randomness must come from `rng`.
    start(self, task)
        Optional. It sets up one run. `task` has `functional`, `arms`, `dimensions`, `horizon` and
        `grid`.
    learn(self, x, arms, y)
        Optional. It is told the outcomes of earlier subjects, oldest first.
    block
        Optional. The most subjects in one call of `assign`. It may change during a run.

    Examples
    --------
    >>> import numpy as np
    >>> class Richest(fucb.PythonPolicy):
    ...     def start(self, task):
    ...         self.latest = np.ones(task.arms)
    ...
    ...     def assign(self, x, rng):
    ...         return np.full(len(x), self.latest.argmax())
    ...
    ...     def learn(self, x, arms, y):
    ...         self.latest[arms] = y
    >>> mean, one_bin = fucb.functionals.Mean(), fucb.partitions.Single()
    >>> allocator = fucb.Allocator(mean, one_bin, policy=Richest())
    >>> allocator.replay([[0.5]] * 5, [[0.1, 0.9]] * 5)
    array([0, 1, 1, 1, 1])
    """

    block = 1

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__setattr__ = object.__setattr__  # type: ignore[method-assign]

    def validate(self) -> None:
        checks.whole("block", self.block, at_least=1)

    def start(self, task: PolicyTask) -> None:
        """Set up the state of one run."""

    def assign(self, x: Array, rng: np.random.Generator) -> ArrayLike:
        """Return an arm for each row of `x`. All randomness must come from `rng`."""
        raise NotImplementedError

    def learn(self, x: Array, arms: Keys, y: Array) -> None:
        """Take in the outcomes of earlier subjects, in the order in which they were assigned."""

    def step_seconds(self, functional: Functional, arms: int, per_bin: Any) -> float:
        return 1e-6 + 4e-5 / self.block
