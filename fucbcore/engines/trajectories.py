"""One large bin under an index policy, with each arm's estimates worked out ahead of the choices.

An arm's outcomes in a bin are independent draws, whoever gets them. So its estimate after 1, 2, ...
pulls can be computed in blocks, where waits for memory overlap, and the policy only reads them.
"""

import math

import numpy as np

from fucbcore.checks import Unsupported
from fucbcore.compiled.cache import SLOT, specialise
from fucbcore.compiled.memory import (
    WORD,
    floats,
    integers,
    record_at,
)
from fucbcore.compiled.records import ARM, ARM_DTYPE, free_arm
from fucbcore.engines.runner import Rule, policy_constants
from fucbcore.families import Family
from fucbcore.functionals.base import packed
from fucbcore.laws import Array
from fucbcore.policies import IndexPolicy
from fucbcore.policies.base import beats

_GROUP = 32  # updates that are announced together
_STRIDE = 64  # clocks that are worked out together
_SHORTEST = 2048  # a shorter block would cost less than the return to Python for it
_ROW = 8192 + 24  # the longest block; not a power of two, or rows would fight over cache sets

ARMS = POLICY_LAYOUT = clock = bonus = update = look_ahead = SLOT


def _extend(constants: int, address: int, outcomes: int, size: int, rows: int, room: int) -> None:
    """Write three rows of `_ROW`: the estimate after each outcome, the count, and 1 / its root."""
    arm, row = record_at(address, ARM), floats(rows)
    before = arm.count
    for index in range(size):
        row[_ROW + index] = count = before + (index + 1)
        row[2 * _ROW + index] = 1 / math.sqrt(count)
    for index in range(size):
        if index % _GROUP == 0:
            look_ahead(constants, address, outcomes + index * WORD, min(_GROUP, size - index), room)
        arm.count += 1
        row[index] = update(constants, address, floats(outcomes)[index])


def _advance(cursors: int, step: int, last: int, policy: int, room: int) -> int:
    """Choose until `last`, or until an arm's cursor passes its end. Return the steps done."""
    p, row, end = (
        record_at(policy, POLICY_LAYOUT),
        integers(cursors),
        integers(cursors + ARMS * WORD),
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
                for index in range(ARMS):
                    arm = floats(row[index])
                    value = arm[0] + bonus(floats(room)[ahead], arm[_ROW], arm[2 * _ROW], p)
                    chosen, best = (
                        (index, value) if index == 0 or beats(value, best) else (chosen, best)
                    )
                if chosen != leader:
                    break
                ahead += 1
                row[leader] += WORD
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
    advance = specialise(
        _advance, "i8(i8, i8, i8, i8, i8)", ARMS=rule.arms, **rule.policy.formulas(constants)
    ).ctypes
    extend = specialise(
        _extend,
        "void(i8, i8, i8, i8, i8, i8)",
        update=rule.target.bind_update(functional),
        look_ahead=rule.target.bind_look_ahead(functional),
    ).ctypes

    arms, blocks = np.zeros(rule.arms, dtype=ARM_DTYPE), np.empty((rule.arms, 3, _ROW))
    cursors, room = np.zeros((2, rule.arms), dtype=np.int64), np.empty(_STRIDE + 2 * _GROUP)
    step = rule.arms  # the first round leaves every cursor on its arm's first estimate
    try:
        while True:
            for index in np.flatnonzero(cursors[0] == cursors[1]).tolist():
                size = min(
                    max(int(arms["count"][index]) // 2, _SHORTEST), _ROW, arrivals - step + 1
                )
                drawn = np.ascontiguousarray(
                    family.draw(np.full((size, 1), theta[index]), rng)[:, 0]
                )
                block = blocks[index, 0, :size]
                extend(
                    functional.address,
                    arms[index:].ctypes.data,
                    drawn.ctypes.data,
                    size,
                    block.ctypes.data,
                    room.ctypes.data,
                )
                if not np.isfinite(block).all():
                    raise Unsupported(f"{rule.target.name} was not finite on a sample of outcomes.")
                cursors[:, index] = block.ctypes.data, block.ctypes.data + block.nbytes
            if step == arrivals:
                return arms["count"] + 1 - (cursors[1] - cursors[0]) // WORD
            step = advance(cursors.ctypes.data, step, arrivals, constants.address, room.ctypes.data)
    finally:
        for index in range(rule.arms):
            specialise(free_arm, "void(int64)").ctypes(arms[index:].ctypes.data)
