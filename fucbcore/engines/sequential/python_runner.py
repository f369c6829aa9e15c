"""One run of a plain-Python policy. It answers what `Runner` does."""

import contextlib
import copy
import random
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fucbcore.base import checks
from fucbcore.base.arrays import Array, Keys
from fucbcore.base.errors import CodeError, InvalidValue
from fucbcore.base.thread_pools import one_thread
from fucbcore.engines.sequential.lottery import NOT_IMPOSED, PythonLottery
from fucbcore.engines.sequential.runner import BinState, Rule, Runner
from fucbcore.partitions import Adaptive
from fucbcore.partitions.grids import Grid
from fucbcore.plugins.renewal import settled
from fucbcore.plugins.user_code import is_installed, package_of
from fucbcore.policies import PythonPolicy
from fucbcore.policies.python import PolicyTask

_GENERATORS = np.random.Generator | np.random.RandomState | random.Random


class PythonRunner:
    """The state of one run of a policy in plain Python.

    With `singly`, subjects come one at a time, since an `Allocator` must be able to repeat them.
    """

    chances: Array

    def __init__(
        self, rule: Rule, task: PolicyTask, rng: np.random.Generator, *, singly: bool = False
    ) -> None:
        assert isinstance(rule.policy, PythonPolicy)
        self.rule, self._policy = rule, copy.deepcopy(rule.policy)
        self._grid, self._rng, self._singly = task.grid, rng, singly
        for name, held in vars(rule.policy).items():
            if isinstance(held, _GENERATORS):
                raise CodeError(
                    f"{rule.policy.name}.{name} is a generator that would ignore the seed, and "
                    "give every replication the same draws. Use the `rng` that `assign` is given."
                )
        self._awaited: list[Any] = [
            np.empty((0, task.dimensions)),
            np.empty(0, np.int64),
            np.empty(0),
        ]
        self._reported, self._imposed = 0, NOT_IMPOSED
        self._lottery = PythonLottery(rule.arms, rule.fair_share, rule.lottery_stream(rng))
        self._unseen = set(
            range(rule.arms) if rule.random_start and rule.policy.first_round else ()
        )
        self._visited: set[int] = set()
        with self._guarded():
            self._policy.start(task)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Run the policy's code with one thread, and with the making of a NaN as an error.

        `argmax` would pick a NaN without a word, and sums would depend on the number of cores.
        """
        with warnings.catch_warnings(), settled(), one_thread():
            for cls in type(self._policy).__mro__:
                if cls is type(self._policy) or not is_installed(package_of(cls)):
                    home = re.escape(cls.__module__) + "$"
                    warnings.filterwarnings("error", "invalid value", RuntimeWarning, home)
            warnings.filterwarnings("error", "Mean of empty slice", RuntimeWarning)
            try:
                yield
            except RuntimeWarning as warning:
                raise CodeError(
                    f"{self._policy.name} made a NaN ({warning}). Where that is meant, compute it "
                    'under np.errstate(invalid="ignore").'
                ) from warning

    def _choose(self, x: Array) -> Keys:
        """Return the policy's own arms for these subjects, once they have been checked."""
        returned = self._policy.assign(x.copy(), self._rng)
        arms = checks.floats_or_empty(returned).reshape(-1)
        if returned is None or len(arms) != len(x):
            raise CodeError(
                f"{self._policy.name}.assign must return an arm for each row of x, {len(x)} here, "
                f"and returned {returned!r:.60}."
            )
        is_arm = (arms >= 0) & (arms < self.rule.arms) & (arms == np.floor(arms))
        if not is_arm.all():
            raise CodeError(
                f"{self._policy.name}.assign returned {arms[~is_arm][0]:g}, and must return arms "
                f"from 0 to {self.rule.arms - 1}."
            )
        return arms.astype(np.int64)

    def _assign(self, x: Array) -> tuple[Keys, Array]:
        """Return the arms that these subjects get after the lottery, and their probabilities."""
        lottery = self._lottery
        arms, chances = lottery.started() if self._unseen else lottery.overruled(self._choose(x))
        if self._imposed != NOT_IMPOSED:
            arms[0], self._imposed = self._imposed, NOT_IMPOSED
        lottery.dealt[arms[0]] += 1  # only the start reads it, and takes one subject at a time
        return arms, chances

    def _learn(self, x: Array, arms: Keys, y: Array) -> None:
        if self._unseen:
            self._unseen -= set(arms.tolist())
        self._policy.learn(x.copy(), arms.copy(), y.copy())

    def impose(self, arm: int) -> None:
        self._imposed = arm

    def _block(self) -> int:
        if self._singly or self._unseen:
            return 1
        try:
            return checks.whole("block", self._policy.block, at_least=1)
        except InvalidValue as error:
            raise CodeError(str(error.under(self._policy.name))) from None

    def replay(self, x: Array, potential: Array) -> Keys:
        """Treat subjects in order, and return their arms."""
        rule, old = self.rule, len(self._awaited[0])
        new: list[Any] = [x, np.empty(len(x), np.int64), np.empty(len(x))]
        points, arms, y = (
            np.append(*pair, axis=0) for pair in zip(self._awaited, new, strict=True)
        )
        before, told, treated = self._reported, 0, old
        chances = np.empty(len(points))
        with self._guarded():
            while treated < len(points):
                block = slice(treated, min(treated + self._block(), len(points)))
                treated = block.stop
                arms[block], chances[block] = self._assign(points[block])
                y[block] = potential[np.arange(block.start, treated) - old, arms[block]]
                # A batch reports once it is full and `delay` more subjects have been treated.
                due = (before + treated - rule.delay) // rule.batch * rule.batch - before
                if due > told:
                    self._learn(*(part[told:due] for part in (points, arms, y)))
                    told = due
        self._awaited, self._reported = [part[told:] for part in (points, arms, y)], before + told
        self._visited.update(self._grid.locate(x).tolist() if self._grid else [0])
        self.chances = chances[old:]
        return arms[old:].copy()

    def assign(self, x: Array) -> int:
        with self._guarded():
            arms, self.chances = self._assign(x[None])
        return int(arms[0])

    def observe(self, x: Array, arm: int, outcome: float) -> None:
        with self._guarded():
            self._learn(np.array([x]), np.array([arm]), np.array([outcome]))

    @property
    def visited(self) -> int:
        return len(self._visited)

    def bins(self) -> list[BinState]:
        return []  # its state is its own


def new_runner(
    rule: Rule,
    bins: Grid | Adaptive,
    dimensions: int,
    horizon: int | None,
    rng: np.random.Generator,
    *,
    inspect: bool = False,
    singly: bool = False,
) -> Runner | PythonRunner:
    """Return the state for a new run, of the kind that the policy needs."""
    if not isinstance(rule.policy, PythonPolicy):
        return Runner(rule, bins, dimensions, horizon, rng, inspect=inspect, is_live=singly)
    grid = bins if isinstance(bins, Grid) else None
    task = PolicyTask(rule.target, rule.arms, dimensions, horizon, grid)
    return PythonRunner(rule, task, rng, singly=singly)
