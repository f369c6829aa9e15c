"""The loop that runs a bin in leaps. It calls the policy's own compiled rule.

The chosen arm gets a few per cent more pulls at once, so N subjects take O(log N) leaps. A policy
that draws at random gives its arms' chances, and every arm then gets its share of a leap.
"""

import math
from typing import Any

import numpy as np

from fucbcore.base.arrays import Array, Keys
from fucbcore.compiled import bin_table, buffer, calls
from fucbcore.compiled.cache import device, inline
from fucbcore.compiled.records import Bin, Run, arm_of
from fucbcore.compiled.structs import Struct
from fucbcore.engines.leaps import tilting
from fucbcore.engines.leaps.skewed_draws import bend_variances
from fucbcore.engines.leaps.tilting import ENDS, LAST_END, Ladder, Walker
from fucbcore.engines.leaps.walks import Chances, drawn_sums, error_at, next_share, set_tilt
from fucbcore.policies.base import BY_CHANCES

STARVED_SHARE = 0.01  # a bin starves its best arm while that has had less of its subjects
ORDINARY, STARVED = 0, 1  # the parts of an arm's pulls: before its bin first starves, and after
# After so many times variance / lead^2 pulls, the best arm seems the worse with a chance of e^-750.
SAFE_PULLS = 1500
HURRIED_STEP = 3.0
_TRAILING_SHARE = 0.15


class Leaping(Struct):
    """How bins are run, and the state of the one that is running."""

    step: float  # the mean share by which a leap raises an arm's pulls. At 0 it is one pull
    trailing_step: float  # the same for the best arm, while it has few of the pulls
    is_centred: int  # whether the policy sees the estimates less the best true score
    has_noise: int  # without it, every estimate and variance is the true one
    is_normal_limit: int  # whether the policy sees the true variances, and each law's `hope`
    reads_variances: int
    may_rotate: int  # whether the policy may give the arms in turn, by the subject's number
    seeks_starved: int  # whether only starved pulls are wanted, and only to a constant factor
    lowest: float  # the range of all estimates
    highest: float
    level: float  # the best true score
    is_tilted: int
    part: int
    seen: float
    best_pulls: float
    chances: Chances
    ladder: Ladder


@inline
def _is_starving(state: Leaping) -> bool:
    return state.best_pulls + 1 < STARVED_SHARE * state.seen


@inline
def _pull(state: Leaping, bin_: Bin, walkers: Any, laws: Any, index: int, pulls: float) -> None:
    """Give an arm its next pulls, and bring what the policy sees of it up to date."""
    walker, arm, ladder = walkers[index], arm_of(bin_, index), state.ladder
    law, is_best = laws[walker.law], walker.behind == 0
    is_chasing = index == ladder.rival and arm.count <= state.best_pulls
    sampler = walker.tilted if state.is_tilted and (is_best or is_chasing) else walker.plain
    total, squares = drawn_sums(sampler, law, pulls, state.chances, state.reads_variances)
    walker.total += total
    walker.squares += squares
    if is_chasing:
        ladder.rival_pulls += pulls
        ladder.rival_total += total
    state.part |= STARVED * _is_starving(state)
    walker.pulls[state.part] += pulls
    walker.overshoot = (pulls - 1) / 2
    state.seen += pulls
    state.best_pulls += pulls if is_best else 0.0

    bin_.unseen -= arm.count == 0
    arm.count += pulls
    arm.inverse_root = 1 / math.sqrt(arm.count)
    mean = walker.total / arm.count
    estimate = (error_at(law, mean) if state.has_noise else 0.0) - walker.behind
    if state.is_centred:
        arm.estimate = min(max(estimate, state.lowest - state.level), state.highest - state.level)
    else:
        arm.estimate = min(max(state.level + estimate, state.lowest), state.highest)
    if state.reads_variances:
        is_true = state.is_normal_limit or not state.has_noise
        ratio = 1.0 if is_true else max(walker.squares / arm.count - mean * mean, 0.0)
        arm.variance = ratio * law.deviation**2
    if state.is_normal_limit:
        arm.score = law.hope


@inline
def _step(state: Leaping, walker: Walker) -> float:
    """Return the mean share by which a leap raises this arm's pulls."""
    if walker.behind > 0:
        return HURRIED_STEP if state.seeks_starved and _is_starving(state) else state.step
    return state.trailing_step if state.best_pulls < _TRAILING_SHARE * state.seen else state.step


@inline
def _leap(state: Leaping, step: float, count: float) -> float:
    """Return a leap's length, which varies so that no count is reached more often than another."""
    return max(np.rint(step * count * (0.5 + next_share(state.chances))), 1.0)


@device
def _share_out(run: Run, state: Leaping, bin_: Bin, walkers: Any, laws: Any, left: float) -> None:
    """Make one leap in which each arm gets pulls in proportion to its chance.

    The leap is as long as every arm's own step allows, and never depends on a draw.
    """
    chances, step = buffer.as_floats(run.lottery.chances), _step(state, walkers[state.ladder.rival])
    length = min(_leap(state, step, state.seen), left)
    for index in range(run.arms):
        most = max(_step(state, walkers[index]) * arm_of(bin_, index).count, 1.0)
        length = min(length, most / chances[index]) if chances[index] > 0 else length
    for index in range(run.arms):
        # Rounding at random keeps the mean, also of an arm that expects a sliver of a pull.
        expected = length * chances[index]
        pulls = np.floor(expected)
        pulls += next_share(state.chances) < expected - pulls
        if pulls:
            _pull(state, bin_, walkers, laws, index, pulls)
        walkers[index].overshoot = 0.0


