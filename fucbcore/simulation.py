"""A policy on a population: the choice of engine, and one replication at a time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fucbcore import checks
from fucbcore.checks import Component, InvalidValue, Unsupported
from fucbcore.compiled.memory import keep_freed_memory
from fucbcore.engines import sequential
from fucbcore.engines.binwise import Binwise
from fucbcore.engines.result import Result, Streams
from fucbcore.engines.runner import Rule, policy_constants
from fucbcore.engines.sequential import Sequential
from fucbcore.functionals import Functional
from fucbcore.functionals.base import packed
from fucbcore.partitions import Epoch, Partition
from fucbcore.policies import Policy, PythonPolicy
from fucbcore.population import Population
from fucbcore.vetting import require_repeatable

LONGEST_HORIZON = 10**18


class Engine(Component):
    """`max_bins` is how many bins a binwise replication may run before it samples them."""

    kind: str = "auto"
    max_bins: int | None = None

    def validate(self) -> None:
        checks.one_of("kind", self.kind, ["auto", "sequential", "binwise"])
        if self.max_bins is not None:
            self._store(max_bins=checks.whole("max_bins", self.max_bins, at_least=1, at_most=10**6))


class Simulation(Component):
    """`target` is what the policy pursues, if that is not the functional it is scored on."""

    population: Population
    policy: Policy
    partition: Partition
    target: Functional | None = None
    engine: Engine = Engine()
    delay: int = 0
    batch: int = 1

    def validate(self) -> None:
        self._store(
            delay=checks.whole("delay", self.delay, at_least=0),
            batch=checks.whole("batch", self.batch, at_least=1),
        )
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
        if self.engine.kind == "binwise" and self._binwise_obstacle:
            raise Unsupported(
                f"engine=binwise runs bins apart, which {self._binwise_obstacle} rules out. "
                "Use engine=sequential."
            )
        if self.engine.max_bins is not None and not self.is_binwise:
            raise InvalidValue("engine.max_bins", self.engine.max_bins, "null in a sequential run")

    @cached_property
    def rule(self) -> Rule:
        target = self.target or self.population.functional
        return Rule(self.policy, target, self.population.arms, self.delay, self.batch)

    @property
    def _binwise_obstacle(self) -> str | None:
        if self.population.model is None:
            return self.population.described
        if isinstance(self.policy, PythonPolicy):
            return "a policy in plain Python"
        if not self.partition.is_fixed:
            return "an adaptive partition"
        return None if self.rule.is_prompt else "a delay or a batch"

    @cached_property
    def runs_on(self) -> Sequential | Binwise:
        model = self.population.model
        if model is None or self.engine.kind == "sequential" or self._binwise_obstacle:
            return Sequential(self.population, self.rule)
        return Binwise(model, self.rule, self.engine.max_bins)

    @property
    def is_binwise(self) -> bool:
        return self.runs_on.name == Binwise.name

    def epochs(self, n: int) -> list[Epoch]:
        return self.partition.epochs(n, self.population.space, self.population.gamma)

    def check(self, n: int) -> None:
        self.population.check(n)
        self.epochs(n)

    def uses_lanes(self, epoch: Epoch) -> bool:
        return self.runs_on.uses_lanes(epoch)

    def most_bins(self, epoch: Epoch) -> int:
        return self.runs_on.most_bins(epoch)

    @staticmethod
    def _streams(seed: int, n: int, replication: int) -> Streams:
        seeds = (np.random.SeedSequence([seed, n], spawn_key=(replication, k)) for k in range(2))
        return Streams(*(np.random.Generator(np.random.SFC64(sequence)) for sequence in seeds))

    def replicate(self, n: int, replication: int, seed: int) -> Result:
        """The result depends on these three numbers and on nothing that ran before."""
        keep_freed_memory()
        return self.runs_on.run(self.epochs(n), self._streams(seed, n, replication))

    def follow(self, n: int, replication: int, seed: int) -> Iterator[sequential.Treated]:
        """The decisions of a replication under the sequential engine, block by block."""
        streams = self._streams(seed, n, replication)
        return sequential.treat(self.population, self.rule, self.epochs(n), streams, inspect=True)
