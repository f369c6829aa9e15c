"""One large bin under an index policy, with each arm's estimates worked out ahead of the choices.

An arm's outcomes in a bin are independent draws, whoever gets them. So its estimate after 1, 2, ...
pulls can be computed in blocks, where waits for memory overlap, and the policy only reads them.
"""

import math

import numba
import numpy as np

from fucbcore.checks import Unsupported
from fucbcore.compiled.cache import SLOT, inline, specialise
from fucbcore.compiled.memory import WORD, Record, call_for_integer, floats, record_at
from fucbcore.compiled.records import ARM, ARM_DTYPE, free_arm, layout
from fucbcore.engines.result import BLOCK
from fucbcore.engines.runner import Rule, policy_constants
from fucbcore.families import Family
from fucbcore.functionals.base import packed
from fucbcore.laws import Array
from fucbcore.policies import IndexPolicy
from fucbcore.policies.base import beats

_GROUP = 32  # updates that are announced together
_STRIDE = 64  # clocks that are worked out together
_AHEAD = 11 * _GROUP  # estimates that are worked out together
_SMALLEST_BIN = 4096  # for each arm; in a smaller bin too much of the work ahead would go unused

# An arm's supply. `outcomes` runs up to `outcomes_end`. `rows` has three rows of `_AHEAD`:
# estimates,
# counts, and one over their roots. The policy is at `cursor` in the first, which is used up at
# `end`.
_FEED_DTYPE = layout("", "arm outcomes outcomes_end rows cursor end")
FEED, _FEED_SIZE = numba.from_dtype(_FEED_DTYPE), _FEED_DTYPE.itemsize

ARMS = POLICY_LAYOUT = clock = bonus = update = look_ahead = SLOT


def _extend(address: int, constants: int, room: int) -> int:
    """Work out an arm's next estimates, and return whether all are finite."""
    feed = record_at(address, FEED)
    arm, rows, outcomes = record_at(feed.arm, ARM), floats(feed.rows), feed.outcomes
    size, before, finite = min(_AHEAD, (feed.outcomes_end - outcomes) // WORD), arm.count, True
    for index in range(size):
        if index % _GROUP == 0:
            look_ahead(
                constants, feed.arm, outcomes + index * WORD, min(_GROUP, size - index), room
            )
        arm.count += 1
        rows[index] = update(constants, feed.arm, floats(outcomes)[index])
    for index in range(size):
        finite &= abs(rows[index]) < math.inf
        rows[_AHEAD + index] = count = before + (index + 1)
        rows[2 * _AHEAD + index] = 1 / math.sqrt(count)
    feed.outcomes += size * WORD
    feed.cursor, feed.end = feed.rows, feed.rows + size * WORD
    return finite


@inline
def _feed(feeds: int, index: int) -> Record:
    return record_at(feeds + index * _FEED_SIZE, FEED)


def _advance(
    feeds: int, step: int, last: int, policy: int, extend: int, functional: int, room: int
) -> int:
    """Choose until `last`, or until an arm needs outcomes. Return the steps done; -1 on a NaN."""
    p, leader, ahead = record_at(policy, POLICY_LAYOUT), 0, _STRIDE
    while True:
        for index in range(ARMS):
            if _feed(feeds, index).cursor == _feed(feeds, index).end:
                if _feed(feeds, index).outcomes == _feed(feeds, index).outcomes_end:
                    return step
                arguments = feeds + index * _FEED_SIZE, functional, room + _STRIDE * WORD
                if not call_for_integer(extend, arguments):
                    return -1
        if step == last:
            return step
        if ahead == _STRIDE:
            for later in range(_STRIDE):
                floats(room)[later] = clock(step + later + 1.0, p)
            ahead = 0
        # Arms are pulled in streaks. Betting on the leader lets the processor run ahead.
        feed = _feed(feeds, leader)
        for _ in range(min(_STRIDE - ahead, last - step, (feed.end - feed.cursor) // WORD)):
            chosen, best = 0, 0.0
            for index in range(ARMS):
                row = floats(_feed(feeds, index).cursor)
                value = row[0] + bonus(floats(room)[ahead], row[_AHEAD], row[2 * _AHEAD], p)
                chosen, best = (
                    (index, value) if index == 0 or beats(value, best) else (chosen, best)
                )
            if chosen != leader:
                leader = chosen
                break
            feed.cursor += WORD
            ahead, step = ahead + 1, step + 1


def can_run(rule: Rule, per_bin: float) -> bool:
    return isinstance(rule.policy, IndexPolicy) and per_bin >= _SMALLEST_BIN * rule.arms


def _addresses(table: np.ndarray) -> np.ndarray:
    return table.ctypes.data + table.strides[0] * np.arange(len(table))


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
    policy, target = rule.policy, rule.target
    assert isinstance(policy, IndexPolicy)
    functional, constants = packed(target), policy_constants(rule, per_bin)
    signature = "i8(i8, i8, i8, i8, i8, i8, i8)"
    advance = specialise(_advance, signature, ARMS=rule.arms, **policy.formulas(constants)).ctypes
    steps = {
        "update": target.bind_update(functional),
        "look_ahead": target.bind_look_ahead(functional),
    }
    extend = specialise(_extend, "i8(i8, i8, i8)", **steps).address

    arms, rows = np.zeros(rule.arms, dtype=ARM_DTYPE), np.empty((rule.arms, 3 * _AHEAD))
    feeds, room = np.zeros(rule.arms, dtype=_FEED_DTYPE), np.empty(_STRIDE + 2 * _GROUP)
    feeds["arm"], feeds["rows"] = _addresses(arms), _addresses(rows)
    shared = constants.address, extend, functional.address, room.ctypes.data
    drawn = {}  # keeps the outcomes alive while the kernel reads them
    step = rule.arms  # the first round leaves every cursor on its arm's first estimate
    try:
        while True:
            starved = (feeds["cursor"] == feeds["end"]) & (
                feeds["outcomes"] == feeds["outcomes_end"]
            )
            if step == arrivals and not starved.any():
                return arms["count"] + 1 - (feeds["end"] - feeds["cursor"]) // WORD
            for index in np.flatnonzero(starved).tolist():
                thetas = np.full((min(BLOCK, arrivals - step + 1), 1), theta[index])
                drawn[index] = outcomes = np.ascontiguousarray(
                    family.draw(thetas, rng), dtype=float
                )
                feeds["outcomes"][index] = outcomes.ctypes.data
                feeds["outcomes_end"][index] = outcomes.ctypes.data + outcomes.nbytes
            step = advance(feeds.ctypes.data, step, arrivals, *shared)
            if step < 0:
                raise Unsupported(f"{target.name} was not finite on a sample of outcomes.")
    finally:
        for address in feeds["arm"].tolist():
            specialise(free_arm, "void(int64)").ctypes(address)
