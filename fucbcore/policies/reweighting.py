"""Policies that score an arm by T of its reweighted outcomes, and so need no Lipschitz constant.

Scoring an arm reads all its S outcomes. So a score stands until the bin has had `refresh` * S more
arrivals, which keeps the cost per subject at about 1 / refresh outcomes for each arm, however large
the bin grows. With `refresh=0` every arm is scored anew for every subject.
"""

import math
from typing import Any

from fucbcore.base import checks
from fucbcore.base.arrays import Array
from fucbcore.base.errors import Unsupported
from fucbcore.compiled import outcomes
from fucbcore.compiled.cache import inline, makes_arrays
from fucbcore.compiled.calls import evaluate
from fucbcore.compiled.memory import Record
from fucbcore.compiled.random import draw_exponentials
from fucbcore.compiled.records import Arm, Bin, Run, arm_of, room
from fucbcore.functionals import Functional
from fucbcore.policies.base import Policy, highest_score
from fucbcore.policies.normal_thompson import NormalThompson


@inline
def _is_due(bin_: Bin, arm: Arm, p: Record) -> bool:
    """Return whether the bin has grown enough since this arm was last scored."""
    return bin_.arrivals - arm.scored_at >= p.refresh * arm.count


@inline
@makes_arrays
def _start_scoring(run: Run, bin_: Bin, arm: Arm, p: Record) -> tuple[Array, Array]:
    """Return the arm's outcomes between the ends of the support, and room for their weights."""
    arm.scored_at = bin_.arrivals
    if p.ordered:
        outcomes.sort(run, arm)
    values = outcomes.between(arm, p.low, p.high)
    return values, room(run, len(values))


class _Reweighting(Policy):
    refresh: float = 0.125

    reads = "outcomes"

    def validate(self) -> None:
        checks.number("refresh", self.refresh, at_least=0, at_most=1)

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        low, high = functional.support
        return {"refresh": self.refresh, "low": low, "high": high, "ordered": True}

    def step_seconds(self, functional: Functional, arms: int, per_bin: float) -> float:
        size = per_bin / 2 + 2
        return 6e-8 + arms * functional.value_seconds(size) / max(1, self.refresh * size)


class Thompson(_Reweighting):
    """Thompson sampling for any functional, with no need for a constant C.

    It draws flat Dirichlet weights on each arm's outcomes and on one imagined outcome, and gives
    the arm with the best value. The imagined outcome is the top of the support. If raising outcomes
    can hurt, it is whichever of the bottom, the top and the arm's median gives the best value.

    Parameters
    ----------
    refresh
        The subjects that a bin must gain, as a share of an arm's outcomes, before the arm is scored
        anew.
    optimism
        A multiplier of the imagined outcome's weight.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.Thompson()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    optimism: float = 1

    def validate(self) -> None:
        checks.number("optimism", self.optimism, above=0, at_most=1000)

    @staticmethod
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        for index in range(run.arms):
            arm = arm_of(bin_, index)
            if not _is_due(bin_, arm, p):
                continue
            values, weights = _start_scoring(run, bin_, arm, p)
            top = len(values) - 1
            draw_exponentials(run, weights)
            imagined = weights[top] * p.optimism
            weights[0], weights[top] = 0.0, imagined
            arm.score = evaluate(run, values, weights)
            if not p.monotone:
                weights[0], weights[top] = imagined, 0.0
                arm.score = max(arm.score, evaluate(run, values, weights))
                weights[0] = 0.0
                weights[top // 2] += imagined
                arm.score = max(arm.score, evaluate(run, values, weights))
        return highest_score(run, bin_)

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        return super().constants(functional, arms, per_bin) | {
            "optimism": self.optimism,
            "monotone": functional.monotone,
            "ordered": functional.needs_order or not functional.monotone,
        }

    def for_leaps(self) -> Policy:
        # With less optimism it can starve an arm, which the normal limit would not show.
        is_ours = self.choose is Thompson.choose and type(self).constants is Thompson.constants
        if not is_ours or self.optimism < 1:
            return self
        return NormalThompson(refresh=self.refresh, optimism=self.optimism)


class BandUCB(_Reweighting):
    """The arm with the best value at the upper edge of a confidence band for its cdf.

    The lowest share sqrt(beta ln N / 2S) of an arm's outcomes moves to the top of the support. It
    needs a functional that never falls when an outcome rises.

    Parameters
    ----------
    refresh
        The subjects that a bin must gain, as a share of an arm's outcomes, before the arm is scored
        anew.
    beta
        The width of the band, above 2.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.BandUCB()
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

    beta: float = 2.01

    def validate(self) -> None:
        checks.number("beta", self.beta, above=2)

    @staticmethod
    def choose(run: Run, bin_: Bin, p: Record) -> int:
        for index in range(run.arms):
            arm = arm_of(bin_, index)
            if not _is_due(bin_, arm, p):
                continue
            values, weights = _start_scoring(run, bin_, arm, p)
            top = len(values) - 1
            moved = min(math.sqrt(p.beta * math.log(bin_.arrivals) * arm.count / 2), arm.count)
            for rank in range(top):
                weights[rank] = min(max(rank - moved, 0.0), 1.0)
            weights[top] = moved
            arm.score = evaluate(run, values, weights)
        return highest_score(run, bin_)

    def constants(self, functional: Functional, arms: int, per_bin: float | None) -> dict[str, Any]:
        if not functional.monotone:
            raise Unsupported(
                f"BandUCB is optimistic only if raising an outcome never hurts, and for "
                f"{functional.name} it can. Use fucb, famoss or thompson."
            )
        return super().constants(functional, arms, per_bin) | {"beta": self.beta}

    def exploration_width(self, functional: Functional, per_bin: float) -> float:
        return functional.width * math.sqrt(self.beta / 2 * math.log(per_bin + 2))
