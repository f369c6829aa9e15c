"""Policies that explore evenly: for ever, for a planned time, or until an arm is ruled out."""

import math
from fractions import Fraction
from typing import Any

from fucbcore.base import checks
from fucbcore.base.numerics import ceil_power
from fucbcore.compiled.memory import Record
from fucbcore.compiled.random import next_uniform
from fucbcore.compiled.records import Bin, Run, arm_of
from fucbcore.functionals import Functional
from fucbcore.policies.base import Policy, highest_score, least_used, load


class Uniform(Policy):
    """A fair draw among the arms, as in an ordinary randomised trial.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.Uniform()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(0.4 < arms.mean() < 0.6)
    True
    """

    reads = "nothing"
    first_round = False

    @staticmethod
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        return int(next_uniform(run) * run.arms)

    @staticmethod
    def arm_chance(run: Run, bin_: Bin, index: int, p: Record) -> float:
        return 1 / run.arms

    def exploration_width(self, functional: Functional, per_bin: float) -> float:
        return math.inf

    def step_seconds(self, functional: Functional, arms: int, per_bin: float) -> float:
        return 5e-9


class ExploreCommit(Policy):
    """A policy that tries all arms equally for a planned time, and then keeps the best.

    Each arm gets ceil(factor * H^(2/3)) of a bin's H expected subjects. It needs a fixed partition
    and a known horizon.

    Parameters
    ----------
    factor
        A multiplier of the time spent exploring.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.ExploreCommit()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy, horizon=300)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    factor: float = 1

    def validate(self) -> None:
        checks.number("factor", self.factor, above=0, at_most=1e6)

    @staticmethod
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        # The bin's state is 0, or one more than the arm that it has committed to.
        if bin_.policy_state > 0:
            return int(bin_.policy_state) - 1
        chosen = least_used(run, bin_)
        if load(arm_of(bin_, chosen)) < p.pulls:
            return chosen
        complete = True
        for index in range(run.arms):
            arm = arm_of(bin_, index)
            arm.score = arm.estimate
            complete = complete and arm.count >= p.pulls
        # While outcomes of the exploration are awaited, follow the leader without committing.
        chosen = highest_score(run, bin_)
        bin_.policy_state = chosen + 1 if complete else 0
        return chosen

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        expected = math.ceil(self.require_horizon(per_bin))
        return {"pulls": ceil_power(expected, Fraction(2, 3), self.factor)}

    def exploration_width(self, functional: Functional, per_bin: float) -> float:
        return math.inf


class Elimination(Policy):
    """Perchet and Rigollet's successive elimination, with its radius scaled by C.

    After round t it drops the arms more than threshold * C * 2 sqrt(2 max(1, ln(H / t)) / t) below
    the leader, where H is the number of subjects that a bin can expect. It needs a fixed partition
    and a known horizon.

    Parameters
    ----------
    threshold
        A multiplier of the radius.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.Elimination()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy, horizon=300)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    threshold: float = 1

    def validate(self) -> None:
        checks.number("threshold", self.threshold, above=0)

    @staticmethod
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        # An arm's score marks it as dropped, and the bin's state is the last round tested.
        rounds, leader = math.inf, -math.inf
        for index in range(run.arms):
            arm = arm_of(bin_, index)
            if arm.score == 0:
                rounds, leader = min(rounds, arm.count), max(leader, arm.estimate)
        cutoff = -math.inf
        if rounds > bin_.policy_state:
            bin_.policy_state = rounds
            cutoff = leader - p.scale * math.sqrt(
                2 * max(1.0, math.log(p.horizon / rounds)) / rounds
            )
        chosen, least = 0, math.inf
        for index in range(run.arms):
            arm = arm_of(bin_, index)
            if arm.estimate < cutoff:
                arm.score = 1
            if arm.score == 0 and load(arm) < least:
                chosen, least = index, load(arm)
        return chosen

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        scale = 2 * self.threshold * functional.lipschitz
        return {"scale": scale, "horizon": self.require_horizon(per_bin)}

    def exploration_width(self, functional: Functional, per_bin: float) -> float:
        return 5 * self.threshold * functional.lipschitz
