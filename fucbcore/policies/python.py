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
    """A subclass defines `assign`, and mostly `start` and `learn`. Each run gets a new copy.

    `block` is the most subjects that are assigned at once, and may be changed during a run.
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
        """An arm for each row of `x`. All randomness must come from `rng`."""
        raise NotImplementedError

    def learn(self, x: Array, arms: Keys, y: Array) -> None:
        """The outcomes of earlier subjects, in the order in which they were assigned."""

    def step_seconds(self, functional: Functional, arms: int, per_bin: Any) -> float:
        return 1e-6 + 4e-5 / self.block
