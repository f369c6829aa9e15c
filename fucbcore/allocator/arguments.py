"""An allocator's arguments, checked, and what follows from them."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from fucbcore.allocator.names import (
    ArmNames,
    DeclaredCovariate,
    Label,
    NamedCovariates,
    in_first_order,
    within,
)
from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.caching import cached_property
from fucbcore.base.components import Component
from fucbcore.base.errors import InvalidValue, Unsupported
from fucbcore.covariates import Covariates, Space
from fucbcore.engines.sequential.python_runner import PythonRunner, new_runner
from fucbcore.engines.sequential.runner import (
    BinState,
    Rule,
    Runner,
    expected_per_bin,
    policy_constants,
)
from fucbcore.functionals import Functional
from fucbcore.inference.sample import Mask
from fucbcore.partitions import Adaptive, Doubling, Partition, Single
from fucbcore.partitions.grids import Grid
from fucbcore.plugins.renewal import fresh_copy
from fucbcore.policies import Policy, PythonPolicy


class CovariateReader:
    """Turns subjects' covariates, as the user gives them, into points of the unit cube.

    If the covariates were not declared by name, the first subject sets `d` and `columns`.
    """

    def __init__(self, named: NamedCovariates | None, d: int | None) -> None:
        self._named, self.d = named, len(named.each) if named else d
        self.columns: Sequence[str] | None = None

    def copy(self) -> "CovariateReader":
        return copy.copy(self)

    def covariates(self) -> Sequence[DeclaredCovariate]:
        """Return each covariate as it was declared, or with a made-up name and the range [0, 1]."""
        names = self.columns or [f"x[{column}]" for column in range(self.d or 0)]
        return self._named.each if self._named else list(map(DeclaredCovariate, names))

    def one(self, x: Any) -> tuple[Array, Any]:
        """Return a subject's point in the unit cube, and its covariates as they are logged."""
        if self._named:
            return self._named.read(x)
        x, columns = in_first_order(x, self.columns)
        point = np.atleast_1d(within("x", x, 0, 1))
        if point.ndim != 1 or self.d not in (None, point.size):
            raise InvalidValue("x", x, f"the d={self.d} covariates of one subject")
        self.columns = columns
        return point, point.tolist()

    def many(self, xs: Any) -> tuple[Array, list[Any] | None]:
        """Return a table's points, and its rows as they are logged if that is not as the points."""
        if self._named:
            rows = self._named.read_all(xs)
            points = np.reshape([point for point, _ in rows], (-1, len(self._named.each)))
            return points, [shown for _, shown in rows]
        xs, columns = in_first_order(xs, self.columns)
        points = within("xs", xs, 0, 1)
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or self.d not in (None, points.shape[1]):
            raise InvalidValue("xs.shape", points.shape, f"(subjects, {self.d or 'd'})")
        self.columns = columns
        return points, None


class AllocatorArguments(Component):
    """The checked arguments of an `Allocator`, which are the design of its experiment."""

    functional: Functional
    partition: Partition
    arms: Any
    policy: Policy
    horizon: int | None
    seed: int
    delay: int
    batch: int
    explore: float
    random_start: bool | None
    covariates: Any

    def validate(self) -> None:
        for key, kind in (("functional", Functional), ("partition", Partition), ("policy", Policy)):
            if not isinstance(part := getattr(self, key), kind):
                raise InvalidValue(key, part, f"an instance of a {kind.__name__} class")
        if isinstance(self.partition, Doubling):
            raise Unsupported("An Allocator does not restart. With no known horizon, use Adaptive.")
        self._store(functional=fresh_copy(self.functional))
        if not isinstance(self.policy, PythonPolicy):  # of which each run makes its own copy
            self._store(policy=fresh_copy(self.policy))
        self.policy.check_partition(self.partition)
        explore = checks.number("explore", self.explore, at_least=0, at_most=1)
        starts = explore > 0 if self.random_start is None else self.random_start
        if not checks.flag("random_start", starts) and explore:
            raise InvalidValue("random_start", starts, "true or None when explore is above 0")
        self._store(
            arms=self.arm_names.given,
            horizon=None
            if self.horizon is None
            else checks.whole("horizon", self.horizon, at_least=1),
            seed=checks.whole("seed", self.seed, at_least=0),
            delay=checks.whole("delay", self.delay, at_least=0),
            batch=checks.whole("batch", self.batch, at_least=1),
            explore=explore,
            random_start=bool(starts),
        )
        self._check_covariates()
        policy_constants(self.rule, expected_per_bin(self._bins(self.partition.d), self.horizon))

    def _check_covariates(self) -> None:
        d, named = self.partition.d, self._named
        if named is None:
            if d is None and not isinstance(self.partition, Single):
                allowed = "the number of covariates, for an Allocator with no `covariates`"
                raise InvalidValue("partition.d", None, allowed)
            return
        if d not in (None, named.space.d, len(named.each)):
            raise InvalidValue("partition.d", d, f"None, or {len(named.each)} as in `covariates`")
        self._store(
            covariates={one.name: list(one.categories) or (one.low, one.high) for one in named.each}
        )

    @cached_property
    def arm_names(self) -> ArmNames:
        return ArmNames(self.arms)

    @property
    def labels(self) -> Sequence[Label]:
        return self.arm_names.labels

    @cached_property
    def _named(self) -> NamedCovariates | None:
        return None if self.covariates is None else NamedCovariates(self.covariates)

    @cached_property
    def rule(self) -> Rule:
        return Rule(
            policy=self.policy,
            target=self.functional,
            arms=len(self.labels),
            delay=self.delay,
            batch=self.batch,
            explore=self.explore,
            random_start=bool(self.random_start),
        )

    @property
    def needs_d(self) -> bool:
        """Whether the number of covariates must be known, and stay the same for all subjects.

        Otherwise a single bin takes any number, even from one subject to the next.
        """
        return isinstance(self.policy, PythonPolicy) or self.explore > 0

    def reader(self) -> CovariateReader:
        return CovariateReader(self._named, self.partition.d)

    def _bins(self, d: int | None) -> Grid | Adaptive:
        space = self._named.space if self._named else Space(d or 0, Covariates())
        return self.partition.bins(self.horizon, space, gamma=1.0)

    def runner(self, d: int | None) -> Runner | PythonRunner | None:
        """Return a new state for the policy, or None while the number of covariates is awaited."""
        if d is None and self.needs_d:
            return None
        rng = np.random.default_rng(self.seed)
        return new_runner(
            self.rule, self._bins(d), d or 0, self.horizon, rng, inspect=True, singly=True
        )

    def members(self, states: Sequence[BinState], points: Sequence[Array]) -> list[Mask]:
        """Return which of the points each bin holds."""
        bins = self._bins(len(states[0].low))
        if not (points and len(states[0].low)):
            return [np.ones(len(points), dtype=bool)] * len(states)
        x = np.array(points)
        if isinstance(bins, Grid):
            keys = bins.locate(np.array([(state.low + state.high) / 2 for state in states]))
            return list(keys[:, None] == bins.locate(x))
        return [((x >= one.low) & ((x < one.high) | (one.high == 1))).all(axis=1) for one in states]
