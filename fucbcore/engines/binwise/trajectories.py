"""A fast path: one large bin under an index policy. It must equal `steps.replayer` on that bin.

An arm's outcomes in a bin are independent draws, whoever gets them. So its estimate after 1, 2, ...
pulls can be computed in blocks, where waits for memory overlap, and the policy only reads them.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np

from fucbcore.base.arrays import Array
from fucbcore.compiled import distances
from fucbcore.compiled.cache import entry, factory, kept_apart
from fucbcore.compiled.calls import Update
from fucbcore.compiled.memory import Record, part
from fucbcore.compiled.records import Arm, release_arm
from fucbcore.compiled.structs import Struct, array_of, new, zeros
from fucbcore.compiled.tree import SPAN, Batch
from fucbcore.engines.result import BLOCK
from fucbcore.engines.sequential.runner import Rule, not_finite, policy_constants
from fucbcore.families import Family
from fucbcore.functionals.base import LookAhead, ignore_ahead, packed
from fucbcore.policies import IndexPolicy
from fucbcore.policies.base import leader
from fucbcore.policies.index import Clock, LongBonus

_STRIDE = 64  # clocks that are worked out together
_AHEAD = 11 * SPAN  # estimates that are worked out together
_SMALLEST_BIN = 4096  # for each arm; in a smaller bin too much of the work ahead would go unused
_SPARE = 512  # scores beyond those that an arm is likely to need
_NOT_FINITE = -1
Row = Annotated[Array, "f8", _AHEAD]


class Feed(Struct):
    """An arm's states after its next pulls. The policy has reached `cursor` of the `ready` ones."""

    estimates: Row
    counts: Row
    inverse_roots: Row
    variances: Row
    cursor: int
    ready: int
    used: int  # of its `drawn` outcomes
    drawn: int
    arm: Arm


class Room(Struct):
    """Working space for `_advancer`'s loop."""

    clocks: Annotated[Array, "f8", _STRIDE]
    batch: Batch


@factory
def _extender(update: Update, look_ahead: LookAhead, has_variances: int) -> Callable[..., bool]:
    """Make the function that works out an arm's estimates after its next pulls."""

    @kept_apart
    def extend(feed: Feed, outcomes: Array, batch: Batch, p: Record) -> bool:
        """Work out the arm's next states, and return whether all are finite."""
        size, before, finite = min(_AHEAD, feed.drawn - feed.used), feed.arm.count, True
        upcoming = part(outcomes, feed.used, size)
        for index in range(size):
            if index % SPAN == 0:
                look_ahead(feed.arm, part(upcoming, index, min(SPAN, size - index)), batch, p)
            feed.arm.count = before + (index + 1)
            feed.estimates[index] = update(feed.arm, upcoming[index], p)
            if has_variances:
                feed.variances[index] = feed.arm.variance
        for index in range(size):
            finite &= abs(feed.estimates[index]) < math.inf
            feed.counts[index] = before + (index + 1)
            feed.inverse_roots[index] = 1 / math.sqrt(feed.counts[index])
        feed.used, feed.cursor, feed.ready = feed.used + size, 0, size
        return finite

    return extend


@factory
def _advancer(
    clock: Clock, bonus: LongBonus, extend: Callable[..., bool], arms: int, *layouts: Any
) -> Callable[..., int]:
    """Make the loop in which an index policy chooses among the arms' feeds."""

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
                    count, root, estimate = (
                        feed.counts[at],
                        feed.inverse_roots[at],
                        feed.estimates[at],
                    )
                    added = bonus(time, count, root, estimate, feed.variances[at], q)
                    chosen, best = leader(chosen, best, index, estimate + added)
                if chosen != leading:
                    leading = chosen
                    break
                ahead.cursor += 1
                tick, step = tick + 1, step + 1

    return advance


def _as_given(arm: Arm, score: float, p: Record) -> float:
    """Return the score unchanged. This is the update of a feed that is given scores."""
    return score


def _release(feeds: Any) -> None:
    for feed in feeds:
        release_arm(feed.arm)


def can_run(rule: Rule, per_bin: float) -> bool:
    """Return whether this path applies to the rule, with so many subjects a bin."""
    return isinstance(rule.policy, IndexPolicy) and per_bin >= _SMALLEST_BIN * rule.arms


