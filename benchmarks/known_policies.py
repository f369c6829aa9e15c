"""Policies whose exponents were derived by hand, for the tests and for `policy_limits`.

On the paper's cubes a bin has N = n^(2 gamma / (2 gamma + d)) subjects, and a share t^alpha of the
subjects have a gap below t. A policy that cannot tell gaps below w apart loses w^(1 + alpha) for
each subject. Each `decay` is the r in a regret of N^-r for each subject.
"""

import math
from typing import Any

from fucbcore.compiled.memory import Record
from fucbcore.compiled.random import next_uniform
from fucbcore.compiled.records import Bin, Run, arm_of
from fucbcore.functionals import Functional
from fucbcore.policies import IndexPolicy, Policy
from fucbcore.policies.base import least_used


class Copy(IndexPolicy):
    """F-UCB under another name."""

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        return {"scale": functional.lipschitz * math.sqrt(1 + math.sqrt(0.5))}

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        return p.scale * math.sqrt(math.log(arrivals))

    @staticmethod
    def bonus(clock: float, count: float, root: float, p: Record) -> float:
        return clock * root

    @staticmethod
    def decay(alpha: float) -> float:
        return (1 + alpha) / 2


class Wide(IndexPolicy):
    """The bonus 2 N^0.1 / sqrt(S), so that w = N^-0.4."""

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        return 2 * arrivals**0.1

    @staticmethod
    def bonus(clock: float, count: float, root: float, p: Record) -> float:
        return clock * root

    @staticmethod
    def decay(alpha: float) -> float:
        return 0.4 * (1 + alpha)


class CubeRoot(IndexPolicy):
    """The bonus (ln N / S)^(1/3) / 2, so that w = (ln N / N)^(1/3)."""

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        return math.log(arrivals)

    @staticmethod
    def bonus(clock: float, count: float, root: float, p: Record) -> float:
        return (clock / count) ** (1 / 3) / 2 + 2 * clock / count

    @staticmethod
    def decay(alpha: float) -> float:
        return (1 + alpha) / 3


def _leader(run: Run, bin_: Bin) -> int:
    best = 0
    for index in range(1, run.arms):
        if arm_of(bin_, index).estimate > arm_of(bin_, best).estimate:
            best = index
    return best


class Forced(Policy):
    """The leader, unless an arm has under N^0.4 pulls. That many leave an error of w = N^-0.2."""

    @staticmethod
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        least = least_used(run, bin_)
        return least if arm_of(bin_, least).count < bin_.arrivals**0.4 else _leader(run, bin_)

    @staticmethod
    def decay(alpha: float) -> float:
        return 0.2 * (1 + alpha)


class Fading(Policy):
    """The leader, or with the chance N^-0.5 a fair draw. That gives N^0.5 pulls and w = N^-0.25."""

    @staticmethod
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        if next_uniform(run) < bin_.arrivals**-0.5:
            return int(next_uniform(run) * run.arms)
        return _leader(run, bin_)

    @staticmethod
    def arm_chance(run: Run, bin_: Bin, index: int, p: Record) -> float:
        fair = bin_.arrivals**-0.5
        return fair / run.arms + (1 - fair) * (index == _leader(run, bin_))

    @staticmethod
    def decay(alpha: float) -> float:
        return min(0.25 * (1 + alpha), 0.5)


class Bernstein(IndexPolicy):
    """The bonus sqrt(2 k V ln N / S) + 3 C ln N / S, which starves with a chance of N^-k."""

    k: float = 1.2

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        return {"k": self.k, "reach": 3 * functional.lipschitz}

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        return math.log(arrivals)

    @staticmethod
    def bonus(  # type: ignore[override]
        clock: float, count: float, root: float, estimate: float, variance: float, p: Record
    ) -> float:
        return math.sqrt(2 * p.k * variance * clock) * root + p.reach * clock / count

    def decay(self, alpha: float) -> float:
        return min((1 + alpha) / 2, self.k)


class KL(IndexPolicy):
    """KL-UCB for a mean in [0, 1], by bisection. Rounding ends it near 10^16 subjects a bin."""

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        return math.log(arrivals)

    @staticmethod
    def bonus(  # type: ignore[override]
        clock: float, count: float, root: float, estimate: float, variance: float, p: Record
    ) -> float:
        mean = min(max(estimate, 1e-12), 1 - 1e-12)
        low, high = mean, min(mean + math.sqrt(clock / 2) * root, 1.0)
        for _ in range(12):
            middle = (low + high) / 2
            divergence = mean * math.log(mean / middle)
            divergence += (1 - mean) * math.log((1 - mean) / (1 - middle))
            low, high = (middle, high) if count * divergence < clock else (low, middle)
        return low - estimate

    @staticmethod
    def decay(alpha: float) -> float:
        return (1 + alpha) / 2
