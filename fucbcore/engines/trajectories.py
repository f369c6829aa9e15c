"""One large bin under an index policy, with each arm's estimates worked out ahead of the choices.

An arm's outcomes in a bin are independent draws, whoever gets them. So its estimate after 1, 2, ...
pulls can be computed in blocks, where waits for memory overlap, and the policy only reads them.
"""

import math

import numpy as np

from fucbcore.checks import Unsupported
from fucbcore.compiled import memory
from fucbcore.compiled.cache import SLOT, kernel, specialise
from fucbcore.compiled.memory import (
    WORD,
    call_for_float,
    call_for_integer,
    floats,
    integers,
    record_at,
)
from fucbcore.compiled.records import ARM, ARM_DTYPE
from fucbcore.engines.result import BLOCK
from fucbcore.engines.runner import Rule, policy_constants
from fucbcore.families import Family
from fucbcore.functionals.base import packed
from fucbcore.laws import Array
from fucbcore.policies import IndexPolicy
from fucbcore.policies.base import beats

_GROUP = 16  # updates that are announced together
_STRIDE = 64  # clocks that are worked out together
_SHORTEST = 2048  # a shorter block would cost less than the return to Python for it

POLICY_LAYOUT = clock = bonus = SLOT


@kernel("void(i8, i8, i8, i8, f8[::1], f8[:, ::1])")
def _extend(
    update: int, look_ahead: int, constants: int, address: int, outcomes: Array, out: Array
) -> None:
    """Fill a row of `out` for each outcome: the estimate, the count, and one over its root."""
    arm, room = record_at(address, ARM), np.empty(2 * _GROUP)
    for index in range(outcomes.size):
        if look_ahead != 0 and index % _GROUP == 0:
            coming, size = outcomes.ctypes.data + index * WORD, min(_GROUP, outcomes.size - index)
            call_for_integer(look_ahead, (constants, address, coming, size, room.ctypes.data))
        arm.count += 1
        out[index, 1], out[index, 2] = arm.count, 1 / math.sqrt(arm.count)
        out[index, 0] = call_for_float(update, (constants, address, outcomes[index]))


def _advance(cursors: int, arms: int, step: int, last: int, policy: int, room: int) -> int:
    """Choose until `last`, or until an arm's cursor passes its end. Return the steps done."""
    p, row, end = (
        record_at(policy, POLICY_LAYOUT),
        integers(cursors),
        integers(cursors + arms * WORD),
    )
    leader = 0
    while step < last:
        for ahead in range(_STRIDE):
            floats(room)[ahead] = clock(step + ahead + 1.0, p)
        ahead, size = 0, min(_STRIDE, last - step)
        while ahead < size:
            # Arms are pulled in streaks. Betting on the leader lets the processor run ahead.
            chosen = leader
            while ahead < size:
                chosen, best = 0, 0.0
                for index in range(arms):
                    arm = floats(row[index])
                    value = arm[0] + bonus(floats(room)[ahead], arm[1], arm[2], p)
                    chosen, best = (
                        (index, value) if index == 0 or beats(value, best) else (chosen, best)
                    )
                if chosen != leader:
                    break
                ahead += 1
                row[leader] += 3 * WORD
                if row[leader] == end[leader]:
                    return step + ahead
            leader = chosen
        step += size
    return step


def can_run(rule: Rule, per_bin: float) -> bool:
    return isinstance(rule.policy, IndexPolicy) and per_bin >= 5 * _SHORTEST * rule.arms


def pulls(
    rule: Rule,
    per_bin: float,
    family: Family,
    theta: Array,
    arrivals: int,
    rng: np.random.Generator,
) -> Array:
    """How often each arm is pulled, given its average parameter in the bin."""
    if arrivals <= rule.arms:
        return (np.arange(rule.arms) < arrivals).astype(float)
    assert isinstance(rule.policy, IndexPolicy)
    functional, constants = packed(rule.target), policy_constants(rule, per_bin)
    signature = "int64(int64, int64, int64, int64, int64, int64)"
    advance = specialise(_advance, signature, **rule.policy.formulas(constants)).ctypes
    look_ahead = rule.target.compile_look_ahead(functional)
    callbacks = (
        rule.target.compile_update(functional).address,
        look_ahead.address if look_ahead else 0,
    )

    arms, blocks = np.zeros(rule.arms, dtype=ARM_DTYPE), np.empty((rule.arms, BLOCK, 3))
    cursors, room = np.zeros((2, rule.arms), dtype=np.int64), np.empty(_STRIDE)
    step = rule.arms  # the first round leaves every cursor on its arm's first row
    try:
        while True:
            for index in np.flatnonzero(cursors[0] == cursors[1]):
                size = min(
                    max(int(arms["count"][index]) // 2, _SHORTEST), BLOCK, arrivals - step + 1
                )
                drawn = np.ascontiguousarray(
                    family.draw(np.full((size, 1), theta[index]), rng)[:, 0]
                )
                block = blocks[index, :size]
                _extend(*callbacks, functional.address, arms[index:].ctypes.data, drawn, block)
                if not np.isfinite(block).all():
                    raise Unsupported(f"{rule.target.name} was not finite on a sample of outcomes.")
                cursors[:, index] = block.ctypes.data, block.ctypes.data + block.nbytes
            if step == arrivals:
                return arms["count"] + 1 - (cursors[1] - cursors[0]) // (3 * WORD)
            step = advance(
                cursors.ctypes.data, rule.arms, step, arrivals, constants.address, room.ctypes.data
            )
    finally:
        for address in arms["block"].tolist():
            specialise(memory.release, "void(int64)").ctypes(address)
