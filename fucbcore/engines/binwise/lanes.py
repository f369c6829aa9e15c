"""A fast path: many bins side by side in vector lanes. It must equal `steps.replayer` in each.

It serves an index policy and a running-sum functional on two-point outcomes, where an arm's state
is its count and its wins. Every loop over lanes is free of branches and calls, so that LLVM turns
it into vector code.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from fucbcore.base.arrays import Array, Keys
from fucbcore.compiled import random
from fucbcore.compiled.cache import entry, factory, inline
from fucbcore.compiled.memory import Record
from fucbcore.compiled.random import LANES, STATE_WORDS, uniform
from fucbcore.compiled.structs import Struct, array_of, new, zeros
from fucbcore.engines.binwise.outcome_noise import OutcomeNoise
from fucbcore.engines.sequential.runner import Rule, not_finite, policy_constants
from fucbcore.families import Bernoulli, Family
from fucbcore.functionals import SumFunctional
from fucbcore.functionals.base import packed
from fucbcore.functionals.influence_variance import OfCovariances, variance_formula
from fucbcore.functionals.sums import Finish, Terms
from fucbcore.policies import IndexPolicy
from fucbcore.policies.base import beats
from fucbcore.policies.index import Clock, LongBonus

_STEPS_PER_CALL = 2**18  # Python sees Ctrl-C only between calls
Row = Annotated[Array, "f8", LANES]


class LaneArm(Struct):
    """An arm in each lane's bin."""

    theta: Row  # its chance of the high outcome
    count: Row
    wins: Row
    inverse_root: Row
    estimate: Row
    variance: Row


class Lanes(Struct):
    generators: Annotated[NDArray[np.uint64], "u8", STATE_WORDS]
    pulled: LaneArm  # a copy of the arm that each lane has chosen
    chosen: Row
    best: Row
    arrivals: Row  # after which the lane idles


@inline
def _put(row: Array, lane: int, condition: bool, value: float) -> None:
    row[lane] = _either(condition, value, row[lane])


