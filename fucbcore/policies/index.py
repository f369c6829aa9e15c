"""Policies that add an exploration bonus to the plug-in value."""

import math
from typing import Any

from fucbcore import checks
from fucbcore.compiled import elementary
from fucbcore.compiled.cache import SLOT, bind
from fucbcore.compiled.memory import WORD, Record, floats, record_at
from fucbcore.compiled.records import BIN, MEMO_SLOTS, RUN, Constants, arm_of
from fucbcore.functionals import Functional
from fucbcore.policies.base import Policy, beats, least_used

ARMS = POLICY_LAYOUT = clock = bonus = SLOT


def _choose(run_address: int, bin_address: int) -> int:
    run, bin_ = record_at(run_address, RUN), record_at(bin_address, BIN)
    if bin_.unseen > 0:
        return least_used(run, bin_)
    p = record_at(run.policy, POLICY_LAYOUT)
    # Bins fill at a like pace, so most find their clock worked out already.
    memo = floats(run.memo + (int(bin_.arrivals) & (MEMO_SLOTS - 1)) * 2 * WORD)
    if memo[0] != bin_.arrivals:
        memo[0], memo[1] = bin_.arrivals, clock(bin_.arrivals, p)
    time, chosen, best = memo[1], 0, 0.0
    for index in range(ARMS or run.arms):
        arm = arm_of(bin_, index)
        value = arm.estimate + bonus(time, arm.count, arm.root, p)
        chosen, best = (index, value) if index == 0 or beats(value, best) else (chosen, best)
    return chosen


class IndexPolicy(Policy):
    """The lowest arm that maximises estimate + bonus. These policies can run in vector lanes."""

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        """The part of the bonus that all arms share."""
        raise NotImplementedError

    @staticmethod
    def bonus(clock: float, count: float, root: float, p: Record) -> float:
        """`root` is 1 / sqrt(count)."""
        raise NotImplementedError

    def formulas(self, constants: Constants) -> dict[str, Any]:
        return {"POLICY_LAYOUT": constants.layout, "clock": self.clock, "bonus": self.bonus}

    def bind_choose(self, constants: Constants, arms: int = 0) -> Any:
        """Given the number of `arms`, the result serves only that number, and is faster."""
        return bind(_choose, ARMS=arms, **self.formulas(constants))


class FUCB(IndexPolicy):
    """The paper's Policy 1, with the bonus C sqrt(beta ln N / 2S)."""

    beta: float = 2 + math.sqrt(2)

    def validate(self) -> None:
        checks.number("beta", self.beta, above=2)

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        return p.lipschitz * math.sqrt(p.half_beta * elementary.log(arrivals))

    @staticmethod
    def bonus(clock: float, count: float, root: float, p: Record) -> float:
        return clock * root

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        return {"lipschitz": functional.lipschitz, "half_beta": self.beta / 2}

    def exploration_width(self, functional: Functional, per_bin: float) -> float:
        return functional.lipschitz * math.sqrt(self.beta / 2 * math.log(per_bin + 2))

    def can_starve(self, functional: Functional) -> bool:
        return not functional.has_valid_lipschitz


class FAMOSS(IndexPolicy):
    """F-aMOSS, with the bonus C sqrt(beta max(0, ln((N - 1) / KS)) / S)."""

    beta: float = 1 / 3.99

    def validate(self) -> None:
        checks.number("beta", self.beta, above=0.25)

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        return (arrivals - 1) / p.arms

    @staticmethod
    def bonus(clock: float, count: float, root: float, p: Record) -> float:
        return p.lipschitz * root * math.sqrt(p.beta * max(elementary.log(clock / count), 0.0))

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        return {"lipschitz": functional.lipschitz, "beta": self.beta}

    def exploration_width(self, functional: Functional, per_bin: float) -> float:
        return 2 * functional.lipschitz * math.sqrt(self.beta)

    def can_starve(self, functional: Functional) -> bool:
        return True
