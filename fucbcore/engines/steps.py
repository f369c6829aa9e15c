"""Assigning and observing, compiled. Every engine and the `Allocator` go through these.

A subject's `place` is the address of `run.width` words from which the binning finds the bin.
"""

import math

from fucbcore.compiled.cache import SLOT, device, inline
from fucbcore.compiled.memory import (
    WORD,
    Record,
    address_of,
    call_for_float,
    call_for_integer,
    floats,
    integers,
    move,
    record_at,
    resized,
)
from fucbcore.compiled.records import BIN, RUN, arm_of, scratch

REPLAY = "void(int64, int64, int64, int64, int64)"
ASSIGN = "int64(int64, int64)"
OBSERVE = "void(int64, int64, int64, float64)"
_TOGETHER = 8

# find(run, place) gives the bin's address, and note(run, place, arm, outcome) follows each update.
# `choose` is the policy's and `update` the functional's.
find = note = choose = update = SLOT


@inline
def _count(bin_: Record, arm: Record) -> None:
    if arm.count == 0:
        bin_.unseen -= 1
    arm.count += 1
    arm.root = 1 / math.sqrt(arm.count)


@inline
def _keep(run: Record, arm: Record, estimate: float) -> None:
    arm.estimate = estimate
    if not math.isfinite(estimate):
        run.failed = 1


@inline
def _pick(run: Record, bin_: Record) -> int:
    bin_.arrivals += 1
    index = call_for_integer(run.choose, (address_of(run), address_of(bin_)))
    arm_of(bin_, index).pending += 1
    return index


@device
def learn(run: Record, bin_: Record, index: int, outcome: float) -> None:
    arm = arm_of(bin_, index)
    if arm.pending > 0:
        arm.pending -= 1
    else:
        bin_.arrivals += 1  # an outcome from elsewhere, such as past data
    _count(bin_, arm)
    if run.update != 0:
        _keep(run, arm, call_for_float(run.update, (run.functional, address_of(arm), outcome)))


@inline
def _queued(run: Record, subject: int) -> int:
    """The address of a subject's entry in the queue: its place, its arm and its outcome."""
    return run.queue + subject % (run.delay + run.batch) * (run.width + 2) * WORD


@inline
def _enqueue(run: Record, place: int, index: int, outcome: float) -> None:
    if run.treated >= run.queue_size and run.queue_size < run.delay + run.batch:
        run.queue_size = min(2 * run.queue_size + 1, run.delay + run.batch)
        run.queue = resized(run.queue, run.queue_size * (run.width + 2) * WORD)
    entry = _queued(run, run.treated)
    move(entry, place, run.width * WORD)
    integers(entry)[run.width], floats(entry)[run.width + 1] = index, outcome
    run.treated += 1


def replay(run_address: int, places: int, outcomes: int, chosen: int, size: int) -> None:
    run = record_at(run_address, RUN)
    for subject in range(size):
        place = places + subject * run.width * WORD
        bin_ = record_at(find(run, place), BIN)
        integers(chosen)[subject] = index = _pick(run, bin_)
        outcome = floats(outcomes)[index * size + subject]
        if run.delay + run.batch == 1:
            learn(run, bin_, index, outcome)
            note(run, place, index, outcome)
            continue
        _enqueue(run, place, index, outcome)
        # A batch reports once it is full and `delay` more subjects have been treated.
        while run.released < (run.treated - run.delay) // run.batch * run.batch:
            place = _queued(run, run.released)
            index, outcome = integers(place)[run.width], floats(place)[run.width + 1]
            learn(run, record_at(find(run, place), BIN), index, outcome)
            note(run, place, index, outcome)
            run.released += 1


def replay_fused(run_address: int, places: int, outcomes: int, chosen: int, size: int) -> None:
    """`replay` for an index policy with no delay: the same decisions, and no calls.

    Subjects in different bins cannot affect each other. So a few are all assigned before any is
    observed, which lets the processor work on them at once. A bin's memo marks it as taken.
    """
    run, first = record_at(run_address, RUN), 0
    bins = integers(scratch(run, _TOGETHER))
    while first < size:
        last = first
        while last < min(first + _TOGETHER, size):
            bin_ = record_at(find(run, places + last * WORD), BIN)
            if bin_.memo != 0:
                break
            bin_.memo, bins[last - first] = 1, address_of(bin_)
            bin_.arrivals += 1
            integers(chosen)[last] = choose(run_address, address_of(bin_))
            last += 1
        for subject in range(first, last):
            bin_, index = record_at(bins[subject - first], BIN), integers(chosen)[subject]
            arm, outcome = arm_of(bin_, index), floats(outcomes)[index * size + subject]
            bin_.memo = 0
            _count(bin_, arm)
            _keep(run, arm, update(run.functional, address_of(arm), outcome))
        first = last


def assign(run_address: int, place: int) -> int:
    run = record_at(run_address, RUN)
    return _pick(run, record_at(find(run, place), BIN))


def observe(run_address: int, place: int, index: int, outcome: float) -> None:
    run = record_at(run_address, RUN)
    learn(run, record_at(find(run, place), BIN), index, outcome)
    note(run, place, index, outcome)
