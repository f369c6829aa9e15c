"""Many bins side by side in vector lanes, for two-point outcomes and running-sum functionals.

An arm's state is then its count and its successes. Every loop over lanes is free of branches and
calls, so that LLVM turns it into vector code.
"""

import math

import numpy as np

from fucbcore.checks import Unsupported
from fucbcore.compiled import random
from fucbcore.compiled.cache import SLOT, inline, specialise
from fucbcore.compiled.memory import WORD, floats, record_at, unsigned
from fucbcore.compiled.random import LANES, STATE_WORDS, uniform
from fucbcore.engines.runner import Rule, policy_constants
from fucbcore.families import Bernoulli, Family
from fucbcore.functionals import SumFunctional
from fucbcore.functionals.base import packed
from fucbcore.grids import Keys
from fucbcore.laws import Array
from fucbcore.policies import IndexPolicy
from fucbcore.policies.base import beats

# Memory is rows of `LANES` floats: the generators, the rows below, then five rows for each arm.
# The shared block starts with a copy of those five for the arm that each lane has chosen.
THETA, COUNT, WINS, ROOT, ESTIMATE, CHOSEN, BEST, ARRIVALS = (row * LANES for row in range(8))
_SHARED, _PER_ARM = 8 * LANES, 5 * LANES
_STEPS_PER_CALL = 2**18  # Python sees Ctrl-C only between calls

LAYOUT = POLICY_LAYOUT = terms = finish = clock = bonus = SLOT


@inline
def _either(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


def _advance(memory: int, arms: int, first: int, last: int, functional: int, policy: int) -> None:
    p, q = record_at(functional, LAYOUT), record_at(policy, POLICY_LAYOUT)
    state, shared = unsigned(memory), floats(memory + STATE_WORDS * WORD)
    (first_low, second_low), (first_high, second_high) = terms(p.low, p), terms(p.high, p)
    for step in range(first, last):
        time = clock(step + 1.0, q)
        for index in range(arms):
            arm = floats(memory + (STATE_WORDS + _SHARED + index * _PER_ARM) * WORD)
            forced, free = (index == 0) | (index == step), step >= arms
            for lane in range(LANES):
                count = arm[COUNT + lane]
                value = arm[ESTIMATE + lane] + bonus(time, count, arm[ROOT + lane], q)
                better = forced | (free & beats(value, shared[BEST + lane]))
                shared[BEST + lane] = _either(better, value, shared[BEST + lane])
                shared[CHOSEN + lane] = _either(better, float(index), shared[CHOSEN + lane])
                shared[COUNT + lane] = _either(better, count, shared[COUNT + lane])
                shared[WINS + lane] = _either(better, arm[WINS + lane], shared[WINS + lane])
                shared[THETA + lane] = _either(better, arm[THETA + lane], shared[THETA + lane])
        for lane in range(LANES):
            count = shared[COUNT + lane] + 1
            wins = shared[WINS + lane] + _either(
                uniform(state, lane) < shared[THETA + lane], 1.0, 0.0
            )
            shared[COUNT + lane], shared[WINS + lane] = count, wins
            shared[ROOT + lane] = 1 / math.sqrt(count)
            shared[CHOSEN + lane] = _either(
                step < shared[ARRIVALS + lane], shared[CHOSEN + lane], -1.0
            )
        for lane in range(LANES):
            high = shared[WINS + lane] / shared[COUNT + lane]
            shared[ESTIMATE + lane] = p.sign * finish(
                (1 - high) * first_low + high * first_high,
                (1 - high) * second_low + high * second_high,
                p,
            )
        for index in range(arms):
            arm = floats(memory + (STATE_WORDS + _SHARED + index * _PER_ARM) * WORD)
            for lane in range(LANES):
                pulled = shared[CHOSEN + lane] == index
                for row in range(COUNT, CHOSEN, LANES):
                    arm[row + lane] = _either(pulled, shared[row + lane], arm[row + lane])


def can_run(rule: Rule, family: Family, bins: int) -> bool:
    # With most lanes empty, one bin at a time is faster.
    return (
        isinstance(rule.policy, IndexPolicy)
        and isinstance(rule.target, SumFunctional)
        and type(family) is Bernoulli
        and bins >= LANES // 8
    )


def _aligned_zeros(words: int) -> Array:
    padded = np.zeros(words + 8)
    start = -padded.ctypes.data % 64 // WORD
    return padded[start : start + words]


def pulls(
    rule: Rule, per_bin: float, theta: Array, arrivals: Keys, rng: np.random.Generator
) -> Array:
    """How often each arm is pulled in each bin, given its chance of success there."""
    policy, target = rule.policy, rule.target
    assert isinstance(policy, IndexPolicy) and isinstance(target, SumFunctional)
    functional, constants = packed(target), policy_constants(rule, per_bin)
    advance = specialise(
        _advance,
        "void(int64, int64, int64, int64, int64, int64)",
        **policy.formulas(constants),
        **target.formulas(functional),
    ).ctypes
    counts = np.empty(theta.shape)
    # Bins of like size share a call, since all lanes run as long as the longest.
    by_size = np.argsort(-arrivals, kind="stable")
    for start in range(0, len(by_size), LANES):
        bins = by_size[start : start + LANES]
        memory = _aligned_zeros(STATE_WORDS + _SHARED + rule.arms * _PER_ARM)
        memory[:STATE_WORDS].view(np.uint64)[:] = random.new_state(rng)[:STATE_WORDS]
        memory[STATE_WORDS + ARRIVALS :][: len(bins)] = arrivals[bins]
        by_arm = memory[STATE_WORDS + _SHARED :].reshape(rule.arms, _PER_ARM)
        by_arm[:, THETA : THETA + len(bins)] = theta[bins].T
        longest = int(arrivals[bins[0]])
        for first in range(0, longest, _STEPS_PER_CALL):
            last = min(first + _STEPS_PER_CALL, longest)
            advance(
                memory.ctypes.data, rule.arms, first, last, functional.address, constants.address
            )
        if not np.isfinite(by_arm).all():
            raise Unsupported(f"{target.name} was not finite on a sample of outcomes.")
        counts[bins] = by_arm[:, COUNT : COUNT + len(bins)].T
    return counts
