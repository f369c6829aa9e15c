"""A policy on a population: the choice of engine, and one replication at a time."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from fucbcore.base import checks
from fucbcore.base.caching import cached_property
from fucbcore.base.components import Component
from fucbcore.base.errors import InvalidValue, Unsupported
from fucbcore.compiled.memory import keep_freed_memory
from fucbcore.engines.assumptions import INDEPENDENT_BINS, Assumption, Assumptions, changed_settings
from fucbcore.engines.binwise.engine import Binwise
from fucbcore.engines.result import Part, Result, Streams, joined
from fucbcore.engines.sequential.engine import Sequential, Treated, treat
from fucbcore.engines.sequential.runner import Rule, policy_constants
from fucbcore.functionals import Functional
from fucbcore.functionals.base import packed
from fucbcore.partitions import Partition
from fucbcore.partitions.schemes import Epoch
from fucbcore.plugins.output_checks import require_repeatable
from fucbcore.plugins.renewal import up_to_date
from fucbcore.policies import Policy, PythonPolicy
from fucbcore.populations.base import Population
from fucbcore.populations.known import KnownLaws

LONGEST_HORIZON = 10**18
PART_SECONDS = 10.0  # a replication that is estimated to take longer is split
# Every other field of a `Simulation` is a setting, on which `engines/assumptions.py` must rule.
_PARTS = ("population", "policy", "partition", "target", "engine")


class Engine(Component):
    """`max_bins` is how many bins a binwise replication may run before it samples them.

    `parts` is the most tasks among which it shares them out, if that is not to go by their cost.
    `control` takes predictable noise out of binwise F-UCB, and `weighting` makes the rare bins that
    starve their best arm common, and weights them down.
    """

    kind: str = "auto"
    max_bins: int | None = None
    parts: int | None = None
    control: bool = True
    weighting: bool = True

    def validate(self) -> None:
        checks.one_of("kind", self.kind, ["auto", "sequential", "binwise"])
        checks.flag("control", self.control)
        checks.flag("weighting", self.weighting)
        for key in ("max_bins", "parts"):
            if (value := getattr(self, key)) is not None:
                self._store(**{key: checks.whole(key, value, at_least=1, at_most=10**6)})


class Simulation(Component):
    """A policy on a population, with the bins, delays and fair draws that it runs under."""

    population: Population
    policy: Policy
    partition: Partition
    target: Functional | None = None
    engine: Engine = Engine()
    delay: int = 0
    batch: int = 1
    explore: float = 0

    def validate(self) -> None:
        self._store(
            delay=checks.whole("delay", self.delay, at_least=0),
            batch=checks.whole("batch", self.batch, at_least=1),
            explore=checks.number("explore", self.explore, at_least=0, at_most=1),
        )
        if self.target:
            self._store(target=up_to_date(self.target))
        if not isinstance(self.policy, PythonPolicy):  # of which each run makes its own copy
            self._store(policy=up_to_date(self.policy))
        self.policy.check_partition(self.partition)
        self.population.check_domain(self.rule.target)
        packed(self.rule.target)
        target, per_bin = self.rule.target, 1.0 if self.partition.is_fixed else None
        policy_constants(self.rule, per_bin)
        for functional in (target, self.population.functional):
            require_repeatable(functional, "constants", *functional.support)
        require_repeatable(self.policy, "constants", target, self.rule.arms, per_bin)
        if self.partition.d not in (None, self.population.space.d):
            raise Unsupported(
                f"The partition is for d={self.partition.d} covariates, but "
                f"d={self.population.space.d}."
            )
        if self.engine.kind == "binwise" and self.binwise_obstacle:
            raise Unsupported(
                f"engine=binwise runs bins apart, which is ruled out by {self.binwise_obstacle}. "
                "Use engine=sequential."
            )
        for key in ("max_bins", "parts"):
            if (value := getattr(self.engine, key)) is not None and not self.is_binwise:
                raise InvalidValue(f"engine.{key}", value, "null in a sequential run")

    @cached_property
    def rule(self) -> Rule:
        target = self.target or self.population.functional
        return Rule(
            policy=self.policy,
            target=target,
            arms=self.population.arms,
            delay=self.delay,
            batch=self.batch,
            explore=self.explore,
            random_start=self.explore > 0,
        )

    @cached_property
    def assumptions(self) -> Assumptions:
        """What the engines and the theory may take for granted in this simulation."""
        declared = dataclasses.fields(Simulation)  # type: ignore[arg-type]
        defaults = {one.name: one.default for one in declared if one.name not in _PARTS}
        return Assumptions(
            self.policy,
            changed_settings(vars(self), defaults),
            has_fixed_bins=self.partition.is_fixed,
            population=self.population,
        )

    @property
    def binwise_obstacle(self) -> str | None:
        """What rules out the binwise engine, or None if it can run this simulation."""
        return self.assumptions.obstacle(Assumption.KNOWN_LAWS, *INDEPENDENT_BINS)

    @cached_property
    def runs_on(self) -> Sequential | Binwise:
        """The engine that runs it. `auto` is binwise if it can be, unless draws are preferred."""
        engine, population = self.engine, self.population
        is_asked_for = engine.kind == "binwise" or engine.max_bins or engine.parts
        wants_draws = engine.kind == "sequential" or (population.prefers_draws and not is_asked_for)
        if wants_draws or self.binwise_obstacle:
            return Sequential(population, self.rule)
        assert isinstance(population, KnownLaws)
        return Binwise(population, self.rule, engine.max_bins, engine.control, engine.weighting)

    @property
    def is_binwise(self) -> bool:
        return self.runs_on.name == Binwise.name

    @property
    def is_controlled(self) -> bool:
        return isinstance(self.runs_on, Binwise) and self.runs_on.control is not None

    def is_weighted(self, n: int) -> bool:
        """Return whether a replication at this horizon has starved bins weighted in."""
        engine = self.runs_on
        return isinstance(engine, Binwise) and any(map(engine.is_weighted, self.epochs(n)))

    def epochs(self, n: int) -> list[Epoch]:
        return self.partition.epochs(n, self.population.space, self.population.gamma)

    def check(self, n: int) -> None:
        self.population.check(n)
        self.epochs(n)

    def uses_lanes(self, epoch: Epoch) -> bool:
        return self.runs_on.uses_lanes(epoch)

    def most_bins(self, epoch: Epoch) -> int:
        return self.runs_on.most_bins(epoch)

    def parts(self, n: int) -> int:
        """Return how many tasks can share a replication, which never depends on the cores."""
        if not isinstance(engine := self.runs_on, Binwise):
            return 1
        epochs = self.epochs(n)
        wanted = self.engine.parts or sum(engine.workload(e).seconds for e in epochs) / PART_SECONDS
        return min(math.ceil(wanted), max(map(engine.most_parts, epochs)))

    @staticmethod
    def _streams(seed: int, n: int, replication: int, *part: int) -> Streams:
        keys = ((replication, k, *part) for k in range(2))
        seeds = (np.random.SeedSequence([seed, n], spawn_key=key) for key in keys)
        return Streams(*(np.random.Generator(np.random.SFC64(sequence)) for sequence in seeds))

    def replicate(self, n: int, replication: int, seed: int, part: int | None = None) -> Result:
        """Run one replication, or one of its `parts`. It depends on nothing that ran before."""
        keep_freed_memory()
        engine, count, streams = self.runs_on, self.parts(n), self._streams(seed, n, replication)
        if count == 1 or not isinstance(engine, Binwise):
            return engine.run(self.epochs(n), streams)
        if part is None:
            return joined([self.replicate(n, replication, seed, k) for k in range(count)])
        own = self._streams(seed, n, replication, part)
        return engine.run(self.epochs(n), streams, Part(part, count, own))

    def follow(
        self, n: int, replication: int, seed: int, *, inspect: bool = True
    ) -> Iterator[Treated]:
        """Return the decisions of a replication under the sequential engine, block by block."""
        streams = self._streams(seed, n, replication)
        return treat(self.population, self.rule, self.epochs(n), streams, inspect)