class _Supply:
    """An arm's outcomes, handed out in portions, or its scores after them if those come faster."""

    def __init__(self, rule: Rule, draw: Callable[[int], Array]) -> None:
        self._draw = draw
        self.scorer = None if rule.policy.needs_variances else rule.target.running_scores()
        self.portion = self._waiting = np.empty(0)

    def next(self, most: int, likely: float) -> Array:
        """Return the next portion, given the arm's most and its likely remaining pulls."""
        if not len(self._waiting):
            self._waiting = self._draw(min(BLOCK, most))
        size = min(int(likely) + _SPARE, distances.LONGEST) if self.scorer else BLOCK
        self.portion, self._waiting = self._waiting[:size], self._waiting[size:]
        return self.scorer(self.portion) if self.scorer else self.portion


def pulls(
    rule: Rule,
    per_bin: float,
    family: Family,
    theta: Array,
    arrivals: int,
    rng: np.random.Generator,
    note: Callable[[int, Array], None] | None = None,
) -> Array:
    """Run one bin, and return how often each arm is pulled.

    `theta` has each arm's average parameter. `note` is called with each arm and the outcomes that
    it drew.
    """

    def draw(arm: int, size: int) -> Array:
        return family.draw(np.full((size, 1), theta[arm]), rng)[:, 0]

    return pulls_from(draw, rule, per_bin, arrivals, note)


def pulls_from(
    draw: Callable[[int, int], Array],
    rule: Rule,
    per_bin: float,
    arrivals: int,
    note: Callable[[int, Array], None] | None = None,
) -> Array:
    """Run one bin as `pulls` does, on the outcomes that `draw(arm, size)` gives."""
    if arrivals <= rule.arms:
        return (np.arange(rule.arms) < arrivals).astype(float)
    return staged_pulls(draw, rule, per_bin, [arrivals], note)[0]


def staged_pulls(
    draw: Callable[[int, int], Array],
    rule: Rule,
    per_bin: float,
    ends: Sequence[int],
    note: Callable[[int, Array], None] | None = None,
) -> Array:
    """Return each arm's pulls after each of these ascending steps, all past the first round."""
    arrivals, found = ends[-1], list[Array]()
    policy, target, note = rule.policy, rule.target, note or (lambda arm, outcomes: None)
    assert isinstance(policy, IndexPolicy)
    supplies = [_Supply(rule, functools.partial(draw, arm)) for arm in range(rule.arms)]
    is_scored, q, p = supplies[0].scorer, policy_constants(rule, per_bin), packed(target)
    steps = (_as_given, ignore_ahead) if is_scored else (rule.updater(), target.look_ahead())
    extend = _extender(*steps, int(policy.needs_variances))
    made = _advancer(*policy.long_formulas(), extend, rule.arms, q.layout, p.layout)
    advance = entry(made, "i8", array_of(Feed), "f8[:, ::1]", Room, "i8", "i8", q.layout, p.layout)
    release = entry(_release, "void", array_of(Feed))

    feeds, inputs, room = zeros(Feed, rule.arms), np.empty((rule.arms, BLOCK)), new(Room)
    cursor, ready, used, drawn = (feeds[name] for name in ("cursor", "ready", "used", "drawn"))
    counts = feeds["arm"]["count"]
    step = rule.arms  # the first round leaves every cursor on its arm's first estimate
    try:
        while True:
            starved = np.flatnonzero((cursor == ready) & (used == drawn)).tolist()
            if step == ends[len(found)] and not starved:
                found.append(feeds["counts"][np.arange(rule.arms), cursor])
            if len(found) == len(ends):
                for index, last in enumerate(used - ready + cursor):
                    note(index, supplies[index].portion[: last + 1])
                return np.array(found)
            for index in starved:
                note(index, supplies[index].portion)
                left = arrivals - step + 1
                more = supplies[index].next(left, left * (counts[index] + 1) / step)
                inputs[index, : len(more)], used[index], drawn[index] = more, 0, len(more)
            step = advance(feeds, inputs, room, step, ends[len(found)], q.record, p.record)
            if step == _NOT_FINITE:
                raise not_finite(target)
    finally:
        release(feeds)