@device
def _take_turns(run: Run, state: Leaping, bin_: Bin) -> int:
    """Leave as the arms' chances their shares of the next few subjects, one for each arm."""
    buffer.resize(run.lottery.chances, run.arms)
    for index in range(run.arms):
        buffer.as_floats(run.lottery.chances)[index] = 0.0
    for later in range(run.arms):
        bin_.arrivals = state.seen + 1 + later
        buffer.as_floats(run.lottery.chances)[calls.choose(run, bin_)] += 1 / run.arms
    return BY_CHANCES


@device
def _advance(
    run: Run, state: Leaping, bin_: Bin, walkers: Any, laws: Any, until: float, arrivals: float
) -> None:
    """Leap until a bin has had at least `until` of its `arrivals`, or need go no further."""
    safe = SAFE_PULLS * max(state.ladder.pulls_to_tell, 1.0)
    while state.seen < until * (1 - 1e-12):
        if state.seeks_starved and state.best_pulls > safe and not _is_starving(state):
            return
        bin_.arrivals = state.seen + 1
        if state.is_normal_limit and not bin_.unseen:
            bend_variances(bin_, walkers, laws)
        is_rotating = state.may_rotate and state.step * state.seen > run.arms and not bin_.unseen
        index = _take_turns(run, state, bin_) if is_rotating else calls.choose(run, bin_)
        left = arrivals - state.seen
        if index == BY_CHANCES:
            _share_out(run, state, bin_, walkers, laws, left)
        else:
            pulls = _leap(state, _step(state, walkers[index]), arm_of(bin_, index).count)
            _pull(state, bin_, walkers, laws, index, min(pulls, left))


@device
def _run_once(run: Run, state: Leaping, walkers: Any, laws: Any, arrivals: float) -> None:
    """Run a new bin until so many subjects have arrived."""
    run.bins.bins.length = run.bins.bin_count = 0
    bin_ = bin_table.bin_at(run.bins, bin_table.add(run.bins, run.arms))
    state.seen = state.best_pulls = state.ladder.rival_pulls = state.ladder.rival_total = 0.0
    for walker in walkers:
        walker.total = walker.squares = walker.overshoot = walker.pulls[0] = walker.pulls[1] = 0.0
    state.part = ORDINARY
    for end in range(len(ENDS)):
        _advance(run, state, bin_, walkers, laws, ENDS[end] * arrivals, arrivals)
        state.is_tilted &= end < state.ladder.end
        for index in range(run.arms):
            marks = walkers[index].marks
            marks[end, 0], marks[end, 1] = arm_of(bin_, index).count, walkers[index].total


@device
def _add_pulls(walkers: Any, last_part: int, weight: float, out: Array) -> None:
    """Add a run's weighted pulls by arm and part.

    An arm's last leap went half its length too far on average. Those pulls go to the arms that
    would have had the next subjects, which are mostly the arms with the most.
    """
    excess = norm = 0.0
    for index in range(len(walkers)):
        excess += walkers[index].overshoot
        norm += walkers[index].marks[LAST_END, 0] ** 2
    for index in range(len(walkers)):
        walker: Walker = walkers[index]
        returned = excess * (walker.marks[LAST_END, 0] ** 2 / norm) if excess else 0.0
        # An arm's last leap was in the last part in which it has pulls.
        walker.pulls[STARVED if walker.pulls[STARVED] else ORDINARY] -= walker.overshoot
        walker.pulls[last_part] += returned
        for part in (ORDINARY, STARVED):
            out[index, part] += weight * walker.pulls[part]


def run_bins(
    run: Run, state: Leaping, walkers: Any, laws: Any, numbers: Keys, bins: Array, out: Array
) -> None:
    """Add each bin's pulls to `out`, by bin, arm and part.

    A row of `bins` has the subjects, the best true score, and how far each arm trails that. A row
    of `numbers` has each arm's place in `laws`.
    """
    for row in range(len(bins)):
        arrivals, state.level = bins[row, 0], bins[row, 1]
        for index in range(run.arms):
            walker: Walker = walkers[index]
            walker.law, walker.behind = numbers[row, index], bins[row, 2 + index]
            set_tilt(walker.plain, laws[walker.law], 0)
        tilting.build(state.ladder, walkers, laws, arrivals)
        is_weighted = state.has_noise and state.ladder.rungs > 0
        for is_tilted in range(2 if is_weighted else 1):
            state.is_tilted = is_tilted
            if is_tilted:
                tilting.draw_tilt(state.ladder, walkers, laws, state.chances)
            _run_once(run, state, walkers, laws, arrivals)
            weight = tilting.weight(state.ladder, walkers, laws) if is_weighted else 1.0
            _add_pulls(walkers, state.part, weight, out[row])


def release(run: Run) -> None:
    bin_table.release(run.bins)
    buffer.release(run.room)
    buffer.release(run.lottery.chances)