@inline
def _either(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


@factory
def _advancer(
    clock: Clock,
    bonus: LongBonus,
    terms: Terms,
    finish: Finish,
    variance: OfCovariances,
    has_variances: int,
    *layouts: Any,
) -> Callable[..., None]:
    def advance(lanes: Lanes, arms: Any, first: int, last: int, q: Record, p: Record) -> None:
        """Run the steps from `first` to `last` in every lane.

        `q` has the policy's constants, and `p` the functional's.
        """
        pulled, (f_low, g_low), (f_high, g_high) = lanes.pulled, terms(p.low, p), terms(p.high, p)
        for step in range(first, last):
            free = step >= len(arms)
            time = clock(step + 1.0, q) if free else 0.0
            # Choose as `policies.base.leader` does. In the first round, arm `step` is forced.
            for index in range(len(arms)):
                arm: LaneArm = arms[index]
                forced = (index == 0) | (index == step)
                for lane in range(LANES):
                    count, value = arm.count[lane], arm.estimate[lane]
                    if free:
                        value += bonus(
                            time, count, arm.inverse_root[lane], value, arm.variance[lane], q
                        )
                    leads = forced | (free & beats(value, lanes.best[lane]))
                    _put(lanes.best, lane, leads, value)
                    _put(lanes.chosen, lane, leads, float(index))
                    _put(pulled.count, lane, leads, count)
                    _put(pulled.wins, lane, leads, arm.wins[lane])
                    _put(pulled.theta, lane, leads, arm.theta[lane])
            # Draw the outcome.
            for lane in range(LANES):
                wins = uniform(lanes.generators, lane) < pulled.theta[lane]
                pulled.count[lane] += 1
                pulled.wins[lane] += _either(wins, 1.0, 0.0)
                pulled.inverse_root[lane] = 1 / math.sqrt(pulled.count[lane])
                _put(lanes.chosen, lane, step >= lanes.arrivals[lane], -1.0)
            # Learn from it.
            for lane in range(LANES):
                high = pulled.wins[lane] / pulled.count[lane]
                f, g = (1 - high) * f_low + high * f_high, (1 - high) * g_low + high * g_high
                pulled.estimate[lane] = p.sign * finish(f, g, p)
                if has_variances:
                    spread, df, dg = high * (1 - high), f_high - f_low, g_high - g_low
                    ff, fg, gg = spread * df * df, spread * df * dg, spread * dg * dg
                    pulled.variance[lane] = variance(f, g, ff, fg, gg, p)
            for index in range(len(arms)):
                arm = arms[index]
                for lane in range(LANES):
                    was_pulled = lanes.chosen[lane] == index
                    _put(arm.count, lane, was_pulled, pulled.count[lane])
                    _put(arm.wins, lane, was_pulled, pulled.wins[lane])
                    _put(arm.inverse_root, lane, was_pulled, pulled.inverse_root[lane])
                    _put(arm.estimate, lane, was_pulled, pulled.estimate[lane])
                    if has_variances:
                        _put(arm.variance, lane, was_pulled, pulled.variance[lane])

    return advance


def can_run(rule: Rule, family: Family, bins: int) -> bool:
    """Return whether lanes serve this policy, functional and family, and enough bins to pay."""
    # With most lanes empty, one bin at a time is faster.
    return (
        isinstance(rule.policy, IndexPolicy)
        and isinstance(rule.target, SumFunctional)
        and type(family) is Bernoulli
        and bins >= LANES // 8
    )


def staged_pulls(
    rule: Rule,
    per_bin: float,
    thetas: Array,
    ends: Sequence[int],
    arrivals: Keys,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Run bins in stages, and return the pulls and the wins so far by stage, bin and arm.

    `thetas` has each stage's chances of success, and `ends` the step at which each but the last
    ends. Every bin is run for at least its first round.
    """
    policy, target = rule.policy, rule.target
    assert isinstance(policy, IndexPolicy) and isinstance(target, SumFunctional)
    q, p = policy_constants(rule, per_bin), packed(target)
    formulas = *policy.long_formulas(), *target.formulas(), variance_formula(target)
    made = _advancer(*formulas, int(policy.needs_variances), q.layout, p.layout)
    advance = entry(made, "void", Lanes, array_of(LaneArm), "i8", "i8", q.layout, p.layout)
    counts, wins = np.empty((2, *thetas.shape))
    # Bins of like size share a call, since all lanes run as long as the longest.
    by_size = np.argsort(-arrivals, kind="stable")
    for start in range(0, len(by_size), LANES):
        bins = by_size[start : start + LANES]
        lengths, arms = np.zeros(LANES), zeros(LaneArm, rule.arms)
        lengths[: len(bins)] = arrivals[bins]
        # Every lane ends its first round, so that no bonus is asked of an arm with no outcome.
        lanes = new(Lanes, generators=random.new_state(rng), arrivals=lengths.clip(rule.arms))
        longest = int(arrivals[bins[0]])
        edges = [0, *(min(end, longest) for end in ends), longest]
        for stage, (begin, end) in enumerate(itertools.pairwise(edges)):
            arms["theta"][:, : len(bins)] = thetas[stage, bins].T
            for first in range(begin, end, _STEPS_PER_CALL):
                advance(lanes, arms, first, min(first + _STEPS_PER_CALL, end), q.record, p.record)
            counts[stage, bins] = arms["count"][:, : len(bins)].T
            wins[stage, bins] = arms["wins"][:, : len(bins)].T
        if not np.isfinite(arms["estimate"]).all():
            raise not_finite(target)
    return counts, wins


def pulls(
    rule: Rule,
    per_bin: float,
    theta: Array,
    arrivals: Keys,
    rng: np.random.Generator,
    luck: OutcomeNoise | None = None,
) -> Array:
    """Return how often each arm is pulled in each bin, given its chance of success there."""
    (counts,), (wins,) = staged_pulls(rule, per_bin, theta[None], (), arrivals, rng)
    if luck:
        luck.add_extremes(np.arange(len(theta)), counts - wins, wins)
    return np.where(arrivals[:, None] < rule.arms, np.arange(rule.arms) < arrivals[:, None], counts)
