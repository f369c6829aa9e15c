"""A fast path: one large bin under an index policy. It must equal `steps.replayer` on that bin.

An arm's outcomes in a bin are independent draws, whoever gets them. So its estimate after 1, 2, ...
pulls can be computed in blocks, where waits for memory overlap, and the policy only reads them.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from fucbcore.compiled.cache import entry, factory, kept_apart
from fucbcore.compiled.calls import Update
from fucbcore.compiled.memory import Record, part
from fucbcore.compiled.records import Arm, release_arm
from fucbcore.compiled.structs import Struct, array_of, new, zeros
from fucbcore.compiled.tree import SPAN, Batch
from fucbcore.engines.result import BLOCK
from fucbcore.engines.runner import Rule, not_finite, policy_constants
from fucbcore.families import Family
from fucbcore.functionals.base import LookAhead, packed
from fucbcore.laws import Array
from fucbcore.policies import IndexPolicy
from fucbcore.policies.base import leader
from fucbcore.policies.index import Bonus, Clock

_STRIDE = 64  # clocks that are worked out together
_AHEAD = 11 * SPAN  # estimates that are worked out together
_SMALLEST_BIN = 4096  # for each arm; in a smaller bin too much of the work ahead would go unused
_NOT_FINITE = -1
Row = Annotated[Array, "f8", _AHEAD]


class Feed(Struct):
    """An arm's states after its next pulls. The policy has reached `cursor` of the `ready` ones."""

    estimates: Row
    counts: Row
    inverse_roots: Row
    cursor: int
    ready: int
    used: int  # of its `drawn` outcomes
    drawn: int
    arm: Arm


class Room(Struct):
    clocks: Annotated[Array, "f8", _STRIDE]
    batch: Batch


@factory
def _extender(update: Update, look_ahead: LookAhead) -> Callable[..., bool]:
    @kept_apart
    def extend(feed: Feed, outcomes: Array, batch: Batch, p: Record) -> bool:
        """Work out the arm's next states, and return whether all are finite."""
        size, before, finite = min(_AHEAD, feed.drawn - feed.used), feed.arm.count, True
        upcoming = part(outcomes, feed.used, size)
        for index in range(size):
            if index % SPAN == 0:
                look_ahead(feed.arm, part(upcoming, index, min(SPAN, size - index)), batch, p)
            feed.arm.count += 1
            feed.estimates[index] = update(feed.arm, upcoming[index], p)
        for index in range(size):
            finite &= abs(feed.estimates[index]) < math.inf
            feed.counts[index] = before + (index + 1)
            feed.inverse_roots[index] = 1 / math.sqrt(feed.counts[index])
        feed.used, feed.cursor, feed.ready = feed.used + size, 0, size
        return finite

    return extend


@factory
def _advancer(
    clock: Clock, bonus: Bonus, extend: Callable[..., bool], arms: int, *layouts: Any
) -> Callable[..., int]:
    def advance(
        feeds: Any, outcomes: Array, room: Room, step: int, last: int, q: Record, p: Record
    ) -> int:
        """Choose until step `last`, or until an arm needs outcomes. Return the steps done."""
        leading, tick = 0, _STRIDE
        while True:
            for index in range(arms):
                feed: Feed = feeds[index]
                if feed.cursor == feed.ready:
                    if feed.used == feed.drawn:
                        return step
                    if not extend(feed, outcomes[index], room.batch, p):
                        return _NOT_FINITE
            if step == last:
                return step
            if tick == _STRIDE:
                for later in range(_STRIDE):
                    room.clocks[later] = clock(min(step + later + 1.0, last), q)
                tick = 0
            # Arms are pulled in streaks. Betting on the leader lets the processor run ahead.
            ahead: Feed = feeds[leading]
            for _ in range(min(_STRIDE - tick, last - step, ahead.ready - ahead.cursor)):
                chosen, best, time = 0, 0.0, room.clocks[np.uint64(tick)]
                for index in range(arms):
                    feed, at = feeds[index], np.uint64(feeds[index].cursor)
                    value = bonus(time, feed.counts[at], feed.inverse_roots[at], q)
                    chosen, best = leader(chosen, best, index, feed.estimates[at] + value)
                if chosen != leading:
                    leading = chosen
                    break
                ahead.cursor += 1
                tick, step = tick + 1, step + 1

    return advance


def _release(feeds: Any) -> None:
    for feed in feeds:
        release_arm(feed.arm)


def can_run(rule: Rule, per_bin: float) -> bool:
    return isinstance(rule.policy, IndexPolicy) and per_bin >= _SMALLEST_BIN * rule.arms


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
    q, p = policy_constants(rule, per_bin), packed(target)
    extend = _extender(target.updater(), target.look_ahead())
    made = _advancer(*policy.formulas(), extend, rule.arms, q.layout, p.layout)
    advance = entry(made, "i8", array_of(Feed), "f8[:, ::1]", Room, "i8", "i8", q.layout, p.layout)
    release = entry(_release, "void", array_of(Feed))

    feeds, outcomes, room = zeros(Feed, rule.arms), np.empty((rule.arms, BLOCK)), new(Room)
    cursor, ready, used, drawn = (feeds[name] for name in ("cursor", "ready", "used", "drawn"))
    step = rule.arms  # the first round leaves every cursor on its arm's first estimate
    try:
        while True:
            starved = np.flatnonzero((cursor == ready) & (used == drawn)).tolist()
            if step == arrivals and not starved:
                return feeds["counts"][np.arange(rule.arms), cursor]
            for index in starved:
                size = min(BLOCK, arrivals - step + 1)
                outcomes[index, :size] = family.draw(np.full((size, 1), theta[index]), rng)[:, 0]
                used[index], drawn[index] = 0, size
            step = advance(feeds, outcomes, room, step, arrivals, q.record, p.record)
            if step == _NOT_FINITE:
                raise not_finite(target)
    finally:
        release(feeds)
