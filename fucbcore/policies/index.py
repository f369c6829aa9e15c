"""Policies that add an exploration bonus to the plug-in value."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from fucbcore.base import checks
from fucbcore.base.errors import CodeError
from fucbcore.compiled import elementary
from fucbcore.compiled.cache import factory
from fucbcore.compiled.calls import Choose
from fucbcore.compiled.memory import Record
from fucbcore.compiled.records import CLOCKS, Bin, Run, arm_of
from fucbcore.compiled.structs import Constants
from fucbcore.functionals import Functional
from fucbcore.plugins.guards import NUMBER, guarded
from fucbcore.policies.base import Policy, after_first_round, leader

Clock = Callable[[float, Record], float]
Bonus = Callable[[float, float, float, Record], float]
# The long form of a bonus, which also gets the arm's estimate and the variance of its influence.
LongBonus = Callable[[float, float, float, float, float, Record], float]
_LONG_ARGUMENTS = 6


@factory
def _lengthened(bonus: Bonus) -> LongBonus:
    def long_bonus(
        clock: float, count: float, root: float, estimate: float, variance: float, p: Record
    ) -> float:
        return bonus(clock, count, root, p)

    return long_bonus


@factory
def _by_index(clock: Clock, bonus: LongBonus, arms: int) -> Choose:
    def highest_index(run: Run, bin_: Bin, p: Record) -> int:
        """Return the lowest arm that maximises estimate + bonus, as Policy 1 does for N > K."""
        # Bins fill at a like pace, so most find the clock for their N worked out already.
        recent = run.clocks[int(bin_.arrivals) & (CLOCKS - 1)]
        if recent[0] != bin_.arrivals:
            recent[0], recent[1] = bin_.arrivals, clock(bin_.arrivals, p)
        chosen, best = 0, 0.0
        for index in range(arms or run.arms):
            arm = arm_of(bin_, index)
            added = bonus(recent[1], arm.count, arm.inverse_root, arm.estimate, arm.variance, p)
            chosen, best = leader(chosen, best, index, arm.estimate + added)
        return chosen

    return highest_index


class IndexPolicy(Policy):
    """The base class for a policy that gives the lowest arm with the highest estimate + bonus.

    numba compiles its static methods. These policies run on the fastest paths.

    A subclass gives
    ----------------
    clock(arrivals, p)
        A static method that returns the part of the bonus that all arms share, from N.
    bonus(clock, count, root, p)
        A static method that returns an arm's bonus. `count` is S, and `root` is 1 / sqrt(S).
        As `bonus(clock, count, root, estimate, variance, p)` it also gets the arm's estimate, and
        the variance of an outcome's influence on it.
    constants(self, functional, arms, per_bin)
        Optional. A dict of the numbers that the formulas read as `p.name`. `per_bin` is the number
        of subjects that a bin can expect, or None if that is unknown.

    Examples
    --------
    >>> class Cooling(fucb.policies.IndexPolicy):
    ...     scale: float = 0.1
    ...
    ...     @staticmethod
    ...     def clock(arrivals, p):
    ...         return p.scale * arrivals**0.1
    ...
    ...     @staticmethod
    ...     def bonus(clock, count, root, p):
    ...         return clock * root
    ...
    ...     def constants(self, functional, arms, per_bin):
    ...         return {"scale": self.scale}
    >>> mean, one_bin = fucb.functionals.Mean(), fucb.partitions.Single()
    >>> allocator = fucb.Allocator(mean, one_bin, policy=Cooling())
    >>> allocator.replay([[0.5]] * 5, [[0.1, 0.9]] * 5)
    array([0, 1, 1, 1, 1])
    """

    @staticmethod
    def clock(arrivals: float, p: Record) -> float:
        """Return the part of the bonus that all arms share, from the bin's number of subjects."""
        raise NotImplementedError

    @staticmethod
    def bonus(clock: float, count: float, root: float, p: Record) -> float:
        """Return the bonus of an arm with `count` outcomes. `root` is 1 / sqrt(count)."""
        raise NotImplementedError

    @property
    def needs_variances(self) -> bool:
        """Whether `bonus` has the long form, which gets the arm's estimate and variance."""
        bonus = getattr(self.bonus, "py_func", self.bonus)
        if not inspect.isfunction(bonus):
            return False
        needed = bonus.__code__.co_argcount - len(bonus.__defaults__ or ())
        if needed == _LONG_ARGUMENTS - 1 and bonus.__code__.co_varnames[0] != "self":
            raise CodeError(
                f"{self.name}.bonus must take (clock, count, root, p) or "
                "(clock, count, root, estimate, variance, p)."
            )
        return needed == _LONG_ARGUMENTS

    def formulas(self) -> tuple[Clock, Any]:
        """Return `clock` and `bonus`, with checks around them if they are the user's."""
        return guarded(self, "clock", NUMBER), guarded(self, "bonus", NUMBER)

    def long_formulas(self) -> tuple[Clock, LongBonus]:
        """Return `formulas` with the bonus in its long form, which is the one that engines call."""
        clock, bonus = self.formulas()
        return clock, bonus if self.needs_variances else _lengthened(bonus)

    def chooser(self, constants: Constants, arms: int = 0) -> Choose:
        """Return the whole rule within a bin. Given `arms`, it is faster and serves only those."""
        return after_first_round(_by_index(*self.long_formulas(), arms))


class FUCB(IndexPolicy):
    """The paper's Policy 1: the arm with the highest estimate + C sqrt(beta ln N / 2S).

    N counts the bin's subjects, and S the arm's outcomes there. The bonus is `clock` times 1 /
    sqrt(S).

    Parameters
    ----------
    beta
        How much it explores, above 2. The default minimises the paper's bound.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.FUCB(beta=3)
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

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
    """F-aMOSS: the arm with the highest estimate + C sqrt(beta max(0, ln((N - 1) / KS)) / S).

    N counts the bin's subjects, K the arms, and S the arm's outcomes in the bin.

    Parameters
    ----------
    beta
        How much it explores, above 1/4.

    Raises
    ------
    InvalidInput
        If an argument is outside what it allows.

    Examples
    --------
    >>> mean, policy = fucb.functionals.Mean(), fucb.policies.FAMOSS(beta=0.6)
    >>> allocator = fucb.Allocator(mean, fucb.partitions.Single(), policy=policy)
    >>> arms = allocator.replay([[0.5]] * 300, [[0.1, 0.9]] * 300)  # arm 1 is the better
    >>> print(arms.mean() > 0.7)
    True
    """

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
